"""A segment: a chain of windows, each warm-started and tuned from the one before, and independent of all others."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from rmpi_pipeline.recovery.conclusion import Grader, solve_nothing
from rmpi_pipeline.recovery.recipe import Layout
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.records import RecoveredBlock
from rmpi_pipeline.recovery.warm import WarmStarts
from rmpi_pipeline.recovery.window import Window, cell_energies
from rmpi_pipeline.stream.diagnosis import Diagnosis, diagnose
from rmpi_pipeline.stream.job import Job

if TYPE_CHECKING:
    from rmpi_pipeline.recovery.shaped.reconstructor import ShapedReconstructor

Read = Callable[[int, int], np.ndarray]


def solve_segment(job: Job, index: int, read: Read) -> Iterator[RecoveredBlock]:
    """`read(start, stop)` gives those capture rows, and fewer only at the end of the stream."""
    return (_shaped_windows if job.plan.framing else _overlapping_windows)(job, index, read)


def _shaped_windows(job: Job, index: int, read: Read) -> Iterator[RecoveredBlock]:
    plan, reconstructor = job.plan, cast("ShapedReconstructor", job.reconstructor)
    state, tiles = reconstructor.begin(index == 0), plan.entry_size // plan.block_size
    for start in range(index * plan.segment_rows, (index + 1) * plan.segment_rows, plan.window_rows):
        rows = read(start, start + plan.window_rows)
        if len(rows) < tiles:
            return
        measurements = job.clipping.blanked(rows[: len(rows) - len(rows) % tiles])
        yield reconstructor.recover(job.sense, measurements, start // tiles, state)


def _overlapping_windows(job: Job, index: int, read: Read) -> Iterator[RecoveredBlock]:
    plan, reconstructor, row_at = job.plan, job.reconstructor, job.device.row_at
    state, warm = reconstructor.begin(index == 0), WarmStarts()
    grader, diagnosis = Grader(), Diagnosis()
    for start in range(index * plan.segment_rows, (index + 1) * plan.segment_rows, plan.window_rows):
        margin = plan.margin_for(reconstructor.reach(state))
        first = max(start - margin, job.device.earliest_block)
        measurements = job.clipping.blanked(read(row_at(max(first, 0)), row_at(start + plan.window_rows + margin)))
        if first < 0:  # a capture starts in mid-stream, so what came before it is unknown, and not zero
            measurements = np.pad(measurements, ((-first, 0), (0, 0)), constant_values=np.nan)
        end = min(job.device.blocks_in(row_at(first) + len(measurements)), start + plan.window_rows)
        own = slice(start - first, end - first)
        if own.stop <= own.start or not len(measurements):
            return
        own_rows = measurements[row_at(start) - row_at(first) : row_at(end) - row_at(first)]
        missing = int(np.isnan(own_rows).sum())
        window = Window(job.device.sensing(measurements, first, plan.real_dtype), first, own, job.settings.noise)
        if (is_unmeasured := missing == own_rows.size) or not (window.data * window.fitted).any():
            solution, warm.previous = solve_nothing(window, "unmeasured" if is_unmeasured else "silent"), None
        else:
            solution = reconstructor.solve(window, warm.start(window), state)
            if first < 0 and not start and (rest := _solved_from_rest(job, measurements[-first:], window, solution)):
                measurements, (window, solution) = measurements[-first:], rest
            if job.settings.warm_start:
                warm.remember(window, solution.signal)
        block = grader.conclude(window, solution, missing)
        if grader.has_examined:
            diagnosis = diagnose(job.device, measurements, window, solution, block.record.estimated_snr_db)
        yield replace(block, record=diagnosis.applied(block.record))


def _solved_from_rest(job: Job, rows: np.ndarray, window: Window, solution: Solution) -> tuple[Window, Solution] | None:
    """The first window again, if its first rows fit much better with a device that was switched on with the capture.

    Otherwise the signal would need a sharp onset, which is not sparse.
    """
    if solution.again is None or (sensing := job.device.sensing_from_rest(rows, job.plan.real_dtype)) is None:
        return None
    rested = Window(sensing, 0, slice(0, window.own.stop - window.own.start), job.settings.noise)
    other = solution.again(rested, False)

    def opening_misfit(tried: Window, found: Solution) -> float:
        cells = -(-(tried.kept.start + job.device.context_rows * job.device.block_size) // tried.cell)
        return float(cell_energies(found.residual, tried.usable)[:cells].sum()) * tried.scale**2

    if opening_misfit(rested, other) >= Layout.rest_misfit * opening_misfit(window, solution):
        return None
    spent = solution.operator_calls + solution.tuning_calls
    iterations = other.operator_calls // 2
    return rested, replace(other, again=solution.again, iterations=other.iterations or iterations, tuning_calls=spent)

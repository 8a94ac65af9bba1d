"""Reconstruction of a capture whose length is known."""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.stream.job import Job, RunOptions
from rmpi_pipeline.stream.measurements import Tally
from rmpi_pipeline.stream.output import Progress, StreamOutput, no_progress
from rmpi_pipeline.stream.records import RecoveredBlock
from rmpi_pipeline.stream.segments import Piece, Segment, is_in_memory, segment_length, solve_windows, split
from rmpi_pipeline.stream.summary import Summary

_SURVEY_VALUES = 1 << 16  # read at a time: few enough to stay in the cache


def run_batch(
    job: Job,
    capture: Capture,
    location: Location,
    run: RunOptions,
    progress: Progress,
    span: tuple[int, int] | None = None,
    paced: bool = False,
) -> Summary:
    """`span` is a range of Nyquist samples. `paced` takes the measurements no faster than the device made them."""
    plan = job.plan
    first, last = span or (0, capture.rows * plan.block_size)
    first_row = first // plan.block_size
    length = segment_length(plan)
    with job.executor(run, 1 if paced else -(-last // length) - first // length) as executor:
        # Reading it all first means that a damaged capture is refused before an old result is touched.
        tally = _survey(job, capture, first_row, -(-last // plan.block_size))
        by_value = not executor.shares_memory and (run.scheduler is None or is_in_memory(capture))
        if run.scheduler is not None and not by_value:
            list(executor.map(_probe, [capture]))
        identity = f"{tally.rows} rows of {capture.dtype}, CRC {tally.checksum:08x}, clipping {job.screen.clip_levels}"
        with StreamOutput(location, job, run, (first, last), identity, by_window=paced) as output:
            if not output.writer.complete:
                output.account(tally, first_row)
                with _Meter(progress, output.position - first, last - first) as meter:
                    remaining = output.position, last
                    if paced:
                        pieces = _paced(job, capture, remaining)
                    else:
                        tasks = split(plan, job.screen, capture, remaining, by_value)
                        pieces = executor.map(Segment.solve, _equipped(tasks, executor, output, meter))
                    for piece in pieces:
                        output.add(piece)
                        if paced or not executor.shares_memory:
                            meter.advance(piece.records[-1].stop - piece.records[0].start)
            return output.finish()


def batch_blocks(job: Job, capture: Capture, run: RunOptions) -> Iterator[RecoveredBlock]:
    span = 0, capture.rows * job.plan.block_size
    with job.executor(run, -(-capture.rows // job.plan.segment_rows)) as executor:
        if executor.workers == 1:
            yield from solve_windows(job.plan, job.screen, capture.read, span)
            return
        with _Meter(no_progress, *span) as meter:
            tasks = split(job.plan, job.screen, capture, span, by_value=not executor.shares_memory)
            for piece in executor.map(Segment.solve, _equipped(tasks, executor, None, meter)):
                yield from piece.blocks()


class _Meter:
    """Gathers progress from worker threads, and stops them at their next window once the run is over."""

    def __init__(self, progress: Progress, done: int, total: int) -> None:
        self._progress, self._done, self._total = progress, done, total
        self._lock, self._is_over = threading.Lock(), False

    def __enter__(self) -> "_Meter":
        self.advance(0)
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._is_over = True

    def advance(self, samples: int) -> None:
        with self._lock:
            if self._is_over:
                raise RunError("the run has stopped")
            self._done += samples
            self._progress(self._done, self._total)


def _equipped(
    tasks: Iterator[Segment], executor: Executor, output: StreamOutput | None, meter: _Meter
) -> Iterator[Segment]:
    if executor.shares_memory:
        return (replace(task, on_block=meter.advance) for task in tasks)
    if output is None or output.span[0]:  # a range that starts late has chunks that two segments share
        return tasks
    names = {"signal", "measurements"}.intersection(output.writer.attributes["arrays"])
    targets = {name: output.writer.target(name) for name in names}
    return (replace(task, targets=targets) for task in tasks)


def _survey(job: Job, capture: Capture, start: int, stop: int) -> Tally:
    tally, step = Tally(job.screen), max(1, _SURVEY_VALUES // capture.width)
    for row in range(start, stop, step):
        tally.add(capture.read(row, min(row + step, stop)))
    tally.require_usable(capture.label, capture.rows * capture.width)
    return tally


def _probe(capture: Capture) -> None:
    try:
        capture.read(0, 1)
    except OSError as error:
        raise InputError(
            f"{capture.label}: a worker cannot read it ({error.strerror}); keep it where all workers see the same path"
        ) from None


def _paced(job: Job, capture: Capture, span: tuple[int, int]) -> Iterator[Piece]:
    block_size, rate = job.plan.block_size, job.device.nyquist_rate
    origin = time.monotonic() - span[0] / rate

    def read(start: int, stop: int) -> np.ndarray:
        rows = capture.read(start, stop)
        time.sleep(max(0.0, origin + min(stop, capture.rows) * block_size / rate - time.monotonic()))
        return rows

    for block in solve_windows(job.plan, job.screen, read, span):
        measurements = capture.read(block.record.start // block_size, block.record.stop // block_size)
        yield Piece([block.record], block.signal, measurements)

"""The work on one tile. It depends on the tile's traces and the settings alone, so it can run anywhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from rmpi_pipeline.formats.traces import Traces, without_nulls
from rmpi_pipeline.seismic.geometry.acquisition import Acquisition
from rmpi_pipeline.seismic.geometry.survey import State
from rmpi_pipeline.seismic.methods.grading import COLUMNS
from rmpi_pipeline.seismic.methods.holdout import long_gaps
from rmpi_pipeline.seismic.settings import Settings

Box = tuple[slice, ...]

MARGIN = {1: 24, 2: 5, 3: 2, 4: 2}  # in traces along each axis, by the number of axes of a grid


class Finished(NamedTuple):
    values: np.ndarray  # the core, with zeros where a trace stays missing
    energies: np.ndarray  # of the filled traces, as `grading` has them; NaN where there is no estimate
    suspects: np.ndarray  # the numbers in the input of the traces that were distrusted
    faults: np.ndarray  # the Fault of each


class Task(Protocol):
    def finish(self) -> Finished: ...


def finish_tile(task: Task) -> Finished:
    return task.finish()


@dataclass(frozen=True)
class GridTask:
    """Arrays have the shape of the tile's window."""

    traces: Traces
    rows: np.ndarray  # of `traces`
    index: np.ndarray  # of the input
    states: np.ndarray
    wanted: np.ndarray  # the places of the core to fill
    core: Box
    settings: Settings
    acquisition: Acquisition
    progress: Callable[[float], None] | None = None  # of the share done; only where the worker shares our memory

    def finish(self) -> Finished:
        values, energies, faults = _fill(self)
        return Finished(values, energies, self.index[faults > 0], faults[faults > 0])


def _fill(task: GridTask) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    live, settings = task.states == State.LIVE, task.settings
    is_read = live | (task.states == State.DAMAGED)
    values = np.zeros((*live.shape, task.traces.samples), task.traces.dtype)
    values[is_read] = without_nulls(task.traces.read(task.rows[is_read]))
    in_core, changed = np.zeros(live.shape, bool), task.wanted.copy()
    in_core[task.core] = True
    faults, energies = np.zeros(live.shape, np.uint8), np.zeros(COLUMNS)
    if (settings.denoise or settings.repair) and live.any():
        changed |= in_core & live
    if not changed.any():
        return values[task.core].copy(), energies, faults

    from rmpi_pipeline.seismic.filling import fill_traces, screen
    from rmpi_pipeline.seismic.on_grid import Grid

    def flat(box: Box) -> tuple[np.ndarray, np.ndarray, Grid, Acquisition]:
        given = task.acquisition
        offsets, statics = (None if each is None else each[box].ravel() for each in (given.offsets, given.statics))
        acquisition = replace(given, offsets=offsets, statics=statics)
        return values[box].reshape(-1, values.shape[-1]), live[box].ravel(), Grid(live[box].shape), acquisition

    if settings.repair:  # every trace is judged, and the bad ones are then missing like any other
        faults[live] = screen(*flat((slice(None),) * live.ndim), settings).faults
        live &= faults == 0
        changed &= ~live | settings.denoise
    if changed.any():
        near = _surroundings(changed, live)
        filled = fill_traces(*flat(near), settings, task.progress)
        if not settings.repair:
            faults[near] = filled.faults.reshape(live[near].shape)
        is_recorded = (task.states[near] == State.DAMAGED)[..., None] & np.isfinite(values[near])
        np.copyto(values[near], filled.values.reshape(is_recorded.shape), where=changed[near][..., None] & ~is_recorded)
        energies = filled.energies[(changed & ~live)[near].ravel()].sum(0)
    # A repaired trace must be one that its own tile replaced.
    return values[task.core].copy(), energies, faults * (in_core | (not settings.repair))


def _surroundings(changed: np.ndarray, live: np.ndarray) -> Box:
    """The box around the changed traces, grown until it is mostly live: a few dead traces cost little."""
    places, margin = np.argwhere(changed), MARGIN[live.ndim]
    if live.ndim == 1 and (gaps := long_gaps(live)):  # a trial needs room for copies of the gap
        margin += 2 * (gaps[0].stop - gaps[0].start)
    ends = zip(places.min(0).tolist(), places.max(0).tolist(), strict=True)
    box = tuple(slice(max(first - margin, 0), last + 1 + margin) for first, last in ends)
    return box if live[box].mean() > 0.7 else (slice(None),) * live.ndim

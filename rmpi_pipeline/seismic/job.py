"""Running one plan into one output."""

import dataclasses
import math
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rmpi_pipeline import atomic
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.formats.segy.reader import SEGY_SUFFIXES
from rmpi_pipeline.formats.trace_arrays import MemoryTraces
from rmpi_pipeline.seismic.geometry.survey import Source
from rmpi_pipeline.seismic.plan import Plan
from rmpi_pipeline.seismic.sinks.base import MemorySink, NpySink, Sink
from rmpi_pipeline.seismic.sinks.segy import SegySink
from rmpi_pipeline.seismic.sinks.store import StoreSink
from rmpi_pipeline.seismic.tiles import Task, finish_tile
from rmpi_pipeline.store import writer

Progress = Callable[[int, int | None], None]

SINKS: dict[str, type[Sink]] = {".zarr": StoreSink, ".npy": NpySink} | dict.fromkeys((*SEGY_SUFFIXES, ".su"), SegySink)
COMMIT_SAMPLES, COMMIT_SECONDS = 2**21, 1.0


def sink_for(output: str | None) -> type[Sink]:
    if output is None:
        return MemorySink
    sink = SINKS.get(Path(output).suffix.lower())
    if sink is None:
        raise InputError(f"{output}: the suffix names no format; end the output in .sgy, .segy, .su, .npy or .zarr")
    if "://" in output and sink is not StoreSink:
        raise InputError(f"{output}: only a .zarr store can be written to a URL; give a local path")
    return sink


def refuse_to_replace(source: Source, output: str) -> None:
    """An input is never written over, under any name, nor is anything written inside one."""
    if not isinstance(source, str | os.PathLike):
        return
    here, there = Path(source).resolve(), Path(output).resolve()
    if (
        here.is_relative_to(there)
        or there.is_relative_to(here)
        or (here.exists() and there.exists() and here.samefile(there))
    ):
        raise InputError(f"{output}: the output is the input, {source}; choose another output")


def check_output(output: str, *, overwrite: bool, resume: bool) -> None:
    if sink_for(output) is StoreSink:
        writer.check_output(output, overwrite=overwrite, resume=resume)
    else:
        atomic.check_output(output, overwrite or resume)


def run(
    plan: Plan, sink: Sink, executor: Executor, progress: Progress | None = None
) -> tuple[float | None, np.ndarray]:
    """Returns the estimated SNR of all the filled traces, and of each gather's."""
    with sink:
        first, unsaved, saved_at = sink.done, 0, time.monotonic()
        if progress:
            progress(first, len(plan.tiles))
        for number, finished in enumerate(executor.map(finish_tile, _tasks(plan, first, executor)), first):
            sink.write(plan.tiles[number], finished.values)
            sink.energies[number] = finished.signal_energy, finished.error_energy
            unsaved += finished.values.size
            if unsaved >= COMMIT_SAMPLES or time.monotonic() - saved_at >= COMMIT_SECONDS:
                sink.commit(number + 1)
                unsaved, saved_at = 0, time.monotonic()
            if progress:
                progress(number + 1, len(plan.tiles))
        by_gather = np.zeros((len(plan.gathers), 2))
        is_graded = np.isfinite(sink.energies).all(1)
        np.add.at(by_gather, np.array([tile.gather for tile in plan.tiles])[is_graded], sink.energies[is_graded])
        overall, by_gather = float(_snr_db(by_gather.sum(0))), _snr_db(by_gather)
        snr_db = None if math.isnan(overall) else overall
        sink.finish(snr_db, by_gather)
    return snr_db, by_gather


def _snr_db(energies: np.ndarray) -> np.ndarray:
    """The estimate and its error are uncorrelated, so the true traces hold the energy of both."""
    with np.errstate(all="ignore"):
        return 10 * np.log10(energies.sum(-1) / np.maximum(energies[..., 1], 1e-12 * energies[..., 0]))


def _tasks(plan: Plan, first: int, executor: Executor) -> Iterator[Task]:
    for tile in plan.tiles[first:]:
        if not plan.settings.denoise and not plan.filled[tile.gather][tile.core].any():
            tile = tile._replace(window=tile.core)
        index, states = plan.gathers[tile.gather].index[tile.window], plan.states[tile.gather][tile.window]
        wanted = np.zeros(index.shape, bool)
        wanted[tile.core_in_window] = plan.filled[tile.gather][tile.core]
        task = Task(plan.traces, index, states, wanted, tile.core_in_window, plan.settings)
        if isinstance(plan.traces, MemoryTraces) and not executor.shares_memory:
            # There is no file for the worker to read, so it is sent its own traces alone.
            own = MemoryTraces(plan.traces.read(np.where(index < 0, index.max(initial=0), index).ravel()))
            task = dataclasses.replace(task, traces=own, index=np.arange(index.size).reshape(index.shape))
        yield task

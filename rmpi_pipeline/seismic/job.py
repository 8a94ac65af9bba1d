"""Running one plan into one output."""

import math
import os
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from rmpi_pipeline import atomic
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.formats.segy.reader import SEGY_SUFFIXES
from rmpi_pipeline.seismic.geometry.survey import Source
from rmpi_pipeline.seismic.methods import grading
from rmpi_pipeline.seismic.plan import Plan
from rmpi_pipeline.seismic.sinks.base import Grades, MemorySink, NpySink, Sink
from rmpi_pipeline.seismic.sinks.segy import SegySink
from rmpi_pipeline.seismic.sinks.store import StoreSink
from rmpi_pipeline.seismic.tiles import finish_tile
from rmpi_pipeline.store import writer

Progress = Callable[[float, int | None], None]

SINKS: dict[str, type[Sink]] = {".zarr": StoreSink, ".npy": NpySink} | dict.fromkeys((*SEGY_SUFFIXES, ".su"), SegySink)
COMMIT_SAMPLES, COMMIT_SECONDS = 2**21, 1.0


def sink_for(output: str | None) -> type[Sink]:
    if output is None:
        return MemorySink
    sink = SINKS.get(Path(output).suffix.lower())
    if sink is None:
        raise InputError(f"{output}: cannot write that format; end the output in .sgy, .segy, .su, .npy or .zarr")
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


class _Meter:
    """Progress in tiles, counting the shares done of those that are in hand. It never goes back."""

    def __init__(self, progress: Progress | None, done: int, total: int) -> None:
        self._progress, self._done, self._total = progress, done, total
        self._shares: dict[int, float] = {}
        self._lock = threading.Lock()

    def advance(self, tile: int, share: float) -> None:
        with self._lock:
            self._shares[tile] = min(share, 0.99)
            self._report()

    def finish(self, tile: int) -> None:
        with self._lock:
            self._shares.pop(tile, None)
            self._done = tile + 1
            self._report()

    def _report(self) -> None:
        if self._progress:
            self._progress(self._done + sum(self._shares.values()), self._total)


def run(plan: Plan, sink: Sink, executor: Executor, progress: Progress | None = None) -> Grades:
    with sink:
        first, unsaved, saved_at = sink.done, 0, time.monotonic()
        meter = _Meter(progress, first, len(plan.tiles))
        meter.finish(first - 1)
        tasks = (
            plan.task(plan.tiles[number], executor.shares_memory, partial(meter.advance, number))
            for number in range(first, len(plan.tiles))
        )
        for number, finished in enumerate(executor.map(finish_tile, tasks), first):
            sink.note_faults(finished.suspects, finished.faults)
            sink.write(plan.tiles[number], finished.values)
            sink.energies[number] = finished.energies
            unsaved += finished.values.size
            if unsaved >= COMMIT_SAMPLES or time.monotonic() - saved_at >= COMMIT_SECONDS:
                sink.commit(number + 1)
                unsaved, saved_at = 0, time.monotonic()
            meter.finish(number)
        by_gather = np.zeros((len(plan.gathers), grading.COLUMNS))
        is_graded = np.isfinite(sink.energies).all(1)
        np.add.at(by_gather, np.array([tile.gather for tile in plan.tiles])[is_graded], sink.energies[is_graded])
        raw, gained = (None if math.isnan(each) else each for each in grading.snr_db(by_gather.sum(0)).tolist())
        grades = Grades(raw, gained, grading.snr_db(by_gather))
        sink.finish(grades)
    return grades

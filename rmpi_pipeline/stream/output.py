"""The store of a stream: its arrays and attributes, and the commit of recovered windows."""

import math
import os
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, Self

import msgspec
import numpy as np

from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.store.layout import RECORD_PREFIX, ArraySpec
from rmpi_pipeline.store.writer import StoreWriter
from rmpi_pipeline.stream.grading import grade
from rmpi_pipeline.stream.job import Job, RunOptions
from rmpi_pipeline.stream.measurements import Tally
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.records import OUTCOMES, WindowRecord
from rmpi_pipeline.stream.segments import Piece
from rmpi_pipeline.stream.stored import split_device
from rmpi_pipeline.stream.summary import Summary

Progress = Callable[[int, int | None], None]

_RECORD_TYPES = {field.name: np.int64 if field.type in (int, "int") else np.float64 for field in fields(WindowRecord)}
_FILE_SUFFIXES = (".npy", ".wav", ".sigmf-meta", ".csv", ".mat")
_RECORDS_A_CHUNK = 512
# Flushing a file for every field at every commit would cost five times as much as the signal does, so the newest
# records wait in an attribute.
_MAX_RECENT_WINDOWS = 128
_GAPS_A_CHUNK = 1024
_TABLE_ENTRIES_A_CHUNK = 1 << 22
# A commit rewrites the chunk that it ends in, so a store that commits every window needs small chunks.
_CHUNK_SAMPLES_WITH_LATENCY = 1 << 16
_CHUNK_SAMPLES_WITHOUT_LATENCY = 1 << 19
_UNGRADED = "too few measurements could be held back to estimate the SNR, so do not trust this result"


def no_progress(done: int, total: int | None) -> None:
    pass


class StreamOutput:
    """Holds samples `span` of a stream; the end is None for a live one, which always stores its measurements."""

    def __init__(
        self,
        location: Location,
        job: Job,
        run: RunOptions,
        span: tuple[int, int | None],
        capture_identity: Any,
        by_window: bool = False,
    ) -> None:
        self.job, self.span = job, span
        if os.fspath(location).lower().endswith(_FILE_SUFFIXES):
            raise InputError(f"{location}: the output is a zarr store; name it OUT.zarr, then convert with rmpi export")
        self._run = run
        self._doubts: list[str] = []
        self._keeps_measurements = span[1] is None or run.keep_measurements
        device, self._tables = split_device(job.device)
        settings = msgspec.to_builtins(job.settings)
        attributes = {
            "kind": "stream",
            "sample_rate": job.device.nyquist_rate,
            "first_sample": span[0],
            **_grade_attributes([], job.plan),
            "missing": 0,
            "clipped": 0,
            "clip_levels": job.screen.clip_levels,
            "device": device,
            "settings": settings,
            **job.provenance,
            "recent_windows": {},
        }
        identity = {
            "capture": capture_identity,
            "device": job.device.fingerprint(),
            "settings": settings,
            "options": {"live": span[1] is None, "first_sample": span[0], "measurements": run.keep_measurements},
        }
        self.writer = StoreWriter(
            location, self._arrays(by_window), attributes, identity, overwrite=run.overwrite, resume=run.resume
        )

    def _arrays(self, by_window: bool) -> dict[str, ArraySpec]:
        plan, width, (first, last) = self.job.plan, self.job.device.width, self.span
        window = plan.window_rows * plan.block_size
        samples = None if last is None else last - first
        rows = None if samples is None else -(-samples // plan.block_size)
        windows = None if last is None else -(-last // window) - first // window
        chunk_rows = plan.segment_rows
        if by_window:
            wanted = _CHUNK_SAMPLES_WITH_LATENCY if self.job.settings.latency else _CHUNK_SAMPLES_WITHOUT_LATENCY
            chunk_rows = plan.window_rows * max(1, wanted // window)
        chunk_rows = min(chunk_rows, rows or chunk_rows)
        chunk_records = min(_RECORDS_A_CHUNK, windows or _RECORDS_A_CHUNK)
        arrays = {
            "signal": ArraySpec((samples,), (chunk_rows * plan.block_size,), plan.dtype, ("time",)),
            "gaps": ArraySpec((None, 2), (_GAPS_A_CHUNK, 2), np.int64, ("gap", "edge")),
        }
        if self._keeps_measurements:
            arrays["measurements"] = ArraySpec((rows, width), (chunk_rows, width), self.job.dtype, ("row", "channel"))
        for name, dtype in _RECORD_TYPES.items():
            notes = {"names": OUTCOMES} if name == "outcome" else {}
            arrays[RECORD_PREFIX + name] = ArraySpec((windows,), (chunk_records,), dtype, ("window",), notes)
        for name, table in self._tables.items():
            chunks = (*table.shape[:-1], min(table.shape[-1], _TABLE_ENTRIES_A_CHUNK))
            dimensions = tuple(f"{name}_axis_{axis}" for axis in range(table.ndim))
            arrays[name] = ArraySpec(table.shape, chunks, table.dtype, dimensions)
        return arrays

    def __enter__(self) -> Self:
        writer = self.writer.__enter__()
        try:
            self.resumed_from = writer.attributes["committed"]
            self._records = self._stored_records() if self.resumed_from else []
            self._graded, self._filed = len(self._records), writer.final.get("window", 0)
            if not writer.complete:
                for name, table in self._tables.items():
                    writer.write(name, 0, table)
        except BaseException as error:
            writer.__exit__(type(error))
            raise
        self._gaps_stored = 0
        return self

    def __exit__(self, *error: Any) -> None:
        self.writer.__exit__(*error)

    def _stored_records(self) -> list[WindowRecord]:
        columns = {name: column.tolist() for name, column in self.writer.snapshot().records().items()}
        return [WindowRecord(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]

    @property
    def position(self) -> int:
        """The first sample of the stream that is not yet committed."""
        return self.span[0] + self.writer.attributes["committed"]

    def account(self, tally: Tally, first_row: int = 0, **attributes: Any) -> None:
        """Commits the counts and gaps of the measurements so far, and for a live stream the measurements too."""
        known = max(0, self._gaps_stored - 1)  # the last one may have grown since
        if gaps := tally.gaps[known:]:
            edges = (np.array(gaps) + first_row) * self.job.plan.block_size
            self.writer.write("gaps", known, np.clip(edges, *self.span) - self.span[0])
        self._gaps_stored, self._doubts = len(tally.gaps), tally.doubts()
        final = {"gap": len(tally.gaps)} | {f"{name}_axis_0": len(table) for name, table in self._tables.items()}
        if self.span[1] is None:
            final["row"] = tally.rows
        self.writer.commit(final, missing=tally.missing, clipped=tally.clipped, **attributes)

    def add(self, piece: Piece) -> None:
        """Commits the windows that follow those committed so far."""
        writer, offset, block_size = self.writer, self.span[0], self.job.plan.block_size
        records = [replace(each, start=each.start - offset, stop=each.stop - offset) for each in piece.records]
        start, stop = records[0].start, records[-1].stop
        final = {"time": stop}
        if piece.signal is not None:
            writer.write("signal", start, piece.signal)
        if self._keeps_measurements and self.span[1] is not None:
            final["row"] = stop // block_size
            if piece.measurements is not None:
                writer.write("measurements", start // block_size, piece.measurements)
        self._records += records
        if stop + offset == self.span[1]:
            return  # `finish` commits these, which saves a round of flushes
        if len(self._records) - self._filed >= _MAX_RECENT_WINDOWS:
            self._file_records()
        attributes = {"recent_windows": _as_json(self._records[self._filed :])}
        if len(self._records) > 1.1 * self._graded:  # a grade reads every record, so its cost must be spread
            self._graded = len(self._records)
            attributes |= _grade_attributes(self._records, self.job.plan)
        writer.commit(final | {"window": self._filed}, **attributes)

    def _file_records(self) -> None:
        for name, column in _columns(self._records[self._filed :]).items():
            self.writer.write(RECORD_PREFIX + name, self._filed, column)
        self._filed = len(self._records)

    def finish(self) -> Summary:
        without = ("measurements",) if self._keeps_measurements and not self._run.keep_measurements else ()
        self._file_records()
        attributes = {"recent_windows": {}, **_grade_attributes(self._records, self.job.plan)}
        attributes["warnings"] = self._doubts + attributes["warnings"]
        self.writer.finish({"window": self._filed}, without=without, **attributes)
        seconds = time.perf_counter() - self._run.started
        summary = Summary.of(self.writer.location, self.writer.attributes, self.resumed_from, seconds)
        for warning in summary.warnings:
            warnings.warn(warning, RmpiWarning, stacklevel=4)
        return summary


def _columns(records: Sequence[WindowRecord]) -> dict[str, np.ndarray]:
    return {name: np.array([getattr(each, name) for each in records], dtype) for name, dtype in _RECORD_TYPES.items()}


def _as_json(records: Sequence[WindowRecord]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so these become "nan", "inf" and "-inf"."""
    return {
        name: [value if math.isfinite(value) else str(value) for value in column.tolist()]
        for name, column in _columns(records).items()
    }


def _grade_attributes(records: Sequence[WindowRecord], plan: Plan) -> dict[str, Any]:
    if not records:
        return {
            "estimated_snr_db": None,
            "estimated_snr_interval_db": [None, None],
            "noise_level": None,
            "warnings": [],
        }
    found = grade(records)
    is_ungraded = found.snr_db is None and any(each.iterations for each in records)
    return {
        "estimated_snr_db": found.snr_db,
        "estimated_snr_interval_db": [found.low_db, found.high_db],
        "noise_level": found.noise_level,
        "warnings": plan.caveats + found.warnings + [_UNGRADED] * is_ungraded,
    }

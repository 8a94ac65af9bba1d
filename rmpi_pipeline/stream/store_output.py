"""The store of a stream: its arrays and attributes, and the commit of recovered windows."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.recovery.records import DIAGNOSES, DICTIONARIES, OUTCOMES, WindowRecord
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.store.layout import RECORD_PREFIX, SHAPED_VERSION, ArraySpec
from rmpi_pipeline.store.writer import StoreWriter, Target
from rmpi_pipeline.stream.config import stored_settings
from rmpi_pipeline.stream.job import Job, RunOptions
from rmpi_pipeline.stream.output import Output
from rmpi_pipeline.stream.sources import Source
from rmpi_pipeline.stream.stored import split_device
from rmpi_pipeline.stream.tasks import Piece

_RECORD_TYPES = {field.name: np.int64 if field.type in (int, "int") else np.float64 for field in fields(WindowRecord)}
_RECORD_NAMES = {"outcome": OUTCOMES, "dictionary": DICTIONARIES, "diagnosis": DIAGNOSES}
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


class StoreOutput(Output):
    """A live stream's measurements are always stored while it runs, since the solver reads them from there."""

    def __init__(self, job: Job, options: RunOptions, location: Location) -> None:
        super().__init__(job, options)
        if os.fspath(location).lower().endswith(_FILE_SUFFIXES):
            raise InputError(f"{location}: the output is a zarr store; name it OUT.zarr, then convert with rmpi export")
        self._location, self._gaps_stored = location, 0
        self._recent: list[WindowRecord] = []  # not yet in the arrays

    @contextlib.contextmanager
    def receiving(self, source: Source, identity: str) -> Iterator[None]:
        self._source, self.span = source, source.span
        self._keeps_measurements = self.span[1] is None or self._options.keep_measurements
        with self._writer_for(identity) as self.writer:
            self.location, self.is_complete = self.writer.location, self.writer.complete
            self.resumed_from, self._filed = self.writer.attributes["committed"], self.writer.final.get("window", 0)
            self.position = self.span[0] + self.resumed_from
            if not self.is_complete:
                self._recall_records()
                for name, table in self._tables.items():
                    self.writer.write(name, 0, table)
            with self._taking_input():
                yield

    def _taking_input(self) -> contextlib.AbstractContextManager[None]:
        if not self.is_complete:
            self.account()
        return contextlib.nullcontext()

    def _writer_for(self, capture: str) -> StoreWriter:
        job, options, (first, last) = self.job, self._options, self.span
        device, self._tables = split_device(job.device)
        settings, objects = stored_settings(job.settings), {"objects": job.objects} if job.objects else {}
        attributes = {
            **({"kind": "frames", "format_version": SHAPED_VERSION} if job.plan.framing else {"kind": "stream"}),
            "sample_rate": job.device.nyquist_rate,
            "first_sample": first,
            **self._grade(),
            "missing": 0,
            "clipped": 0,
            "clip_levels": job.clipping.clip_levels,
            "device": device,
            "settings": settings,
            **objects,
            **job.provenance,
            **({"findings": dict(job.device.findings)} if job.device.findings else {}),
            "recent_windows": {},
        }
        identity = {
            "capture": f"{capture}, clipping {job.clipping.clip_levels}",
            "device": job.device.fingerprint(),
            "settings": settings,
            **objects,
            "options": {"live": last is None, "first_sample": first, "measurements": options.keep_measurements},
        }
        arrays = self._arrays(self._source.is_prompt)
        return StoreWriter(
            self._location, arrays, attributes, identity, overwrite=options.overwrite, resume=options.resume
        )

    def _arrays(self, by_window: bool) -> dict[str, ArraySpec]:
        plan, width, (first, last) = self.job.plan, self.job.device.width, self.span
        window = plan.window_rows * plan.block_size
        samples = None if last is None else last - first
        blocks = None if samples is None else -(-samples // plan.block_size)
        windows = None if last is None else -(-last // window) - first // window
        chunk_rows = plan.segment_rows
        if by_window:
            wanted = _CHUNK_SAMPLES_WITH_LATENCY if self.job.settings.latency else _CHUNK_SAMPLES_WITHOUT_LATENCY
            chunk_rows = plan.window_rows * max(1, wanted // window)
        chunk_rows = min(chunk_rows, blocks or chunk_rows)
        chunk_records = min(_RECORDS_A_CHUNK, windows or _RECORDS_A_CHUNK)
        arrays = {
            "signal": ArraySpec(
                (samples and samples // plan.entry_size, *plan.entry_shape),
                (chunk_rows * plan.block_size // plan.entry_size, *plan.entry_shape),
                plan.dtype,
                self._dimensions,
            ),
            "gaps": ArraySpec((None, 2), (_GAPS_A_CHUNK, 2), np.int64, ("gap", "edge")),
        }
        if self._keeps_measurements:
            rows, chunk = last and self._source.counts.rows, max(self.job.device.row_at(chunk_rows), 1)
            arrays["measurements"] = ArraySpec((rows, width), (chunk, width), self.job.dtype, ("row", "channel"))
        for name, dtype in _RECORD_TYPES.items():
            notes = {"names": _RECORD_NAMES[name]} if name in _RECORD_NAMES else {}
            arrays[RECORD_PREFIX + name] = ArraySpec((windows,), (chunk_records,), dtype, ("window",), notes)
        for name, table in self._tables.items():
            columns = min(table.shape[-1], _TABLE_ENTRIES_A_CHUNK)
            chunks = (*(min(rows, _TABLE_ENTRIES_A_CHUNK // columns) for rows in table.shape[:-1]), columns)
            dimensions = tuple(f"{name}_axis_{axis}" for axis in range(table.ndim))
            arrays[name] = ArraySpec(table.shape, chunks, table.dtype, dimensions)
        return arrays

    @property
    def _dimensions(self) -> tuple[str, ...]:
        """Of the signal."""
        axes = len(self.job.plan.entry_shape)
        return ("frame", *"zyx"[-axes:]) if axes else ("time",)

    def _recall_records(self) -> None:
        if not self.resumed_from:
            return
        columns = self.writer.snapshot().records()
        for number, row in enumerate(zip(*columns.values(), strict=True)):
            record = WindowRecord(**{name: value.item() for name, value in zip(columns, row, strict=True)})
            self._verdict.add([record])
            if number >= self._filed:
                self._recent.append(record)

    def account(self, **attributes: Any) -> None:
        """Commits the counts and gaps of the measurements so far, and for a live stream the measurements too."""
        counts, plan = self._source.counts, self.job.plan
        known = max(0, self._gaps_stored - 1)  # the last one may have grown since
        if gaps := counts.gaps[known:]:
            edges = np.vectorize(plan.samples_in)(np.array(gaps) + plan.row_at(self.span[0]))
            self.writer.write("gaps", known, np.clip(edges, *self.span) - self.span[0])
        self._gaps_stored = len(counts.gaps)
        final = {"gap": len(counts.gaps)} | {f"{name}_axis_0": len(table) for name, table in self._tables.items()}
        if self.span[1] is None:
            final["row"] = counts.rows
        self.writer.commit(final, missing=counts.missing, clipped=counts.clipped, **attributes)

    def targets(self) -> dict[str, Target] | None:
        # These have chunks that two segments share.
        if self.span[0] or self.span[1] is None or self.job.device.takes_any_rate:
            return None
        names = {"signal", "measurements"}.intersection(self.writer.attributes["arrays"])
        return {name: self.writer.target(name) for name in names}

    def add(self, piece: Piece) -> None:
        """Commits the windows that follow those committed so far."""
        writer, offset, row_at = self.writer, self.span[0], self.job.plan.row_at
        records = [replace(each, start=each.start - offset, stop=each.stop - offset) for each in piece.records]
        start, stop = records[0].start, records[-1].stop
        size = self.job.plan.entry_size
        final = {self._dimensions[0]: stop // size}
        if piece.signal is not None:
            writer.write("signal", start // size, self.job.plan.entries(piece.signal))
        if self._keeps_measurements and self.span[1] is not None:
            final["row"] = min(row_at(stop), self._source.counts.rows)
            if piece.measurements is not None:
                writer.write("measurements", row_at(start), piece.measurements)
        self._verdict.add(records)
        self._recent += records
        self.position = stop + offset
        if self.position == self.span[1]:
            return  # `finish` commits these, which saves a round of flushes
        if len(self._recent) >= _MAX_RECENT_WINDOWS:
            self._file_records()
        writer.commit(final | {"window": self._filed}, recent_windows=_as_json(self._recent), **self._grade())

    def _file_records(self) -> None:
        for name, column in _columns(self._recent).items():
            self.writer.write(RECORD_PREFIX + name, self._filed, column)
        self._filed, self._recent = self._filed + len(self._recent), []

    def finish(self) -> None:
        if self.is_complete:
            return
        super().finish()
        without = ("measurements",) if self._keeps_measurements and not self._options.keep_measurements else ()
        self._file_records()
        self.writer.finish({"window": self._filed}, without=without, recent_windows={}, **self._grade())

    def _attributes(self) -> dict[str, Any]:
        return self.writer.attributes


def _columns(records: Sequence[WindowRecord]) -> dict[str, np.ndarray]:
    return {name: np.array([getattr(each, name) for each in records], dtype) for name, dtype in _RECORD_TYPES.items()}


def _as_json(records: Sequence[WindowRecord]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so these become "nan", "inf" and "-inf"."""
    return {
        name: [value if math.isfinite(value) else str(value) for value in column.tolist()]
        for name, column in _columns(records).items()
    }

"""Samples that lie uncompressed in a file, read by offset so that resident memory stays flat."""

from bisect import bisect_right
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, warn
from rmpi_pipeline.formats.datatype import Datatype


class Span(NamedTuple):
    """Rows `start` to `stop` of the stream lie together from byte `offset` of the file."""

    start: int
    stop: int
    offset: int


class BinaryCapture(Capture):
    """Row after row, in one span or several. Rows between spans are gaps."""

    def __init__(self, format: str, path: Path, datatype: Datatype, width: int) -> None:
        self.format, self.path, self.datatype, self.width = format, path, datatype, width
        self.data_path = path
        self.dtype, self.clip_levels = datatype.dtype, datatype.clip_levels
        self.row_bytes = width * datatype.sample_bytes
        self.variable: str | None = None

    def place(self, spans: list[Span]) -> None:
        # `rows` moves last, so that a thread that is reading never asks for rows that have no span yet.
        self.spans = spans
        self.gaps = [(before.stop, after.start) for before, after in pairwise(spans) if after.start > before.stop]
        self.rows = spans[-1].stop

    def whole_rows(self, size: int, growing: bool) -> int:
        """How many rows `size` bytes hold. A growing file is expected to end in mid-row."""
        rows, extra = divmod(size, self.row_bytes)
        if extra and rows and not growing:
            warn(
                f"{self.data_path}: ends {extra} bytes into a row of {self.width} x {self.datatype.name}, which is "
                "left out; if the file was not cut short, check the datatype, the header size and the channel count"
            )
        return rows

    def _bytes(self, file: BinaryIO, offset: int, size: int) -> bytes:
        file.seek(offset)
        data = file.read(size)
        if len(data) < size:
            raise InputError(f"{self.data_path}: became shorter while it was being read; run again on the whole file")
        return data

    def _read(self, start: int, stop: int) -> np.ndarray:
        spans, pieces = self.spans, []
        index = bisect_right(spans, start, key=lambda span: span.stop)
        with self.data_path.open("rb") as file:
            while index < len(spans) and spans[index].start < stop:
                span, index = spans[index], index + 1
                first, last = max(start, span.start), min(stop, span.stop)
                offset = span.offset + (first - span.start) * self.row_bytes
                data = self._bytes(file, offset, (last - first) * self.row_bytes)
                pieces.append((first - start, self.datatype.decode(data, self.width)))
        if pieces and len(pieces[0][1]) == stop - start:
            return pieces[0][1]
        block = np.full((stop - start, self.width), np.nan, self.dtype)
        for position, piece in pieces:
            block[position : position + len(piece)] = piece
        return block

    def _details(self) -> dict[str, Any]:
        return {"datatype": self.datatype.name, "variable": self.variable}


class PlanarCapture(BinaryCapture):
    """Column after column, in one span."""

    def _read(self, start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, self.width), self.dtype)
        size = self.datatype.sample_bytes
        with self.data_path.open("rb") as file:
            for column in range(self.width):
                offset = self.spans[0].offset + (column * self.rows + start) * size
                block[:, column] = self.datatype.decode(self._bytes(file, offset, len(block) * size), 1)[:, 0]
        return block

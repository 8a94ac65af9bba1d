"""Samples that lie uncompressed in a file, read by offset so that resident memory stays flat."""

import io
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.datatype import Datatype
from rmpi_pipeline.formats.loaded import Loaded
from rmpi_pipeline.formats.spans import Span, SpannedCapture


class BinaryCapture(SpannedCapture):
    """Row after row. A span's offset counts bytes of `data_path`, or of `unpacked` if the file is compressed."""

    unpacked: Loaded | None = None

    def __init__(self, format: str, path: Path, datatype: Datatype, width: int) -> None:
        self.format, self.path, self.datatype, self.width = format, path, datatype, width
        self.data_path = path
        self.dtype, self.clip_levels, self.word = datatype.dtype, datatype.clip_levels, datatype.word
        self.row_bytes = width * datatype.sample_bytes

    def whole_rows(self, size: int, growing: bool) -> int:
        """How many rows `size` bytes hold. A growing file is expected to end in mid-row."""
        rows, extra = divmod(size, self.row_bytes)
        if extra and rows and not growing:
            warn(
                f"{self.data_path}: ends {extra} bytes into a row of {self.width} x {self.datatype.name}, which is "
                "left out; if the file was not cut short, check the datatype, the header size and the channel count"
            )
        return rows

    def _open(self) -> BinaryIO:
        return io.BytesIO(self.unpacked.value) if self.unpacked else self.data_path.open("rb")

    def _bytes(self, file: BinaryIO, offset: int, size: int) -> bytes:
        file.seek(offset)
        data = file.read(size)
        if len(data) < size:
            raise InputError(f"{self.data_path}: became shorter while it was being read; run again on the whole file")
        return data

    def _read_span(self, span: Span, skip: int, rows: int) -> np.ndarray:
        with self._open() as file:
            data = self._bytes(file, span.offset + skip * self.row_bytes, rows * self.row_bytes)
        return self.datatype.decode(data, self.width)

    def _details(self) -> dict[str, Any]:
        return {"datatype": self.datatype.name}


class PlanarCapture(BinaryCapture):
    """Column after column, in one span."""

    def _read_span(self, span: Span, skip: int, rows: int) -> np.ndarray:
        block = np.empty((rows, self.width), self.dtype)
        size = self.datatype.sample_bytes
        with self._open() as file:
            for column in range(self.width):
                offset = span.offset + (column * self.rows + skip) * size
                block[:, column] = self.datatype.decode(self._bytes(file, offset, rows * size), 1)[:, 0]
        return block

"""What makes a large table fast: Polars parses its regular pieces, and the numbers are kept for later reads."""

import mmap
import shutil
import tempfile
import warnings
import weakref
from functools import cache
from typing import Any

import numpy as np

from rmpi_pipeline.formats.table.layout import Layout

BULK_BYTES = 2**23  # A smaller table is read before Polars would have loaded.
BULK_GROWTH = 16  # of its pieces, over which each call's overhead is spread


@cache
def _polars() -> Any:
    """None where it is not installed, or warns that it cannot run on this processor."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            import polars
    except (ImportError, RuntimeWarning, RuntimeError):
        return None
    return polars


def parse_bulk(data: bytes, layout: Layout) -> np.ndarray | None:
    """(lines, `layout.parsed`), or None unless every line has the same cells and a number in each of its columns."""
    polars, dialect = _polars(), layout.dialect
    if polars is None or b"#" in data or b"%" in data or (dialect.decimal == "," and dialect.separator == ","):
        return None
    cells = data.count(dialect.separator.encode(), 0, data.find(b"\n")) + 1
    if cells <= max(column.index for column in layout.parsed):
        return None
    if dialect.decimal == ",":
        if b"." in data:
            return None
        data = data.replace(b",", b".")
    plain = {column.index for column in layout.parsed if not column.parse}
    try:
        frame = polars.read_csv(
            data,
            has_header=False,
            encoding="utf8-lossy",  # which spares a pass to validate the text
            separator=dialect.separator,
            quote_char='"' if b'"' in data else None,
            schema={str(index): polars.Float64 if index in plain else polars.String for index in range(cells)},
        )
    except polars.exceptions.PolarsError:
        return None
    series = frame.get_columns()
    lines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")) + (not data.endswith(b"\n"))
    if frame.height != lines or any(each.null_count() < lines for each in series[layout.widest :]):
        return None
    values = np.empty((lines, len(layout.parsed)), order="F")
    for position, column in enumerate(layout.parsed):
        each = series[column.index]
        if each.null_count():
            return None
        if not column.parse:
            values[:, position] = each.to_numpy()
            continue
        values[:, position] = [column.parse(cell.strip()) for cell in each.to_list()]  # None becomes NaN.
        if np.isnan(values[:, position]).any():
            return None
    return values


class ParsedPieces:
    """Arrays in a temporary file that has no name, so that it goes with the process. A copy starts empty.

    Whatever does not fit in a quarter of the free space is not kept, and is parsed again.
    """

    def __init__(self) -> None:
        self._file: Any = None
        self._room = 0
        self._places: dict[int, tuple[int, tuple[int, ...], np.dtype]] = {}

    def keep(self, index: int, values: np.ndarray) -> None:
        try:
            if self._file is None:
                self._room = shutil.disk_usage(tempfile.gettempdir()).free // 4
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.tell()
            if 0 < values.nbytes <= self._room - offset:
                columns = np.ascontiguousarray(values.T)
                if self._file.write(columns) == columns.nbytes:
                    self._places[index] = offset, columns.shape, columns.dtype
        except OSError:
            self._room = 0

    def get(self, index: int) -> np.ndarray | None:
        """A read-only view. A map has no cursor for threads or forked processes to move."""
        if index not in self._places:
            return None
        offset, shape, dtype = self._places[index]
        skip, count = offset % mmap.ALLOCATIONGRANULARITY, shape[0] * shape[1]
        size = skip + count * dtype.itemsize
        mapped = mmap.mmap(self._file.fileno(), size, offset=offset - skip, access=mmap.ACCESS_READ)
        return np.frombuffer(mapped, dtype, count, skip).reshape(shape).T

    def __reduce__(self) -> tuple[Any, ...]:
        return ParsedPieces, ()

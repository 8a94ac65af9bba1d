"""Text tables as oscilloscopes, spreadsheets and scripts save them.

Opening reads the whole file once, so that a bad line is refused before any work starts. After that only the
offset of each piece stays in memory. A large table's numbers go to a temporary file, and a small one is parsed again.
"""

import math
import re
from bisect import bisect_right
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.limits import MAX_PREAMBLE_LINES
from rmpi_pipeline.formats.spans import Span, SpannedCapture
from rmpi_pipeline.formats.table import bulk
from rmpi_pipeline.formats.table.dialect import SEPARATORS, detect_dialect
from rmpi_pipeline.formats.table.layout import find_layout, is_comment
from rmpi_pipeline.formats.table.rows import Rows, parse_rows, whole_rows
from rmpi_pipeline.formats.table.text import HEAD_PIECES, Piece, TextFile
from rmpi_pipeline.formats.table.timing import Timing
from rmpi_pipeline.formats.table.turned import turned

_DAMAGED_NUMBER = re.compile(r"\W?\d+[.\uff0e]\d[^\s.,;]*")


class TableCapture(SpannedCapture):
    """A span's offset counts the rows before it in the file."""

    format = "text table"

    def __init__(self, text: TextFile, options: Options) -> None:
        if result := turned(text, options):
            text, options = result[0], replace(options, decimal=result[1])
        self.path, self.text, self.is_turned = text.path, text, bool(result)
        self.is_bulk = text.size > bulk.BULK_BYTES
        lines = self._first_lines()
        layout = find_layout(lines, detect_dialect(lines, options.decimal, text.path), text.path)
        self.timing = Timing(lines, layout, options, text.path)
        self.layout, self.channels = self.timing.layout, self.timing.channels
        columns = [self.layout.columns[position] for position in self.channels]
        self.width, self.dtype = len(columns), np.dtype(np.float64)
        self.scales, self.units = np.array([each.scale for each in columns]), [each.unit for each in columns]
        names = [column.name for column in columns]
        self.names = names if any(names) and (len(set(names)) > 1 or self.width == 1) else None
        self._warn_of_lost_first_row(lines[: layout.first_line - 1])
        self.pieces: list[Piece] = []
        self.rows_before = [0]  # of each piece, and then of the end
        self.missing = 0
        self._kept = bulk.ParsedPieces()
        self._recent: tuple[int, np.ndarray] | None = None
        stored = self._scan()
        self.axis, self.sample_rate = self.timing.conclude()
        self.place_around(self.axis.jumps if self.axis else [], stored)
        self.warn_of_gaps("time or index")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_recent": None}

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        for _, data in islice(self.text.pieces(), HEAD_PIECES):
            lines += self.text.split(data)
            if len(lines) >= 2 * MAX_PREAMBLE_LINES:
                break
        return lines[: 2 * MAX_PREAMBLE_LINES]

    def _warn_of_lost_first_row(self, above: list[str]) -> None:
        """Losing it would shift every chip, and with no numbers left it looks like part of the preamble."""
        if not above or self.is_turned or is_comment(above[-1]):
            return
        rows, place = [self.layout.dialect.split(line) for line in above], f"{self.path}: line {len(above)}"
        if len(self.layout.columns) == 1 and _DAMAGED_NUMBER.fullmatch(cell := above[-1].strip()):
            warn(f"{place} is {cell[:40]!r}, and is read as a heading; if it is a value, mend it")
        elif above[-1].strip() and not any(rows[-1]) and not (self.timing.axis or self.timing.clock):
            is_at_top = self.format == TableCapture.format and not any(map(any, rows))  # A sheet may have a margin.
            if self.names or is_at_top:
                warn(f"{place} has only empty cells, and is skipped; if a row was lost there, write NaN")

    def _parse(self, data: bytes, first_line: int) -> tuple[Rows, int]:
        """The rows of a piece, and the number of its lines."""
        if self.is_bulk and first_line > self.layout.first_line:
            is_wide = self.text.encoding.startswith(("utf-16", "utf-32"))
            values = bulk.parse_bulk(
                data.decode(self.text.encoding, "replace").encode() if is_wide else data, self.layout
            )
            if values is not None:
                return whole_rows(values, first_line), len(values)
        lines = self.text.split(data)
        rows = parse_rows(lines, first_line, self.layout, self.text.path)
        if self.timing.axis and rows.empty:  # The axis tells whether a row was lost there.
            kept = ~np.isin(rows.lines, rows.empty)
            rows = rows._replace(values=rows.values[kept], lines=rows.lines[kept], empty=[])
        return rows, len(lines)

    def _measurements(self, rows: Rows) -> np.ndarray:
        first = self.channels[0] if self.channels else 0
        is_run = self.channels == list(range(first, first + self.width))  # which needs no copy
        values = rows.values[:, first : first + self.width] if is_run else rows.values[:, self.channels]
        return values if (self.scales == 1).all() else values * self.scales

    def _scan(self) -> int:
        """Checks every line, notes where the pieces are, and returns the number of rows."""
        stored, last_line, line = 0, 0, 1
        unread: tuple[int, str] | None = None
        first_empty = first_blank = None
        for offset, data in self.text.pieces(bulk.BULK_GROWTH if self.is_bulk else 1):
            rows, lines = self._parse(data, line)
            filled = np.flatnonzero(~np.isin(rows.lines, rows.empty)) if rows.empty else range(len(rows.lines))
            if len(filled):
                stored, last_line = self.rows_before[-1] + int(filled[-1]) + 1, rows.lines[filled[-1]]
            unread = unread or next(iter(rows.unread.items()), None)
            if unread and unread[0] < last_line:
                raise InputError(f"{self.path}: line {unread[0]}: {unread[1]}; mend or delete the line")
            first_empty = first_empty or next(iter(rows.empty), None)
            first_blank = first_blank or next(iter(rows.blank), None)
            if len(filled):
                self.timing.follow(rows, self.rows_before[-1], int(filled[-1]) + 1, math.ceil(len(data) / 2**18))
            values = self._measurements(rows)
            self.dtype = np.result_type(self.dtype, values)
            self.missing += int(np.count_nonzero(np.isnan(values))) - len(rows.empty) * self.width
            if self.is_bulk:
                self._kept.keep(len(self.pieces), values)
            self.pieces.append(Piece(offset, len(data), line))
            self.rows_before.append(self.rows_before[-1] + len(values))
            line += lines
        if unread and unread[1].startswith("it has"):
            warn(f"{self.path}: line {unread[0]} is left out, since {unread[1]}; the file may be cut short")
        if first_empty and first_empty < last_line:
            warn(f"{self.path}: line {first_empty} has only empty cells, read as a lost row; if none was, delete it")
        if first_blank and first_blank < last_line and len(self.layout.columns) == 1:
            warn(f"{self.path}: line {first_blank} is blank, and is skipped; if a value was lost there, write NaN")
        return stored

    def _values(self, index: int) -> np.ndarray:
        recent = self._recent
        if recent is None or recent[0] != index:
            if (values := self._kept.get(index)) is None:
                piece = self.pieces[index]
                values = self._measurements(self._parse(self.text.read(piece), piece.first_line)[0])
            if len(values) != self.rows_before[index + 1] - self.rows_before[index]:
                raise InputError(f"{self.path}: changed while it was being read; run again once it is saved")
            self._recent = recent = index, values
        return recent[1]

    def _read_span(self, span: Span, skip: int, rows: int) -> np.ndarray:
        start, stop = span.offset + skip, span.offset + skip + rows
        indices = range(bisect_right(self.rows_before, start) - 1, bisect_right(self.rows_before, stop - 1))
        parts = [self._values(i)[max(0, start - self.rows_before[i]) : stop - self.rows_before[i]] for i in indices]
        return np.concatenate(parts, out=np.empty((rows, self.width), self.dtype))

    def _details(self) -> dict[str, Any]:
        layout, axis = self.layout, self.axis
        axis_name = axis and (axis.column.name or f"column {axis.column.index + 1}")
        details = {
            "time_column" if axis is None or axis.is_time else "index_column": axis_name,
            "channels_in": "rows" if self.is_turned else None,
            "ignored_columns": [name for name in layout.ignored if name != axis_name],
            "missing_values": self.missing,
            "first_data_line": layout.first_line,
        }
        spelling = {
            "separator": SEPARATORS[layout.dialect.separator],
            "decimal_mark": layout.dialect.decimal,
            "encoding": self.text.encoding,
        }
        return details | spelling if self.format == TableCapture.format else details


def open_table(path: Path, options: Options) -> Capture:
    return TableCapture(TextFile(path), options)

"""Text tables as oscilloscopes, spreadsheets and scripts save them.

Opening reads the whole file once, so that a bad line is refused before any work starts. After that only
the offset of each piece is kept, and pieces are parsed again as they are asked for.
"""

from bisect import bisect_right
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.limits import MAX_PREAMBLE_LINES
from rmpi_pipeline.formats.spans import Span, SpannedCapture
from rmpi_pipeline.formats.table.axis import Axis, choose_axes
from rmpi_pipeline.formats.table.dialect import SEPARATORS, detect_dialect
from rmpi_pipeline.formats.table.layout import find_layout
from rmpi_pipeline.formats.table.rows import Rows, parse_rows
from rmpi_pipeline.formats.table.text import Piece, TextFile


class TableCapture(SpannedCapture):
    """A span's offset counts the rows before it in the file."""

    format = "text table"

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.text = path, TextFile(path)
        lines = self._first_lines()
        self.layout = find_layout(lines, detect_dialect(lines, options.decimal, path), path)
        columns, head = self.layout.columns, parse_rows(lines, 1, self.layout, path).values
        axes = choose_axes(columns, head, options, path)
        self.axis = Axis(columns[axes[0]], head[:, axes[0]], path) if axes else None
        self.channels = [position for position in range(len(columns)) if position not in axes]
        self.width, self.dtype = len(self.channels), np.dtype(np.float64)
        self.scales = np.array([columns[position].scale for position in self.channels])
        names = [columns[position].name for position in self.channels]
        self.names = names if any(names) and (len(set(names)) > 1 or self.width == 1) else None
        self.pieces: list[Piece] = []
        self.rows_before = [0]  # of each piece, and then of the end
        self.missing = 0
        self._recent: tuple[int, np.ndarray] | None = None
        self._place_rows(self._scan(axes[:1]))
        self.sample_rate = (self.axis and self.axis.rate()) or self.layout.stated_rate

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        for count, (_, more) in enumerate(self.text.pieces(), 1):
            lines += more
            if count == 4 or len(lines) >= 2 * MAX_PREAMBLE_LINES:
                break
        return lines[: 2 * MAX_PREAMBLE_LINES]

    def _parse(self, piece: Piece, lines: list[str]) -> Rows:
        rows = parse_rows(lines, piece.first_line, self.layout, self.text.path)
        if self.axis and rows.empty:  # The axis tells whether a row was lost there.
            kept = ~np.isin(rows.lines, rows.empty)
            return rows._replace(values=rows.values[kept], lines=rows.lines[kept], empty=[])
        return rows

    def _scan(self, axis_positions: list[int]) -> int:
        """Checks every line, notes where the pieces are, and returns the number of rows."""
        stored = last_line = 0
        unread: tuple[int, str] | None = None
        first_empty = first_blank = None
        for piece, lines in self.text.pieces():
            rows = self._parse(piece, lines)
            filled = np.flatnonzero(~np.isin(rows.lines, rows.empty))
            if len(filled):
                stored, last_line = self.rows_before[-1] + int(filled[-1]) + 1, rows.lines[filled[-1]]
            unread = unread or next(iter(rows.unread.items()), None)
            if unread and unread[0] < last_line:
                raise InputError(f"{self.path}: line {unread[0]}: {unread[1]}; mend or delete the line")
            first_empty = first_empty or next(iter(rows.empty), None)
            first_blank = first_blank or next(iter(rows.blank), None)
            if self.axis:
                self.axis.follow(rows.values[:, axis_positions[0]], rows.lines)
            self.dtype = np.result_type(self.dtype, rows.values)
            self.missing += int(np.isnan(rows.values[filled][:, self.channels]).sum())
            self.pieces.append(piece)
            self.rows_before.append(self.rows_before[-1] + len(rows.values))
        if unread and unread[1].startswith("it has"):
            warn(f"{self.path}: line {unread[0]} is left out, since {unread[1]}; the file may be cut short")
        if first_empty and first_empty < last_line:
            warn(f"{self.path}: line {first_empty} has only empty cells, read as a lost row; if none was, delete it")
        if first_blank and first_blank < last_line and len(self.layout.columns) == 1:
            warn(f"{self.path}: line {first_blank} is blank, and is skipped; if a value was lost there, write NaN")
        return stored

    def _place_rows(self, stored: int) -> None:
        spans, row, offset = [], 0, 0
        for position, lost in [*(self.axis.jumps if self.axis else ()), (stored, 0)]:
            spans.append(Span(row, row + position - offset, offset))
            row, offset = spans[-1].stop + lost, position
        self.place(spans)
        if self.gaps:
            warn(
                f"{self.path}: its time or index skips {self.rows - stored} rows, first at row {self.gaps[0][0]}; "
                "they are read as lost"
            )

    def _values(self, index: int) -> np.ndarray:
        recent = self._recent
        if recent is None or recent[0] != index:
            values = self._parse(self.pieces[index], self.text.lines(self.pieces[index])).values
            if len(values) != self.rows_before[index + 1] - self.rows_before[index]:
                raise InputError(f"{self.path}: changed while it was being read; run again once it is saved")
            self._recent = recent = index, values[:, self.channels] * self.scales
        return recent[1]

    def _read_span(self, span: Span, skip: int, rows: int) -> np.ndarray:
        start, stop = span.offset + skip, span.offset + skip + rows
        indices = range(bisect_right(self.rows_before, start) - 1, bisect_right(self.rows_before, stop - 1))
        parts = [self._values(i)[max(0, start - self.rows_before[i]) : stop - self.rows_before[i]] for i in indices]
        return np.ascontiguousarray(np.concatenate(parts), self.dtype)

    def _details(self) -> dict[str, Any]:
        layout, axis = self.layout, self.axis
        units = [layout.columns[position].unit for position in self.channels]
        axis_name = axis and (axis.column.name or f"column {axis.column.index + 1}")
        return {
            "units": units if any(units) else None,
            "time_column" if axis is None or axis.is_time else "index_column": axis_name,
            "ignored_columns": list(layout.ignored),
            "missing_values": self.missing,
            "first_data_line": layout.first_line,
            "separator": SEPARATORS[layout.dialect.separator],
            "decimal_mark": layout.dialect.decimal,
            "encoding": self.text.encoding,
        }


def open_table(path: Path, options: Options) -> Capture:
    return TableCapture(path, options)

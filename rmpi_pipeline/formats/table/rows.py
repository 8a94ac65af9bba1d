"""Turns the lines of a text table into numbers, and names the line that it cannot read."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.table.layout import EMPTY, NUMBER, WORD, Layout, is_comment, kind_of

_SCPI_INVALID = 9.9e37  # Instruments write this for over range, and 9.91e37 for no reading.


class Rows(NamedTuple):
    values: np.ndarray  # (rows, the layout's parsed columns)
    lines: np.ndarray  # the number of each row's line
    empty: list[int]  # lines of bare separators, whose rows are NaN
    blank: list[int]  # lines with nothing at all, which have no row
    unread: dict[int, str]  # lines of words, or with too few cells: a fault if rows follow them


def parse_rows(lines: list[str], first_line: int, layout: Layout, path: Path) -> Rows:
    skipped = max(0, layout.first_line - first_line)
    lines, first_line = lines[skipped:], first_line + skipped
    values = _parse_uniform(lines, layout)
    return _marked(_parse_each(lines, first_line, layout, path)) if values is None else whole_rows(values, first_line)


def whole_rows(values: np.ndarray, first_line: int) -> Rows:
    """Of a piece in which every line is a row."""
    return _marked(Rows(values, np.arange(first_line, first_line + len(values)), [], [], {}))


def _marked(rows: Rows) -> Rows:
    values = rows.values
    if values.dtype.kind == "c" or not -_SCPI_INVALID < values.min(initial=0) <= values.max(initial=0) < _SCPI_INVALID:
        values[~(abs(values) < _SCPI_INVALID)] = np.nan
    return rows


def _parse_uniform(lines: list[str], layout: Layout) -> np.ndarray | None:
    """NumPy's parser is several times as fast, where every line has the same cells and all are plain numbers."""
    if not lines or not lines[0].strip():
        return None
    separator, text, first = layout.dialect.separator, "\n".join(lines), layout.dialect.split(lines[0])
    columns, needed = layout.parsed, max(column.index for column in layout.parsed) + 1
    cells = len(text.split()) if separator == " " else text.count(separator) + len(lines)
    if cells != len(first) * len(lines) or any(first[needed:]) or any(mark in text for mark in ("#", "%", "//")):
        return None
    if layout.dialect.decimal == ",":
        if separator == "," or "." in text:
            return None
        lines = text.replace(",", ".").split("\n")
    last: dict[int, Any] = {len(first) - 1: len} if len(first) > needed else {}
    converters: dict[Any, Any] = last | {column.index: _strictly(column.parse) for column in columns if column.parse}
    try:
        values = np.loadtxt(
            lines,
            delimiter=separator.strip(" ") or None,
            # Reading the last cell too proves that no line is short, and so by the count above that none is long.
            usecols=[*(column.index for column in columns), *last],
            converters=converters,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    is_sound = len(values) == len(lines) and not values[:, len(columns) :].any()
    return values[:, : len(columns)] if is_sound else None


def _strictly(parse: Callable[[str], float | None]) -> Callable[[str], float]:
    def convert(cell: str) -> float:
        if (value := parse(cell.strip())) is None or math.isnan(value):
            raise ValueError(cell)
        return value

    return convert


def _parse_each(lines: list[str], first_line: int, layout: Layout, path: Path) -> Rows:
    dialect, indices = layout.dialect, [column.index for column in layout.columns]
    parsers, clock = [column.parse or dialect.number for column in layout.columns], layout.clock
    values, numbers, empty, blank, unread = [], [], [], [], {}
    for number, line in enumerate(lines, first_line):
        if is_comment(line):
            continue
        cells = dialect.split(line)
        if not line.strip(" \xa0") or not cells:
            blank.append(number)
            continue
        picked = [cells[index] if index < len(cells) else "" for index in indices]
        row = [parse(cell) if cell else math.nan for parse, cell in zip(parsers, picked, strict=True)]
        if not any(picked):
            if any(cells) and len(cells) < layout.cells:
                unread[number] = f"{line.strip()[:40]!r} stands among the rows of numbers"
                continue
            empty.append(number)
        elif None in row:
            kinds = {kind_of(cell, dialect) for cell in picked}
            cause = f"{picked[row.index(None)][:40]!r} is not a number"
            if not kinds <= {WORD, EMPTY}:
                raise InputError(f"{path}: line {number}: {cause}; mend the cell, or empty it if the value was lost")
            unread[number] = f"{cause}, and rows follow it"
            continue
        elif len(cells) < layout.cells:
            unread[number] = f"it has {len(cells)} of the {layout.cells} cells"
            continue
        elif any(kind_of(cell, dialect) == NUMBER for cell in cells[layout.widest :]):
            raise InputError(f"{path}: line {number} has more numbers than the lines above it; mend the line")
        if clock and clock.parse:
            stamp = "".join(cells[clock.index : clock.index + 1])
            if stamp.isalpha():  # such as a row of totals
                unread[number] = f"{stamp[:40]!r} is not a time, and rows follow it"
                continue
            row.append(clock.parse(stamp))
        values.append(row)
        numbers.append(number)
    return Rows(np.array(values).reshape(-1, len(layout.parsed)), np.array(numbers, int), empty, blank, unread)

"""Turns the lines of a text table into numbers, and names the line that it cannot read."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.table.layout import EMPTY, NUMBER, WORD, Layout, is_comment, kind_of

_SCPI_INVALID = 9.9e37  # Instruments write this for over range, and 9.91e37 for no reading.


class Rows(NamedTuple):
    values: np.ndarray  # (rows, columns that hold numbers)
    lines: np.ndarray  # the number of each row's line
    empty: list[int]  # lines of bare separators, whose rows are NaN
    blank: list[int]  # lines with nothing at all, which have no row
    unread: dict[int, str]  # lines of words, or with too few cells: a fault if rows follow them


def parse_rows(lines: list[str], first_line: int, layout: Layout, path: Path) -> Rows:
    skipped = max(0, layout.first_line - first_line)
    lines, first_line = lines[skipped:], first_line + skipped
    values = _parse_uniform(lines, layout)
    if values is None:
        rows = _parse_each(lines, first_line, layout, path)
    else:
        rows = Rows(values, np.arange(len(lines)) + first_line, [], [], {})
    rows.values[~(abs(rows.values) < _SCPI_INVALID)] = np.nan
    return rows


def _parse_uniform(lines: list[str], layout: Layout) -> np.ndarray | None:
    """NumPy's parser is several times as fast, where every line has the same cells and all are plain numbers."""
    if not lines or not lines[0].strip():
        return None
    separator, text, first = layout.dialect.separator, "\n".join(lines), layout.dialect.split(lines[0])
    cells = len(text.split()) if separator == " " else text.count(separator) + len(lines)
    if cells != len(first) * len(lines) or any(first[layout.cells :]) or any(mark in text for mark in "#%/"):
        return None
    if layout.dialect.decimal == ",":
        if separator == "," or "." in text:
            return None
        lines = text.replace(",", ".").split("\n")
    try:
        values = np.loadtxt(
            lines,
            delimiter=separator.strip(" ") or None,
            # Reading the last cell too proves that no line is short, and so by the count above that none is long.
            usecols=[*(column.index for column in layout.columns), *([len(first) - 1] * (len(first) > layout.cells))],
            converters={len(first) - 1: len} if len(first) > layout.cells else None,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    is_sound = len(values) == len(lines) and not values[:, len(layout.columns) :].any()
    return values[:, : len(layout.columns)] if is_sound else None


def _parse_each(lines: list[str], first_line: int, layout: Layout, path: Path) -> Rows:
    dialect, indices = layout.dialect, [column.index for column in layout.columns]
    values, numbers, empty, blank, unread = [], [], [], [], {}
    for number, line in enumerate(lines, first_line):
        if is_comment(line):
            continue
        cells = dialect.split(line)
        if not line.strip(" \xa0") or not cells:
            blank.append(number)
            continue
        picked = [cells[index] if index < len(cells) else "" for index in indices]
        row = [dialect.number(cell) if cell else math.nan for cell in picked]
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
        values.append(row)
        numbers.append(number)
    return Rows(np.array(values).reshape(-1, len(indices)), np.array(numbers, int), empty, blank, unread)

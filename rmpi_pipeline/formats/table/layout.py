"""Where the numbers of a text table start, which columns hold them, and what the rest of the file says of them."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.headings import Column, headed_column, known_unit
from rmpi_pipeline.formats.rates import is_rate_name, rate_from
from rmpi_pipeline.formats.table.cells import clock_column, is_radix_row, radix_column
from rmpi_pipeline.formats.table.dialect import SPREADSHEET_ERROR, Dialect

# A line's shape has one of these letters for each cell. A stamp is text that starts like a number, such as a date.
NUMBER, EMPTY, WORD, STAMP = "n", " ", "w", "s"


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    first_line: int  # counted from 1
    cells: int  # that a line needs, to reach the last column of numbers
    widest: int  # that a line may fill, counting text and settings to the right of the numbers
    columns: tuple[Column, ...]  # those that hold numbers
    ignored: tuple[str, ...]  # headings over no numbers
    stated_rate: float | None
    clock: Column | None = None  # of dates or times of day

    @property
    def parsed(self) -> tuple[Column, ...]:
        return (*self.columns, self.clock) if self.clock else self.columns


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not SPREADSHEET_ERROR.match(line.lstrip())


def kind_of(cell: str, dialect: Dialect) -> str:
    if not cell:
        return EMPTY
    if dialect.number(cell) is not None:
        return NUMBER
    return STAMP if re.match(r"[+-]?\.?\d|.{,40}\d:\d\d:\d\d[.,]\d", cell) else WORD


def find_layout(lines: list[str], dialect: Dialect, path: Path) -> Layout:
    """`lines` are the start of the file."""
    rows = [dialect.split(line.lstrip("#%/ ") if is_comment(line) else line) for line in lines]
    filled = [index for index, row in enumerate(rows) if any(row)]
    for above, index, below in zip(filled, filled[1:], filled[2:], strict=False):
        if is_radix_row(rows[index]):
            cells = list(enumerate(zip(rows[above], rows[index], rows[below], strict=False)))
            found = [radix_column(place, name, radix, first) for place, (name, radix, first) in cells]
            if columns := tuple(filter(None, found)):
                ignored = tuple(rows[above][place] for place, column in enumerate(found) if not column)
                rate, widest = _stated_rate(rows[:above], dialect), len(rows[index])
                return Layout(dialect, below + 1, columns[-1].index + 1, widest, columns, ignored, rate)
    return _decimal_layout(lines, rows, dialect, path)


def _decimal_layout(lines: list[str], rows: list[list[str]], dialect: Dialect, path: Path) -> Layout:
    shapes = [
        WORD * len(cells) if is_comment(line) else "".join(kind_of(cell, dialect) for cell in cells).rstrip()
        for line, cells in zip(lines, rows, strict=True)
    ]
    start = _first_data_line(shapes, rows, path)
    body = [shape for shape in shapes[start:] if NUMBER in shape]
    # The usual length counts empty cells, and keeps one damaged line from adding a column.
    lengths = Counter(len(row) for row, shape in zip(rows[start:], shapes[start:], strict=True) if NUMBER in shape)
    cells = max((length for length, _ in lengths.most_common(1)), default=0)
    kinds = ["".join(shape[index : index + 1] or EMPTY for shape in body) for index in range(cells)]
    triples = zip(kinds, kinds[1:], [*kinds[2:], NUMBER], strict=False)
    keys = [index for index, triple in enumerate(triples) if _holds_settings(*triple)]
    indices = [
        index
        for index, column in enumerate(kinds)
        if column.count(NUMBER) > column.count(WORD) + column.count(STAMP) and index - 1 not in keys
    ]
    if not indices:
        raise _no_table(path)
    above = [row for row in rows[:start] if any(row)]
    beside = [row[key : key + 2] for row in rows[start:] for key in keys if any(row[key : key + 1])]
    names, units = _headings(above, indices, dialect)
    unused = {*range(cells)} - {*indices, *keys, *(key + 1 for key in keys)}
    ignored = (_cell(names, index) for index in sorted(unused) if index < indices[-1] or kinds[index].strip())
    columns = tuple(headed_column(index, _cell(names, index), _cell(units, index)) for index in indices)
    data = [row for row, shape in zip(rows[start:], shapes[start:], strict=True) if NUMBER in shape]
    clocks = (clock_column(index, _cell(names, index), [_cell(row, index) for row in data]) for index in sorted(unused))
    return Layout(
        dialect=dialect,
        first_line=start + 1,
        cells=max(indices) + 1,
        widest=cells,
        columns=columns,
        ignored=tuple(filter(None, ignored)),
        stated_rate=_stated_rate(above + beside, dialect),
        clock=next(filter(None, clocks), None),
    )


def _no_table(path: Path) -> InputError:
    return InputError(f"{path}: no rows of numbers were found at its start; check that it is the right file")


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _first_data_line(shapes: list[str], rows: list[list[str]], path: Path) -> int:
    """The first line of the commonest shape, or an earlier one that has empty or damaged cells."""
    counts = Counter(shape for shape in shapes if NUMBER in shape)
    if not counts:
        raise _no_table(path)
    # The weights keep a long preamble of settings from outvoting a short table.
    usual = max(counts, key=lambda shape: counts[shape] * shape.count(NUMBER) * (1 if WORD in shape else 8))
    core = [index for index, kind in enumerate(usual) if kind == NUMBER]
    start = shapes.index(usual)
    if core[0] > 1:  # Settings may stand to the left of the first rows, and give each a shape of its own.
        start = next(index for index, shape in enumerate(shapes) if all(shape[i : i + 1] == NUMBER for i in core))
    for index in reversed(range(start)):
        shape = shapes[index].ljust(len(usual))
        if not shape.strip():
            continue
        is_setting = core[0] == 1 and shape[0] == WORD != usual[0]
        has_numbers = any(shape[column] == NUMBER for column in core)
        if is_setting or not has_numbers:
            break
        if shape[core[0]] == WORD:
            _warn_if_row_like(rows[index], [shape[column] for column in core], index + 1, path)
            break
        start = index
    if _is_numbered_heading(rows[start], rows[start + 1 : start + 2]):
        start += 1
    return start


def _warn_if_row_like(row: list[str], kinds: list[str], line: int, path: Path) -> None:
    """Losing the first row would shift every chip, so a line that may be one is not passed over in silence."""
    has_measurement = any(re.search(r"\d[.,]\d|^-", cell) for cell in row[1:])
    if set(kinds[1:]) == {NUMBER} and has_measurement and not is_rate_name(row[0]):
        warn(
            f"{path}: line {line} starts with {row[0][:40]!r}, and is read as a setting; if it is a row, mend that cell"
        )


def _is_numbered_heading(row: list[str], following: list[list[str]]) -> bool:
    """Such as pandas writes over unnamed columns: 0,1,2 or, with an index column, ,0,1,2."""
    labels = row if row[0] else row[1:]
    counting = [str(count) for count in range(len(labels) + 1)]
    return bool(following) and labels in (counting[:-1], counting[1:]) and (len(labels) > 2 or not row[0])


def _holds_settings(keys: str, values: str, after: str) -> bool:
    """Whether a column of names and one of values stand beside the data, given the kinds down three columns."""
    if WORD not in keys or NUMBER in keys:
        return False
    has_stray_value = any(key == EMPTY != value for key, value in zip(keys, values, strict=True))
    return not has_stray_value and (EMPTY in keys or NUMBER not in after)


def _headings(above: list[list[str]], indices: list[int], dialect: Dialect) -> tuple[list[str], list[str]]:
    """The row of names and the row of units. Either may be empty."""
    if dialect.separator == " ":
        above = [re.findall(r"\S+(?:\s+[(\[]\S*)?", " ".join(row)) if row[0][:1] not in "([" else row for row in above]
        above = [row for row in above if len(row) == max(indices) + 1]

    def is_heading(row: list[str]) -> bool:
        cells = [cell for index in indices if (cell := _cell(row, index))]
        is_setting = any(not cell.isdecimal() and dialect.number(cell) is not None for cell in cells)
        return 2 * len(cells) >= len(indices) and not is_setting

    def is_units(row: list[str]) -> bool:
        cells = [cell for index in indices if (cell := _cell(row, index))]
        marks = [cell[0] in "([" or cell == "Sequence" or bool(known_unit(cell)[0]) for cell in cells]
        return known_unit(cells[0])[0] == "s" or (2 * sum(marks) > len(cells) and set(cells) != {"A"})

    if not above or not is_heading(above[-1]):
        return [], []
    if not is_units(above[-1]):
        return above[-1], []
    return (above[-2] if len(above) > 1 and is_heading(above[-2]) else above[-1]), above[-1]


def _stated_rate(rows: list[list[str]], dialect: Dialect) -> float | None:
    """From a setting such as `Sample Interval,4e-3` or `tInc = 2ns`, or a value under `Increment`."""
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for index, cell in enumerate(row):
            key, *value = re.split(r"\s*[:=]\s*", cell[:100], maxsplit=1)
            if is_rate_name(key):
                numbers = map(dialect.number, (*value, _cell(row, index + 1), _cell(below, index)))
                if rate := rate_from(key, next(filter(None, numbers), None)):
                    return rate
    return None

"""Columns whose cells are not plain decimal numbers: clocks, long counts since an epoch, and other radixes."""

import math
import re
from dataclasses import replace
from decimal import Decimal
from functools import partial

from rmpi_pipeline.formats.headings import Column
from rmpi_pipeline.formats.stamps import Stamp, parse_stamp

_BASES = {"HEX": 16, "OCTAL": 8, "BINARY": 2, "SIGNED": 10, "UNSIGNED": 10}
_BIT_RANGE = re.compile(r"\[(\d{1,4}):(\d{1,4})\]$")


def clock_column(index: int, name: str, cells: list[str]) -> Column | None:
    """The column as seconds since its first cell, if its first cell and one of its last are different times."""
    first, last = parse_stamp(cells[0]), next(filter(None, map(parse_stamp, cells[:-6:-1])), None)
    if not first or not last or first == last:
        return None
    return Column(index, name, "s", 1.0, False, partial(_seconds_since, first), first.period)


def _seconds_since(origin: Stamp, cell: str) -> float:
    stamp = parse_stamp(cell)
    return stamp.since(origin) if stamp else math.nan


def counted_from(column: Column, origin: float) -> Column:
    """The column less `origin`, subtracted exactly: a double cannot hold nanoseconds since 1970."""
    return replace(column, parse=partial(_difference, Decimal(origin)))


def _difference(origin: Decimal, cell: str) -> float | None:
    try:
        return float(Decimal(cell.replace(",", ".")) - origin)
    except (ArithmeticError, ValueError):
        return None


def is_radix_row(cells: list[str]) -> bool:
    """As Vivado writes under the headings of a logic analyser's capture: `Radix - UNSIGNED,HEX,SIGNED`."""
    return any(cell[:5].upper() == "RADIX" and _radix(cell) in _BASES for cell in cells)


def _radix(cell: str) -> str:
    return re.sub(r"^RADIX\W*", "", cell.upper())


def radix_column(index: int, name: str, radix: str, first_cell: str) -> Column | None:
    """A bus that is shown as a bit pattern is read as two's complement, of the width that its heading gives."""
    base, bus = _BASES.get(_radix(radix)), _BIT_RANGE.search(name)
    if base is None:  # such as text, or the names of a state machine
        return None
    bits = abs(int(bus[1]) - int(bus[2])) + 1 if bus else round(len(first_cell) * math.log2(base))
    is_signed = base != 10 and bits > 1 and (bool(bus) or len(first_cell) > 1)
    return Column(index, name, "", 1.0, False, partial(_integer, base, bits * is_signed))


def _integer(base: int, signed_bits: int, cell: str) -> float | None:
    if re.fullmatch(r"[xXuUzZ]+", cell):  # a logic level that is not known
        return math.nan
    try:
        value = int(cell, base)
        return float(value - 2**signed_bits if signed_bits and value >> (signed_bits - 1) == 1 else value)
    except (ValueError, OverflowError):
        return None

"""What a heading says of its column: the name, the unit and its prefix."""

import re
from collections.abc import Callable
from dataclasses import dataclass

PREFIXES = {
    "": 1.0,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
}
PREFIX = f"[{''.join(PREFIXES)}]?"
_UNIT = re.compile(rf"({PREFIX})(?i:(v|volts?)|(a|amps?|amperes?)|(s|secs?|seconds?|sekunden?|secondes?|segundos?|秒))")
_UNIT_IN_HEADING = re.compile(r"(.*?)\s*(?:[(\[（]([^()\[\]]*)[)\]）]|(?:[/_,]| in )\s*(\S{0,2}[sVсВ]))")  # noqa: RUF001
_SPELT_OUT = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_CYRILLIC_UNITS = {"с": "s", "мс": "ms", "мкс": "us", "нс": "ns", "В": "V", "мВ": "mV"}  # noqa: RUF001


@dataclass(frozen=True)
class Column:
    index: int  # among the cells of a line
    name: str
    unit: str  # "s", "V", "A", or "" if the file gives none that we know
    scale: float  # turns its numbers into that unit
    is_unit_unknown: bool  # the file gives a unit, but none that we know
    parse: Callable[[str], float | None] | None = None  # for cells that are not plain decimal numbers
    period: int | None = None  # in seconds, of a clock that starts again each day or hour


def known_unit(text: str) -> tuple[str, float]:
    """The unit, which is s, V, A or none, and the factor of its prefix."""
    text = re.sub(r"(?ai)^(milli|micro|nano|pico)", lambda prefix: _SPELT_OUT[prefix[1].casefold()], text.strip())
    parts = _UNIT.fullmatch(_CYRILLIC_UNITS.get(text, text))
    # A capital M before a unit is more often shouting than mega.
    if not parts or parts[1] == "M":
        return "", 1.0
    return "V" if parts[2] else "A" if parts[3] else "s", PREFIXES[parts[1]]


def headed_column(index: int, name: str, unit: str) -> Column:
    name = "".join(filter(str.isprintable, name[:200]))
    if parts := _UNIT_IN_HEADING.fullmatch(name):
        inside = parts[2] or parts[3] or ""
        name, unit = (parts[1] or name, inside) if known_unit(inside)[0] else (name, unit or parts[2] or "")
    known, scale = known_unit(unit.strip("()[]") or (name if len(name) > 1 else ""))
    return Column(index, name, known, scale, is_unit_unknown=bool(unit) and not known)

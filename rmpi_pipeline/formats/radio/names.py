"""The datatype, sample rate and centre frequency that radio programs put in a raw file's name."""

import re
from pathlib import Path
from typing import NamedTuple

from rmpi_pipeline.formats.datatype import RADIO_NAMES

# The `.complex16s` family counts the bits of an I/Q pair; the others count those of one component.
RADIO_SUFFIXES = {
    **{f".{name}": datatype for name, datatype in RADIO_NAMES.items()},
    ".cfile": "cf32_le",
    ".complex": "cf32_le",
    ".complex16u": "cu8",
    ".complex16s": "ci8",
    ".complex32u": "cu16_le",
    ".complex32s": "ci16_le",
}

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc")
# rtl_433 marks a frequency with M or a unit of hertz, and a rate with k or a unit of samples per second.
_QUANTITY = re.compile(r"(?<![a-z\d])(\d{1,12}(?:\.\d+)?)([kmg]?)(hz|sps|)(?![a-z\d])")
_PREFIXES = {"": "", "k": "e3", "m": "e6", "g": "e9"}


class Stated(NamedTuple):
    datatype: str | None
    sample_rate: float | None
    centre_frequency: float | None


def stated_in_name(path: Path) -> Stated:
    """As in gqrx_20240101_120000_433920000_125000_fc.raw, or rtl_433's g001_433.92M_250k.cu8."""
    name = path.name.lower()
    datatype = RADIO_SUFFIXES.get(path.suffix.lower())
    if gqrx := _GQRX.search(name):
        return Stated(datatype or "cf32_le", float(gqrx[2]) or None, float(gqrx[1]))
    named = {RADIO_NAMES[word] for word in re.split(r"[\W_]", name) if word in RADIO_NAMES}
    if name.endswith((".am.s16", ".fm.s16")):
        named = {"ri16_le"}
    datatype = datatype or (named.pop() if len(named) == 1 else None)
    rates, frequencies = set(), set()
    for number, prefix, unit in _QUANTITY.findall(name):
        # In the name of a file that is not a radio's, 10k may as well be a resistor or a count.
        if unit == "sps" or (datatype and not unit and prefix == "k"):
            rates.add(float(number + _PREFIXES[prefix]))
        elif datatype and (unit or prefix == "m"):
            frequencies.add(float(number + _PREFIXES[prefix]))
    return Stated(datatype, *(values.pop() or None if len(values) == 1 else None for values in (rates, frequencies)))

"""Fields of the 240-byte trace header that SEG-Y and SU share."""

import re
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy.samples import Order, pack, unpack

HEADER_BYTES = 240


class Key(NamedTuple):
    """A numeric field. `byte` counts from 1, as the standard does."""

    name: str
    byte: int
    size: int = 4
    kind: str = "i"

    def get(self, records: np.ndarray, order: Order) -> np.ndarray:
        """The field of each row of bytes."""
        field = unpack(records[:, self.byte - 1 : self.byte - 1 + self.size], self.kind, self.size, order)
        return field[:, 0].astype(float if self.kind == "f" else np.int64)

    def put(self, records: np.ndarray, order: Order, values: object, rows: np.ndarray | slice = slice(None)) -> None:
        field = np.array(values, float, ndmin=1).reshape(-1, 1)
        if self.kind != "f":
            limits = np.iinfo(f"{self.kind}{self.size}")
            field = np.clip(np.rint(field), limits.min, np.nextafter(limits.max + 1.0, 0) // 1)
        records[rows, self.byte - 1 : self.byte - 1 + self.size] = pack(field, self.kind, self.size, order)


LINE_SEQUENCE = Key("tracl", 1)
FILE_SEQUENCE = Key("tracr", 5)
FIELD_RECORD = Key("ffid", 9)
CHANNEL = Key("channel", 13)
SOURCE_POINT = Key("ep", 17)
CDP = Key("cdp", 21)
CDP_TRACE = Key("cdpt", 25)
TRACE_CODE = Key("trid", 29, 2)
OFFSET = Key("offset", 37)
ELEVATION_SCALAR = Key("scalel", 69, 2)
COORDINATE_SCALAR = Key("scalco", 71, 2)
SOURCE_X, SOURCE_Y, GROUP_X, GROUP_Y = Key("sx", 73), Key("sy", 77), Key("gx", 81), Key("gy", 85)
COORDINATE_UNITS = Key("counit", 89, 2)
STATICS = Key("sstat", 99, 2), Key("gstat", 101, 2), Key("tstat", 103, 2)
DELAY = Key("delrt", 109, 2)
SAMPLES = Key("ns", 115, 2, "u")
INTERVAL = Key("dt", 117, 2, "u")
WEIGHTING = Key("trwf", 169, 2)
CDP_X, CDP_Y = Key("cdpx", 181), Key("cdpy", 185)
INLINE, CROSSLINE = Key("inline", 189), Key("crossline", 193)
SHOT_POINT = Key("sp", 197)
TIME_SCALAR = Key("scaltime", 215, 2)

HEIGHTS = tuple(Key("height", byte) for byte in range(41, 69, 4))
COORDINATES = (SOURCE_X, SOURCE_Y, GROUP_X, GROUP_Y, CDP_X, CDP_Y)
SCALARS = dict.fromkeys(HEIGHTS, ELEVATION_SCALAR) | dict.fromkeys(COORDINATES, COORDINATE_SCALAR)
# Revision 2's first header extension repeats these as unscaled doubles, which count wherever they are not zero.
EXTENDED = {
    key: Key(key.name, HEADER_BYTES + byte, 8, "f")
    for key, byte in zip(
        (*HEIGHTS, *COORDINATES, OFFSET), (33, 49, 57, 65, 73, 81, 89, 97, 105, 113, 121, 161, 169, 129), strict=True
    )
}

LIVE_CODE, DEAD_CODE, DUMMY_CODE = 1, 2, 3
AUXILIARY_CODES = (4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21)  # time breaks, sweeps, signatures and the like

_NAMED = (
    *(INLINE, CROSSLINE, CDP, OFFSET, FIELD_RECORD, CHANNEL, SOURCE_POINT, CDP_TRACE, SHOT_POINT),
    *(SOURCE_X, SOURCE_Y, GROUP_X, GROUP_Y, CDP_X, CDP_Y, LINE_SEQUENCE, FILE_SEQUENCE),
)
_ALIASES = {"iline": INLINE, "xline": CROSSLINE, "fldr": FIELD_RECORD, "shot": FIELD_RECORD, "tracf": CHANNEL}

# The bytes of each field in turn. The two formats part ways after byte 180.
_SHARED_SIZES = [4] * 7 + [2] * 4 + [4] * 8 + [2] * 2 + [4] * 4 + [2] * 46
_SU_SIZES = _SHARED_SIZES + [4] * 7 + [2] * 16
_SEGY_SIZES = _SHARED_SIZES + [4] * 5 + [2, 2, 4] + [2] * 8 + [4, 2, 2] + [1] * 8


def parse_key(text: str | int) -> Key:
    """A key by name, or by its first byte and optionally its size: `189`, `115:2`."""
    word = str(text).strip().lower()
    for key in _NAMED:
        if word in (key.name, str(key.byte), f"{key.byte}:4"):
            return key
    if word in _ALIASES:
        return _ALIASES[word]
    if match := re.fullmatch(r"([1-9]\d{0,2})(?::([24]))?", word):
        byte, size = int(match[1]), int(match[2] or 4)
        if byte + size - 1 <= HEADER_BYTES:
            return Key(f"byte_{byte}", byte, size)
    names = ", ".join(key.name for key in _NAMED)
    raise InputError(f"{text!r} is not a header key; give a byte such as 189 or 115:2, or one of {names}")


def to_big_endian(headers: np.ndarray, order: Order, is_su: bool) -> np.ndarray:
    """A copy of the first 240 bytes of each row."""
    if order != "little":
        places = np.arange(HEADER_BYTES)
        return headers[:, places ^ ((order == "pair-swapped") & (places < 232))].copy()  # the rest is text
    sizes = _SU_SIZES if is_su else _SEGY_SIZES
    ends = np.cumsum(sizes)
    return headers[:, [end - 1 - place for end, size in zip(ends, sizes, strict=True) for place in range(size)]]


def scale_of(scalars: np.ndarray) -> np.ndarray:
    """A positive scalar multiplies, a negative one divides, and zero means 1."""
    size = np.maximum(abs(scalars), 1).astype(float)
    return np.where(scalars < 0, 1 / size, size)

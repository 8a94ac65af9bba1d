"""Stored codes turned into measurements, by the scale, offset and fill values that their file states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, joined_levels
from rmpi_pipeline.formats.datatype import float_type
from rmpi_pipeline.formats.derived import Derived

# Names of (scale, offset, zero code) in value = (code - zero code) * scale + offset, without case or punctuation.
_CF = ("scalefactor", "addoffset", "")
_CONVENTIONS = (
    _CF,
    ("yinc", "yorg", "yreference"),  # Keysight
    ("yincrement", "yorigin", "yreference"),
    ("ymult", "yzero", "yoff"),  # Tektronix
    ("verticalgain", "verticaloffset", ""),  # LeCroy, which subtracts its offset
    ("conversion", "offset", ""),  # Neurodata Without Borders
    ("scalefactor", "offset", ""),
    ("scale", "offset", ""),
    ("slope", "intercept", ""),
)
_FILLS = ("fillvalue", "missingvalue")
_UNCLEAR = ("gain", "offset")  # A gain may multiply or divide, and an offset may count codes, volts or seconds.
SCALING_KEYS = {*(key for keys in _CONVENTIONS for key in keys if key), *_FILLS, *_UNCLEAR}
SCALING_KEYS |= {"validmin", "validmax", "validrange", "unsigned"}


class Scaled(Derived):
    """value = code * scale + offset, and NaN for a code that is one of `fills` or lies outside `valid`.

    `scale` and `offset` are numbers, or have one for each column.
    """

    def __init__(
        self,
        source: Capture,
        scale: Any,
        offset: Any,
        fills: Sequence[float] = (),
        valid: tuple[float, float] = (-np.inf, np.inf),
        is_unsigned: bool = False,
    ) -> None:
        super().__init__(source)
        self.scale, self.offset = np.ravel(scale).astype(float), np.ravel(offset).astype(float)
        if {self.scale.size, self.offset.size} - {1, source.width} or not (
            np.isfinite([*self.scale, *self.offset]).all() and self.scale.all()
        ):
            raise InputError(
                f"{source.label}: its scale or offset is zero, not a number, or not one for each channel; "
                "save the file again, or save the measurements in volts"
            )
        self.fills, self.valid = fills, valid
        self.modulus = 2.0**source.word.bits if is_unsigned and source.word and source.word.is_signed else 0.0
        if self.modulus or (self.scale != 1).any() or self.offset.any():
            self.word, self.dtype = None, float_type(np.dtype(float), source.is_complex)
        levels = (0, self.modulus - 1) if self.modulus else source.clip_levels
        if levels and np.ndim(levels) == 1:
            ends = np.sort(np.array(levels, float)[:, None] * self.scale + self.offset, axis=0)
            self.clip_levels = joined_levels([(low, high) for low, high in ends.T.tolist()])

    def _read(self, start: int, stop: int) -> np.ndarray:
        codes = self.source.read(start, stop)
        with np.errstate(all="ignore"):
            is_lost = np.isin(codes, np.array(self.fills, codes.dtype))
            values = codes.astype(self.dtype, copy=False)
            if self.modulus:
                values %= self.modulus
            if np.isfinite(self.valid).any():
                is_lost |= (values.real < self.valid[0]) | (values.real > self.valid[1])
            values *= self.scale
            values += self.offset * (1 + 1j) if self.is_complex else self.offset
        values[is_lost] = np.nan
        return values

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "scale": self.scale.tolist(), "offset": self.offset.tolist()}


def as_stated(capture: Capture, stated: Mapping[str, Any]) -> Capture:
    """Applies whichever of `SCALING_KEYS` a file states for an array."""
    numbers = {key: np.ravel(value).real for key, value in stated.items() if not isinstance(value, str)}
    scale: Any = 1.0
    offset: Any = 0.0
    # Instruments keep their scale beside floats that are volts already. Only the CF conventions pack floats too.
    conventions = [keys for keys in (_CONVENTIONS if capture.word else [_CF]) if keys[0] in numbers]
    if conventions or "addoffset" in numbers:
        keys = max(conventions or [_CF], key=lambda keys: keys[1] in numbers)
        scale, offset, zero = (numbers.get(key, default) for key, default in zip(keys, (1.0, 0.0, 0.0), strict=True))
        offset = (-offset if keys[1] == "verticaloffset" else offset) - zero * np.asarray(scale, float)
    elif capture.word and (unclear := [key for key in _UNCLEAR if key in numbers and numbers[key].any()]):
        warn(
            f"{capture.label}: states {' and '.join(unclear)} by no convention that we know, so its codes are read as "
            "they are; give any gain and offset in the device file"
        )
    fills = [float(value) for key in _FILLS for value in numbers.get(key, ()) if np.isfinite(value)]
    limits = numbers.get("validrange", (-np.inf, np.inf))
    valid = float(numbers.get("validmin", limits)[0]), float(numbers.get("validmax", limits)[-1])
    is_unsigned = str(stated.get("unsigned")).lower() == "true"
    if is_unsigned and capture.word:
        valid = valid[0], valid[1] % 2**capture.word.bits if valid[1] < 0 else valid[1]
    # Some files give the range of packed integers in unpacked units, which shows in its being floats.
    if capture.word and conventions and any(numbers[key].dtype.kind == "f" for key in numbers if "valid" in key):
        valid = (-np.inf, np.inf)
    if fills or is_unsigned or np.isfinite(valid).any() or np.any(scale != 1) or np.any(offset):
        return Scaled(capture, scale, offset, fills, valid, is_unsigned)
    return capture

"""The permuted, subsampled Hadamard transform, read as signed coefficients or as sums of lit samples."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.schema import BlockSize, FileDevice, Fraction, Positive, Table
from rmpi_pipeline.hardware.shapes import ShapedKeys
from rmpi_pipeline.hardware.tables import frozen, index_list
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.hadamard import Hadamard, HadamardSensing
from rmpi_pipeline.operators.readings import Readings, ReadOut
from rmpi_pipeline.operators.sensing import Sensing
from rmpi_pipeline.randomness import Purpose, RandomSequence

_FEWEST_TELLING_READINGS = 16
_ONE_SIGN = 0.95  # the share of readings with one sign, which signed coefficients do not reach
_STEADY_PAIRS = 0.25  # the spread of pairs' sums over that of their differences, which is 1 for unrelated readings


class HadamardKeys(ShapedKeys, frozen=True, kw_only=True):
    nyquist_rate: Positive | None = None
    block_size: BlockSize | None = None
    rows: Table = None
    permutation: Table = None
    fraction: Fraction | None = None
    keep_mean: bool | None = None
    order: Literal["walsh", "sylvester", "cake-cutting"] | None = None
    readings: Literal["signed", "pairs", "binary"] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class HadamardDevice(FileDevice):
    """y[b] = (H @ x[b * block_size + permutation])[rows] / sqrt(block_size), with H in Sylvester order.

    Under "binary" readings H is replaced by (1 + H) / 2, with no division; "pairs" follows each with (1 - H) / 2.
    """

    kind, keys = "hadamard", HadamardKeys
    tables: ClassVar = {"rows": {}, "permutation": {}}

    rows: np.ndarray = field(repr=False)  # int64, in the order of the capture's columns
    permutation: np.ndarray = field(repr=False)  # int64 (block_size,)
    readings: str = "signed"

    @classmethod
    def build(cls, keys: HadamardKeys, source: object) -> Self:
        size = keys.size_of_block(keys.block_size, source)
        if size is None or (keys.shape is None and keys.nyquist_rate is None):
            name = "block_size" if keys.nyquist_rate else "nyquist_rate"
            raise InputError(f"{source}: the key {name!r} is missing; give it, or the shape of a picture")
        if size & (size - 1) and keys.shape:
            raise InputError(f"{source}: shape {keys.shape} does not suit Hadamard patterns; give powers of two")
        if size & (size - 1):
            raise InputError(f"{source}: block_size = {size} is not a power of two; try {1 << size.bit_length()}")
        rows, readings = frozen(_rows(keys, size, source), np.int64), keys.readings or "signed"
        if readings == "binary" and rows.all():
            remedy = "add keep_mean = true" if keys.rows is None else "list it in rows, and measure it"
            raise InputError(f'{source}: readings = "binary" needs row 0, with every sample lit; {remedy}')
        if keys.permutation is not None:
            permutation = index_list(keys.permutation, size, f"{source}: permutation")
            if len(permutation) != size:
                raise InputError(f"{source}: permutation has {len(permutation)} entries; give all {size} of the block")
        elif keys.seed is not None:
            permutation = frozen(RandomSequence(keys.seed, Purpose.PERMUTATION).permutation(size), np.int64)
        else:
            permutation = frozen(np.arange(size), np.int64)
        return cls(
            nyquist_rate=keys.nyquist_rate or 1.0,
            block_size=size,
            full_scale=keys.full_scale,
            width=len(rows) * (1 + (readings == "pairs")),
            rows=rows,
            permutation=permutation,
            readings=readings,
            _fields=keys.given(rows=rows, permutation=permutation),
            **keys.shapes(),
        )

    def operator(self, rows: int, first_row: int = 0) -> Operator:
        readings = self._coefficients[1]
        return ReadOut(_operator(self, rows), readings) if readings else _operator(self, rows)

    def sensing(self, measurements: np.ndarray, first_row: int, dtype: np.dtype) -> Sensing:
        if not (readings := self._coefficients[1]):
            return HadamardSensing(measurements, _operator(self, 1), dtype)
        signed = readings.coefficients(measurements)
        return readings.describe_noise(HadamardSensing(signed, _operator(self, 1), dtype), measurements, signed)

    def require_fit(self, rows: int, is_complex: bool) -> None:
        """It takes real and complex signals, and keeps no table."""

    def doubts(self, rows: np.ndarray) -> list[str]:
        if self.readings != "signed" or self.width < _FEWEST_TELLING_READINGS or rows.dtype.kind == "c":
            return []
        one_sign = np.maximum((rows > 0).mean(axis=1), (rows < 0).mean(axis=1))
        if one_sign.min() < _ONE_SIGN:
            return []
        first, second = rows[:, 2:-1:2].astype(float), rows[:, 3::2]
        is_paired = (first + second).std(axis=1).sum() < _STEADY_PAIRS * (first - second).std(axis=1).sum()
        seen, key = ("patterns and their complements", "pairs") if is_paired else ("0/1 patterns", "binary")
        return [
            f"the measurements have one sign, like a photodiode's sums under {seen}, so the result and its "
            f'estimated SNR mean nothing; if they are such sums, set readings = "{key}" in the device file'
        ]

    def remedy_for_width(self, width: int) -> str | None:
        if self.readings != "pairs" and width == 2 * self.width:
            return 'if each pattern is followed by its complement, set readings = "pairs" in the device file'
        if self.readings == "pairs" and 2 * width == self.width:
            return 'if no complements were shown, set readings = "binary" or "signed" in the device file'
        return super().remedy_for_width(width)

    def patterns(self, start: int, stop: int) -> np.ndarray:
        """int8: +1 and -1 for signed readings, or else 1 where a sample is lit and 0 where it is not."""
        shown = np.arange(start, stop)
        row, is_complement = np.divmod(shown, 1 + (self.readings == "pairs"))
        is_dark = (np.bitwise_count(self.rows[row, None] & np.argsort(self.permutation)) + is_complement[:, None]) % 2
        return (1 - is_dark * (2 if self.readings == "signed" else 1)).astype(np.int8)

    @functools.cached_property
    def _coefficients(self) -> tuple[np.ndarray, Readings | None]:
        """The distinct rows that the readings reveal, and how they do, unless they are those rows themselves."""
        if self.readings == "signed":
            distinct, index = np.unique(self.rows, return_inverse=True)
            return (self.rows, None) if len(distinct) == len(self.rows) else (distinct, Readings.repeats(index))
        distinct, half = np.union1d(self.rows, [0]), math.sqrt(self.block_size) / 2
        gains = [half, -half] if self.readings == "pairs" else [half]
        index = np.repeat(np.searchsorted(distinct, self.rows), len(gains))
        return distinct, Readings(index, np.tile(gains, len(self.rows)), half)

    def _model(self) -> tuple[Any, ...]:
        return (self.rows, self.permutation, *[self.readings] * (self.readings != "signed"))


def _rows(keys: HadamardKeys, size: int, source: object) -> np.ndarray:
    if keys.keep_mean is not None and (keys.rows is not None or keys.order):
        raise InputError(f"{source}: keep_mean is for rows drawn from a seed; remove it")
    if keys.rows is not None and keys.fraction is None and keys.order is None:
        label = f"{source}: rows, for shape {keys.shape}" if keys.shape else f"{source}: rows"
        return index_list(keys.rows, size, label, repeats=True)
    if keys.rows is not None or keys.fraction is None or (keys.seed is None and keys.order is None):
        raise InputError(
            f"{source}: the rows must be given in one way; give either rows, or a fraction with a seed or an order"
        )
    count = max(1, int(keys.fraction * size + 0.5))
    if keys.order:
        return _ordered(keys.order, keys.shape or [size])[:count]
    drawn = RandomSequence(keys.seed or 0, Purpose.ROWS).permutation(size)[:count]
    if keys.keep_mean and drawn.all():
        drawn[-1] = 0
    return np.sort(drawn)


def _ordered(order: str, shape: list[int]) -> np.ndarray:
    """Every row: by its number, by the sign changes along it, or by the count of pieces in its pattern."""
    size = math.prod(shape)
    if order == "sylvester":
        return np.arange(size)
    pieces = [_sign_changes(length) + 1 for length in ([size] if order == "walsh" else shape)]
    return np.argsort(functools.reduce(np.multiply.outer, pieces).ravel(), kind="stable")


def _sign_changes(size: int) -> np.ndarray:
    """Of each row of Sylvester's matrix. Doubling a row adds one at the join, if the signs there differ."""
    changes = np.zeros(1, np.int64)
    while len(changes) < size:
        changes = np.r_[2 * changes + changes % 2, 2 * changes + 1 - changes % 2]
    return changes


@functools.lru_cache(maxsize=4)
def _operator(device: HadamardDevice, rows: int) -> Hadamard:
    return Hadamard(device._coefficients[0], device.permutation, rows)

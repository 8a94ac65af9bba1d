"""The permuted, subsampled Hadamard transform."""

import functools
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.schema import BlockSize, DeviceKeys, FileDevice, Fraction, Positive, Table
from rmpi_pipeline.hardware.tables import frozen, index_list
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.hadamard import Hadamard, HadamardSensing
from rmpi_pipeline.operators.sensing import Sensing
from rmpi_pipeline.randomness import Purpose, RandomSequence


class HadamardKeys(DeviceKeys, frozen=True, kw_only=True):
    nyquist_rate: Positive
    block_size: BlockSize
    rows: Table = None
    permutation: Table = None
    fraction: Fraction | None = None
    keep_mean: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class HadamardDevice(FileDevice):
    """y[b] = (H @ x[b * block_size + permutation])[rows] / sqrt(block_size), with H in Sylvester order."""

    kind, keys = "hadamard", HadamardKeys
    tables: ClassVar = {"rows": {}, "permutation": {}}

    rows: np.ndarray = field(repr=False)  # int64, in the order of the capture's columns
    permutation: np.ndarray = field(repr=False)  # int64 (block_size,)

    @classmethod
    def build(cls, keys: HadamardKeys, source: object) -> Self:
        size = keys.block_size
        if size & (size - 1):
            raise InputError(f"{source}: block_size = {size} is not a power of two; try {1 << size.bit_length()}")
        if keys.rows is not None and keys.fraction is None:
            if keys.keep_mean is not None:
                raise InputError(f"{source}: keep_mean is for rows drawn from a seed; remove it, and list row 0")
            rows = index_list(keys.rows, size, f"{source}: rows")
        elif keys.rows is None and keys.fraction is not None and keys.seed is not None:
            rows = frozen(_seeded_rows(size, keys.fraction, keys.seed, bool(keys.keep_mean)), np.int64)
        else:
            raise InputError(f"{source}: the rows need one source; give either rows, or a seed and a fraction")
        if keys.permutation is not None:
            permutation = index_list(keys.permutation, size, f"{source}: permutation")
            if len(permutation) != size:
                raise InputError(f"{source}: permutation has {len(permutation)} entries; give all {size} of the block")
        elif keys.seed is not None:
            permutation = frozen(RandomSequence(keys.seed, Purpose.PERMUTATION).permutation(size), np.int64)
        else:
            raise InputError(f"{source}: the permutation is missing; give permutation or a seed")
        return cls(
            nyquist_rate=keys.nyquist_rate,
            block_size=size,
            full_scale=keys.full_scale,
            width=len(rows),
            rows=rows,
            permutation=permutation,
            _fields=keys.given(rows=rows, permutation=permutation),
        )

    def operator(self, rows: int, first_row: int = 0) -> Operator:
        return _operator(self, rows)

    def sensing(self, measurements: np.ndarray, first_row: int, dtype: np.dtype) -> Sensing:
        return HadamardSensing(measurements, _operator(self, 1), dtype)

    def _model(self) -> tuple[Any, ...]:
        return (self.rows, self.permutation)


def _seeded_rows(size: int, fraction: float, seed: int, keep_mean: bool) -> np.ndarray:
    """With `keep_mean`, row 0 takes the place of the last row drawn, unless it was drawn itself."""
    drawn = RandomSequence(seed, Purpose.ROWS).permutation(size)[: max(1, int(fraction * size + 0.5))]
    if keep_mean and drawn.all():
        drawn[-1] = 0
    return np.sort(drawn)


@functools.lru_cache(maxsize=4)
def _operator(device: HadamardDevice, rows: int) -> Hadamard:
    return Hadamard(device.rows, device.permutation, rows)

"""The permuted, subsampled Hadamard transform."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.base import BaseDevice, given_fields
from rmpi_pipeline.hardware.randomness import Purpose, RandomSequence
from rmpi_pipeline.hardware.schema import HadamardFile
from rmpi_pipeline.hardware.tables import frozen, index_list


@dataclass(frozen=True, eq=False, kw_only=True)
class HadamardDevice(BaseDevice):
    """y[b] = (H @ x[b * block_size + permutation])[rows] / sqrt(block_size), with H in Sylvester order."""

    kind: ClassVar[Literal["hadamard"]] = "hadamard"
    rows: np.ndarray = field(repr=False)  # int64, in the order of the capture's columns
    permutation: np.ndarray = field(repr=False)  # int64 (block_size,)

    @property
    def width(self) -> int:
        return len(self.rows)

    def _model(self) -> tuple[Any, ...]:
        return (self.rows, self.permutation)


def build_hadamard(keys: HadamardFile, source: object) -> HadamardDevice:
    size = keys.block_size
    if size & (size - 1):
        raise InputError(f"{source}: block_size = {size} is not a power of two; try {1 << size.bit_length()}")
    if keys.rows is not None and keys.fraction is None:
        rows = index_list(keys.rows, size, f"{source}: rows")
    elif keys.rows is None and keys.fraction is not None and keys.seed is not None:
        rows = frozen(RandomSequence(keys.seed, Purpose.ROWS).subset(size, keys.fraction), np.int64)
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
    return HadamardDevice(
        nyquist_rate=keys.nyquist_rate,
        block_size=size,
        full_scale=keys.full_scale,
        rows=rows,
        permutation=permutation,
        _fields=given_fields(keys, rows=rows, permutation=permutation),
    )

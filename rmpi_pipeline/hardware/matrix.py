"""Any matrix, applied to every block."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.schema import FileDevice, Positive, Table
from rmpi_pipeline.hardware.shapes import ShapedKeys
from rmpi_pipeline.hardware.tables import frozen
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.matrix import Blockwise, Matrix

MAX_WIDTH, MAX_ENTRIES = 1 << 13, 1 << 26


class MatrixKeys(ShapedKeys, frozen=True, kw_only=True):
    nyquist_rate: Positive = 1.0
    block_size: int | None = None
    matrix: Table


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixDevice(FileDevice):
    """y[b] = matrix @ x[b * block_size : (b + 1) * block_size]."""

    kind, keys = "matrix", MatrixKeys
    tables: ClassVar = {"matrix": {"most_entries": MAX_ENTRIES, "kinds": "biufc"}}

    matrix: np.ndarray = field(repr=False)  # float64 or complex128 (width, block_size)

    @classmethod
    def build(cls, keys: MatrixKeys, source: object) -> Self:
        if keys.matrix is None or keys.matrix.ndim != 2 or len(keys.matrix) > MAX_WIDTH:
            raise InputError(
                f"{source}: matrix has shape {np.shape(keys.matrix)}; give one row for each measurement, "
                f"at most {MAX_WIDTH:,}, and one column for each sample of a block"
            )
        matrix = frozen(keys.matrix, complex if keys.matrix.dtype.kind == "c" else float)
        width, size = matrix.shape
        if keys.block_size not in (None, size):
            raise InputError(
                f"{source}: block_size is {keys.block_size}, and matrix has {size} columns; make them agree"
            )
        if keys.size_of_block(None, source) not in (None, size):
            raise InputError(
                f"{source}: shape {keys.shape} does not match the {size} columns of matrix; make them agree"
            )
        if not 1e-100 < (peak := max(abs(row).max() for row in matrix)) < 1e100:
            raise InputError(f"{source}: the largest entry of matrix is {peak:g}; give the device's patterns, near 1")
        return cls(
            nyquist_rate=keys.nyquist_rate,
            block_size=size,
            width=width,
            full_scale=keys.full_scale,
            matrix=matrix,
            _fields=keys.given(matrix=matrix),
            **keys.shapes(),
        )

    def operator(self, rows: int, first_row: int = 0) -> Operator:
        return Blockwise(Matrix(self.matrix), rows)

    def patterns(self, start: int, stop: int) -> np.ndarray:
        return self.matrix[start:stop]

    def _model(self) -> tuple[Any, ...]:
        return (self.matrix,)

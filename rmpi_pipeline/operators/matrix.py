"""Operators held as numbers: a dense or sparse matrix, a diagonal, and one operator repeated along a signal."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import EitherPrecision, Operator, as_inexact


class Matrix(Operator):
    """A 2-D array or a SciPy sparse matrix."""

    def __init__(self, matrix: Any) -> None:
        self.is_sparse = hasattr(matrix, "tocsc")
        if np.ndim(matrix) != 2 or 0 in np.shape(matrix):
            raise InputError(f"the matrix has shape {np.shape(matrix)}; give a 2-D array that is not empty")
        if self.is_sparse:
            matrix = matrix.tocsc()
            self.matrix = matrix.astype(as_inexact(matrix.data).dtype, copy=False)
        else:
            self.matrix = as_inexact(matrix)
            if not (self.matrix.flags.c_contiguous or self.matrix.flags.f_contiguous):
                self.matrix = np.ascontiguousarray(self.matrix)
        super().__init__(self.matrix.shape[1], self.matrix.shape[0])
        self._entries = EitherPrecision(self.matrix)
        self._transposed = EitherPrecision(self.matrix.T)
        if self.matrix.dtype.kind == "c":
            self.input_field = self.output_field = "complex"

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return _product(self._entries.like(x), x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return _product(self._transposed.like(y), y.conj()).conj()


def _product(matrix: Any, vector: np.ndarray) -> np.ndarray:
    if vector.dtype == matrix.dtype:
        return matrix @ vector
    # NumPy would make a complex copy of a real matrix at every call.
    return matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy())


class Blockwise(Operator):
    """Applies one operator to each of `blocks` consecutive blocks of a signal. The output is (blocks, width)."""

    def __init__(self, block: Operator, blocks: int) -> None:
        super().__init__(blocks * math.prod(block.input_shape), (blocks, math.prod(block.output_shape)))
        self._block, self.orthonormal_rows, self.norm_bound = block, block.orthonormal_rows, block.norm_bound
        self.input_field, self.output_field = block.input_field, block.output_field

    def _forward(self, x: np.ndarray) -> np.ndarray:
        block, pieces = self._block, x.reshape(self.output_shape[0], -1)
        if type(block) is Matrix:  # all the blocks in one product
            return block._forward(pieces.T).T.copy()
        return np.stack([block.forward(piece.reshape(block.input_shape)).ravel() for piece in pieces])

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        block = self._block
        if type(block) is Matrix:
            return block._adjoint(y.T).T.ravel()
        return np.concatenate([block.adjoint(row.reshape(block.output_shape)).ravel() for row in y])


class Diagonal(Operator):
    """Multiplies each entry by its own factor."""

    def __init__(self, factors: ArrayLike) -> None:
        values = as_inexact(factors)
        super().__init__(values.shape, values.shape)
        self._factors = EitherPrecision(values)
        self.norm_bound = float(abs(values).max())
        if values.dtype.kind == "c":
            self.input_field = self.output_field = "complex"

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._factors.like(x) * x

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._factors.like(y).conj() * y

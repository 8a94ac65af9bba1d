"""Rows of the Walsh-Hadamard transform of permuted blocks."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels import hadamard
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.mask import SubsetSensing, distinct_indices
from rmpi_pipeline.operators.sensing import Step, shortest_cell


class Hadamard(Operator):
    """Chosen coefficients of a scrambled Walsh-Hadamard transform.

    For each block b, `y[b] = (H x[b * size + permutation])[rows] / sqrt(size)`, with H in Sylvester order.
    """

    orthonormal_rows = True

    def __init__(self, rows: ArrayLike, permutation: ArrayLike, blocks: int = 1) -> None:
        size = np.size(permutation)
        if size & (size - 1):
            raise InputError(f"the permutation has {size} entries; a Hadamard block needs a power of two")
        self._permutation, self._rows = (
            distinct_indices(permutation, size).astype(np.int32),
            distinct_indices(rows, size),
        )
        self._inverse, self._scale = np.empty(size, np.int32), 1 / math.sqrt(size)
        self._inverse[self._permutation] = np.arange(size)
        super().__init__(blocks * size, (blocks, len(self._rows)))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        shuffled = x.reshape(self.output_shape[0], -1).take(self._permutation, axis=1)
        return hadamard.walsh_hadamard(shuffled).take(self._rows, axis=1) * self._scale

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros((len(y), len(self._permutation)), y.dtype)
        spectrum[:, self._rows] = y * self._scale
        return hadamard.walsh_hadamard(spectrum).take(self._inverse, axis=1).ravel()


class HadamardSensing(SubsetSensing):
    """The same products as `Hadamard`, with the permutation fused into the transform."""

    def __init__(self, measurements: np.ndarray, operator: Hadamard, dtype: np.dtype) -> None:
        self._operator, size = operator, len(operator._permutation)
        self.cell = max(size, 1 << (shortest_cell(size, *measurements.shape) - 1).bit_length())
        self.essential = operator._rows == 0  # no other row says anything about the block's mean
        super().__init__(measurements, size, operator._rows, dtype)

    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step:
        size = self.block_size
        return hadamard.forward.bind(x, values, self._operator._permutation, size, self.samples // size)

    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step:
        size = self.block_size
        return hadamard.adjoint.bind(x, values, self._operator._inverse, size, self.samples // size)

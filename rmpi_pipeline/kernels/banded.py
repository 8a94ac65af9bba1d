"""Whitening by the Cholesky factor L of a banded Gram matrix."""

import functools

import numpy as np

from rmpi_pipeline.kernels.compiled import LANES, Kernel, aligned
from rmpi_pipeline.kernels.plain import DEPENDENT
from rmpi_pipeline.kernels.sweep import substitute

_factorise = Kernel("rmpi", "factorise_band")
_lower_triangle = functools.lru_cache(maxsize=1)(np.tril_indices)


def plain_factorise(band: np.ndarray, size: int, width: int) -> None:
    """Cholesky in place, a column at a time. The column of a dependent row becomes zero."""
    least = DEPENDENT * band[:, -1]
    for column in range(size):
        below = np.arange(min(width, size - column))
        values = band[column + below, width - 1 - below]
        values = values / np.sqrt(values[0]) if values[0] > least[column] else 0 * values
        band[column + below, width - 1 - below] = values
        i, j = _lower_triangle(len(below) - 1)
        band[column + 1 + i, width - 1 - i + j] -= values[1 + i] * values[1 + j]


class BandedWhitener:
    """`band[i, -1 - d]` is the Gram matrix at (i, i - d), and its length a whole number of vectors.

    Dependent rows, zero ones among them, are dropped: they whiten to zero.
    """

    def __init__(self, band: np.ndarray, dtype: np.dtype) -> None:
        factor = np.array(band, np.float64, order="C")
        size, width = factor.shape
        (_factorise if _factorise.is_available else plain_factorise)(factor, size, width)
        self.pivots = factor[:, -1].copy()
        self.independent = self.pivots > 0
        factor[~self.independent] = np.eye(1, width, width - 1)

        self._count, self._depth = size // LANES, (width + LANES - 2) // LANES + 1
        back, row, column = np.ogrid[: self._depth, :LANES, :LANES]
        distance = LANES * back + row - column
        inside = (distance >= 0) & (distance < width)
        tiles = factor.reshape(-1, LANES, width)[:, row, np.where(inside, width - 1 - distance, 0)] * inside
        inverse = np.linalg.inv(tiles[:, :1]) * self.independent.reshape(-1, 1, LANES, 1)
        below = np.zeros_like(tiles)
        for step in range(1, min(self._depth, self._count)):
            below[:-step, step] = tiles[step:, step]
        forward, backward = -inverse @ tiles, -below @ inverse
        forward[:, :1] = backward[:, :1] = inverse
        # The kernel multiplies a row of values by each tile, so the forward tiles are stored transposed.
        self._tiles = {1: aligned(forward.swapaxes(2, 3), dtype), -1: aligned(backward, dtype)}

    def solve(self, values: np.ndarray, transposed: bool = False) -> None:
        """Replaces `values` by L^-1 values, or by L^-T values."""
        direction = -1 if transposed else 1
        substitute(values, self._tiles[direction], self._count, self._depth, direction)

"""Whitening by the Cholesky factor L of a banded Gram matrix."""

import functools
from collections.abc import Callable

import numpy as np

from rmpi_pipeline.kernels.cell_table import DEPENDENT
from rmpi_pipeline.kernels.compiled import LANES, Kernel, aligned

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


def plain_invert_tiles(
    factor: np.ndarray,
    pivots: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    count: int,
    depth: int,
    width: int,
) -> None:
    """Cuts the factor into square tiles, and divides each row of them by its diagonal one, as `substitute` needs."""
    back, row, column = np.ogrid[:depth, :LANES, :LANES]
    distance = LANES * back + row - column
    inside = (distance >= 0) & (distance < width)
    tiles = factor.reshape(-1, LANES, width)[:, row, np.where(inside, width - 1 - distance, 0)] * inside
    inverse = np.linalg.inv(tiles[:, :1]) * (pivots > 0).reshape(-1, 1, LANES, 1)
    below = np.zeros_like(tiles)
    for step in range(1, min(depth, count)):
        below[:-step, step] = tiles[step:, step]
    # The kernel multiplies a row of values by each tile, so the forward tiles are stored transposed.
    forward[:], backward[:] = (-inverse @ tiles).swapaxes(2, 3), -below @ inverse
    forward[:, :1], backward[:, :1] = inverse.swapaxes(2, 3), inverse


def plain_substitute(values: np.ndarray, tiles: np.ndarray, count: int, depth: int, direction: int) -> None:
    """A banded triangular solve, eight rows at a time: each becomes a sum over itself and those already solved."""
    groups = values.reshape(count, LANES)
    for number in range(count):
        row = number if direction > 0 else count - 1 - number
        back = np.arange(min(depth, number + 1))
        groups[row] = groups[row - direction * back].ravel() @ tiles[row, back].reshape(-1, LANES)


substitute = Kernel("banded", "substitute", plain_substitute)
_factorise = Kernel("banded", "factorise_band", plain_factorise, is_always_double=True)
_invert_tiles = Kernel("banded", "invert_tiles", plain_invert_tiles, is_always_double=True)


class BandedWhitener:
    """`band[i, -1 - d]` is the Gram matrix at (i, i - d), and its length a whole number of vectors.

    Dependent rows, zero ones among them, are dropped: they whiten to zero.
    """

    def __init__(self, band: np.ndarray, dtype: np.dtype) -> None:
        factor = np.array(band, np.float64, order="C")
        size, width = factor.shape
        _factorise(factor, size, width)
        self.pivots = factor[:, -1].copy()
        self.independent = self.pivots > 0
        factor[~self.independent] = np.eye(1, width, width - 1)

        self._count, self._depth = size // LANES, (width + LANES - 2) // LANES + 1
        tiles = np.zeros((2, self._count, self._depth, LANES, LANES))
        _invert_tiles(factor, self.pivots, tiles[0], tiles[1], self._count, self._depth, width)
        self._tiles = {1: aligned(tiles[0], dtype), -1: aligned(tiles[1], dtype)}

    def solve(self, values: np.ndarray, transposed: bool = False) -> None:
        """Replaces `values` by L^-1 values, or by L^-T values."""
        self.bind_solve(values, transposed)()

    def bind_solve(self, values: np.ndarray, transposed: bool = False) -> Callable[[], None]:
        direction = -1 if transposed else 1
        return substitute.bind(values, self._tiles[direction], self._count, self._depth, direction)

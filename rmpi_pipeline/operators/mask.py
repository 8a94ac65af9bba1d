"""Keeping some samples or traces."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels.compiled import whole_vectors
from rmpi_pipeline.operators.base import Operator, Shape, as_shape
from rmpi_pipeline.operators.sensing import RealSensing, Step, shortest_cell


class Mask(Operator):
    """Keeps `kept` of an array: distinct indices into the flattened array, or a boolean array.

    A boolean array may cover only the leading axes, which keeps whole traces: the output is `x[kept]`.
    """

    orthonormal_rows = True

    def __init__(self, shape: int | Sequence[int], kept: ArrayLike) -> None:
        shape, kept = as_shape(shape), np.asarray(kept)
        trailing: Shape = ()
        if kept.dtype == bool:
            if kept.shape != shape[: kept.ndim]:
                raise InputError(f"the mask has shape {kept.shape}; it must match the leading axes of {shape}")
            kept, trailing = np.flatnonzero(kept), shape[kept.ndim :]
        self._layout = (math.prod(shape) // math.prod(trailing), *trailing)
        self.kept = distinct_indices(kept, self._layout[0])
        super().__init__(shape, (len(self.kept), *trailing))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(self._layout).take(self.kept, axis=0)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        full = np.zeros(self._layout, y.dtype)
        full[self.kept] = y
        return full.reshape(self.input_shape)


class BlockMask(Operator):
    """y[b] = x[b * size + kept]."""

    orthonormal_rows = True

    def __init__(self, size: int, kept: np.ndarray, blocks: int) -> None:
        super().__init__(blocks * size, (blocks, len(kept)))
        self._size, self._kept = size, kept

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(-1, self._size).take(self._kept, axis=1)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        full = np.zeros((len(y), self._size), y.dtype)
        full[:, self._kept] = y
        return full.ravel()


class SubsetSensing(RealSensing):
    """The outputs `kept` of an orthonormal transform of each block. Every output has a slot, so none is gathered."""

    def __init__(self, measurements: np.ndarray, block_size: int, kept: np.ndarray, dtype: np.dtype) -> None:
        self._kept, self.slots = kept, self.cell
        super().__init__(measurements, block_size, dtype)

    def placed(self, values: np.ndarray) -> np.ndarray:
        slots = np.zeros(self.samples, values.dtype)
        slots[: self.rows * self.block_size].reshape(self.rows, -1)[:, self._kept] = values
        return slots.reshape(self.cells, self.slots)


class MaskSensing(SubsetSensing):
    def __init__(self, measurements: np.ndarray, block_size: int, kept: np.ndarray, dtype: np.dtype) -> None:
        self.cell = whole_vectors(shortest_cell(block_size, *measurements.shape))
        self.points = kept
        super().__init__(measurements, block_size, kept, dtype)

    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step:
        return functools.partial(np.copyto, values, x[: self.samples])

    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step:
        return functools.partial(np.add, x[: self.samples], values, x[: self.samples])


def distinct_indices(indices: ArrayLike, size: int) -> np.ndarray:
    array = np.asarray(indices)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise InputError("nothing usable is kept; give a list of at least one whole-number index")
    if array.min() < 0 or array.max() >= size or np.bincount(array.astype(np.intp)).max() > 1:
        raise InputError(f"indices repeat or are out of range; give distinct ones from 0 to {size - 1}")
    return array.astype(np.intp)

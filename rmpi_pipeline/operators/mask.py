"""Keeping some samples or traces."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator, Shape, as_shape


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


def distinct_indices(indices: ArrayLike, size: int) -> np.ndarray:
    array = np.asarray(indices)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind not in "iu":
        raise InputError("nothing usable is kept; give a list of at least one whole-number index")
    if array.min() < 0 or array.max() >= size or len(np.unique(array)) < len(array):
        raise InputError(f"indices repeat or are out of range; give distinct ones from 0 to {size - 1}")
    return array.astype(np.intp)

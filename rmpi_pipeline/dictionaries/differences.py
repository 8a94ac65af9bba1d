"""Finite differences, the analysis operator of total variation."""

import math
from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.operators.base import Operator, as_shape


class Differences(Operator):
    """Takes a signal to its forward differences along each axis, shaped `(axes, *shape)`. The last of each is 0.

    Unlike the dictionaries, it maps from the signal to the coefficients: pass it to `solve` as `analysis`.
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        shape = as_shape(shape)
        super().__init__(shape, (len(shape), *shape))
        self.norm_bound = 2 * math.sqrt(len(shape))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        differences = np.zeros(self.output_shape, x.dtype)
        for axis, along in enumerate(differences):
            signal = x.swapaxes(0, axis)
            np.subtract(signal[1:], signal[:-1], out=along.swapaxes(0, axis)[:-1])
        return differences

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(self.input_shape, y.dtype)
        for axis, along in enumerate(y):
            signal, steps = x.swapaxes(0, axis), along.swapaxes(0, axis)[:-1]
            signal[1:] += steps
            signal[:-1] -= steps
        return x

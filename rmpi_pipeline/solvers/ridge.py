"""The second regulariser, delta |x|^2 / 2, as extra rows of the operator, so that every method handles it."""

import math

import numpy as np

from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.solvers.counted import CountedOperator


class RidgeRows(Operator):
    """[A; scale I] on flat vectors, for data padded with zeros. With real data, a complex x is interleaved."""

    def __init__(self, operator: CountedOperator, data_dtype: np.dtype, strength: float) -> None:
        self._operator, self._scale = operator, math.sqrt(strength)
        self._interleaves = operator.dtype.kind == "c" and data_dtype.kind != "c"
        super().__init__(operator.columns, operator.rows + operator.columns * (2 if self._interleaves else 1))

    @property
    def real_linear(self) -> bool:
        return self._operator.operator.real_linear

    def _forward(self, x: np.ndarray) -> np.ndarray:
        extra = self._scale * x
        return np.concatenate([self._operator.forward(x), extra.view(x.real.dtype) if self._interleaves else extra])

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        extra = self._scale * y[self._operator.rows :]
        extra = extra.view(self._operator.dtype) if self._interleaves else extra
        return self._operator.adjoint(y[: self._operator.rows]) + extra

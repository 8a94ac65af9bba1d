"""A real x under a complex operator, as a real problem that every method can solve.

Each complex measurement becomes two real ones, side by side, which leaves |A x - b| as it was.
"""

import math

import numpy as np

from rmpi_pipeline.operators.base import Operator, field_dtype, known_norm
from rmpi_pipeline.operators.matrix import Matrix


def as_pairs(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, field_dtype("complex", values.dtype)).ravel().view(values.real.dtype)


def from_pairs(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).view(field_dtype("complex", values.dtype))


def on_real_values(operator: Operator, in_pairs: bool) -> Operator:
    """The operator on real x alone. `in_pairs` says that its values are complex, and are to be split."""
    if not isinstance(operator, Matrix):
        return _OnRealValues(operator, in_pairs)
    matrix = operator.matrix
    if not operator.is_sparse:
        return Matrix(np.stack([matrix.real, matrix.imag], 1).reshape(-1, matrix.shape[1]))
    import scipy.sparse

    order = np.arange(2 * matrix.shape[0]).reshape(2, -1).T.ravel()
    return Matrix(scipy.sparse.vstack([matrix.real, matrix.imag], "csr")[order])


class _OnRealValues(Operator):
    def __init__(self, operator: Operator, in_pairs: bool) -> None:
        super().__init__(operator.input_shape, math.prod(operator.output_shape) * (2 if in_pairs else 1))
        self._operator, self._in_pairs, self.norm_bound = operator, in_pairs, known_norm(operator)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        y = self._operator.forward(x)
        return as_pairs(y) if self._in_pairs else y.ravel()

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        y = from_pairs(y) if self._in_pairs else y
        return self._operator.adjoint(y.reshape(self._operator.output_shape)).real.copy()

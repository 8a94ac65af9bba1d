"""An operator as the methods see it: on flat vectors of one dtype, with its products counted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmpi_pipeline.operators.base import Operator, known_norm
from rmpi_pipeline.operators.laws import random_array
from rmpi_pipeline.operators.matrix import Matrix
from rmpi_pipeline.solvers.lanczos import lanczos
from rmpi_pipeline.solvers.vectors import norm


@dataclass
class Counts:
    """Products so far. One with some of a matrix's columns counts as that fraction of a product."""

    forward: float = 0.0
    adjoint: float = 0.0


class CountedOperator:
    def __init__(self, operator: Operator, dtype: np.dtype, counts: Counts | None = None, cost: float = 1.0) -> None:
        self.operator, self.dtype = operator, dtype
        self.rows, self.columns = math.prod(operator.output_shape), math.prod(operator.input_shape)
        self.counts, self._cost = counts or Counts(), cost
        self.orthonormal_rows = operator.orthonormal_rows
        self.matrix = operator.matrix if isinstance(operator, Matrix) else None
        self._known_columns: dict[int, np.ndarray] = {}

    def forward(self, x: np.ndarray) -> np.ndarray:
        self.counts.forward += self._cost
        return self.operator.forward(x.reshape(self.operator.input_shape)).ravel()

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        self.counts.adjoint += self._cost
        x = self.operator.adjoint(y.reshape(self.operator.output_shape))
        # A real unknown under a complex operator, for which the real part is the exact adjoint.
        return (x if self.dtype.kind == "c" else x.real).astype(self.dtype, copy=False).ravel()

    def column(self, index: int) -> np.ndarray:
        if isinstance(self.matrix, np.ndarray):
            return self.matrix[:, index].astype(self.dtype)
        if self.matrix is not None:
            return self.matrix[:, [index]].toarray().ravel().astype(self.dtype)
        if index not in self._known_columns:
            self._known_columns[index] = self.forward(np.eye(1, self.columns, index, self.dtype)[0])
        return self._known_columns[index]

    def restricted(self, indices: np.ndarray) -> "CountedOperator":
        """Some columns of a matrix."""
        assert self.matrix is not None
        if isinstance(self.matrix, np.ndarray) and self.matrix.flags.c_contiguous:
            part = self.matrix.take(indices, axis=1)
        else:
            part = self.matrix[:, indices]
        return CountedOperator(Matrix(part), self.dtype, self.counts, self._cost * len(indices) / self.columns)

    @cached_property
    def norm_squared(self) -> float:
        """The largest eigenvalue of A* A, or a little more."""
        bound = 1.0 if self.orthonormal_rows else known_norm(self.operator)
        if bound is not None:
            return bound**2
        start = random_array((self.columns,), self.dtype, np.random.default_rng(0))
        for space in lanczos(lambda x: self.adjoint(self.forward(x)), start, 60, keep_basis=False):
            error = norm(space.remainder) * abs(space.vectors[-1, -1])
            if len(space.values) >= 8 and error <= 0.01 * space.values[-1]:
                break
        return float(1.01 * space.values[-1] + error)

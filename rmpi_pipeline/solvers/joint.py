"""Several right-hand sides that share one support: the multiple measurement vector problem.

The l1 norm becomes the sum over entries of each entry's l2 norm across the right-hand sides, as in van den Berg and
Friedlander, "Theoretical and empirical results for recovery from multiple measurements" (2010).
"""

import math
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.operators.base import EitherPrecision, Operator, known_norm
from rmpi_pipeline.operators.matrix import Matrix
from rmpi_pipeline.solvers.penalty import Penalty
from rmpi_pipeline.solvers.vectors import dot, energy


class OnEachColumn(Operator):
    """One operator on `columns` flat vectors that lie one after another."""

    def __init__(self, operator: Operator, columns: int) -> None:
        super().__init__((columns, math.prod(operator.input_shape)), (columns, math.prod(operator.output_shape)))
        self._operator, self.norm_bound = operator, known_norm(operator)
        self.input_field, self.output_field = operator.input_field, operator.output_field
        self.orthonormal_rows = operator.orthonormal_rows
        self._matrix = EitherPrecision(operator.matrix) if isinstance(operator, Matrix) else None

    @property
    def real_linear(self) -> bool:
        return self._operator.real_linear

    def _forward(self, x: np.ndarray) -> np.ndarray:
        if self._matrix is not None:
            return x @ self._matrix.like(x).T
        return np.array([self._operator.forward(each.reshape(self._operator.input_shape)).ravel() for each in x])

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        if self._matrix is not None:
            return (y.conj() @ self._matrix.like(y)).conj()
        return np.array([self._operator.adjoint(each.reshape(self._operator.output_shape)).ravel() for each in y])


@dataclass(frozen=True)
class JointPenalty(Penalty):
    """lam * sum over i of weights[i] |x[:, i]|_2, for x read as (columns, entries)."""

    columns: int

    def norm(self, x: np.ndarray) -> float:
        return super().norm(self._sizes(x))

    def step(self, x: np.ndarray, gradient: np.ndarray, step: float) -> np.ndarray:
        return self._shrunk(x - step * gradient, step)

    def step_sizes(self, x: np.ndarray, gradient: np.ndarray, step: float) -> tuple[float, float, float]:
        new = self.step(x, gradient, step)
        is_kept = self._sizes(new) > 0
        return energy(new - x), energy(self.thresholds(is_kept.size)[is_kept]), energy(x)

    def reduced_gradient(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        sizes = self._sizes(x)
        on_support = gradient + self._times(x, _ratio(self.lam * self.entry_weights, sizes))
        return np.where(np.tile(sizes > 0, self.columns), on_support, self._shrunk(gradient, 1.0))

    def linear_change(self, x: np.ndarray, new: np.ndarray, gradient: np.ndarray) -> float:
        growth = _ratio(self._dots(new + x, new - x), self._sizes(new) + self._sizes(x))
        return dot(gradient, new - x) + dot(growth, self.thresholds(growth.size))

    def dual_scale(self, correlation: np.ndarray) -> float:
        return super().dual_scale(self._sizes(correlation))

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        return self._sizes(gradient)

    def _dots(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a.conj() * b).real.reshape(self.columns, -1).sum(0)

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(self._dots(x, x))

    def _times(self, x: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return (x.reshape(self.columns, -1) * factors).ravel()

    def _shrunk(self, x: np.ndarray, step: float) -> np.ndarray:
        sizes = self._sizes(x)
        return self._times(x, _ratio(np.maximum(sizes - step * self.lam * self.entry_weights, 0), sizes))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(below), where=below > 0)

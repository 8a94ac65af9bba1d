"""The separable part of a problem: a weighted l1 norm, and bounds."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmpi_pipeline.kernels import shrinkage
from rmpi_pipeline.solvers.vectors import dot, energy


@dataclass(frozen=True)
class Penalty:
    """lam * sum of weights |x|. An empty `weights` means all ones; its dtype sets the precision."""

    lam: float
    weights: np.ndarray

    @property
    def entry_weights(self) -> Any:
        """The weights as an array or as the number 1, for NumPy arithmetic."""
        return self.weights if self.weights.size else 1.0

    def thresholds(self, size: int) -> np.ndarray:
        return np.broadcast_to(self.lam * self.entry_weights, size)

    def norm(self, x: np.ndarray) -> float:
        """The weighted l1 norm, without lam."""
        return shrinkage.weighted_norm(x, self.weights)

    def clip(self, x: np.ndarray) -> np.ndarray:
        return x

    def is_free(self, x: np.ndarray) -> np.ndarray:
        """Where the penalty is differentiable."""
        return (x != 0) | (self.thresholds(x.size) == 0)

    def step(self, x: np.ndarray, gradient: np.ndarray, step: float) -> np.ndarray:
        """The proximal gradient step."""
        return shrinkage.proximal_step(x, gradient, self.weights.dtype.type(step), *self._arguments())

    def step_sizes(self, x: np.ndarray, gradient: np.ndarray, step: float) -> tuple[float, float, float]:
        """Squared norms of the proximal step, of the thresholds on its support, and of x."""
        return shrinkage.step_sizes(x, gradient, self.weights.dtype.type(step), *self._arguments())

    def reduced_gradient(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The shortest subgradient of the objective; zero exactly at an optimum."""
        return shrinkage.reduced_gradient(x, gradient, *self._arguments())

    def linear_change(self, x: np.ndarray, new: np.ndarray, gradient: np.ndarray) -> float:
        """The change in the objective from x to `new`, less its quadratic term |A (new - x)|^2 / 2."""
        return shrinkage.linear_change(x, new, gradient, *self._arguments())

    def dual_scale(self, correlation: np.ndarray) -> float:
        """The largest factor up to 1 that brings A* y to where the conjugate is finite."""
        sizes, thresholds = self._unbounded_pull(correlation), self.thresholds(correlation.size)
        over = sizes > thresholds
        return float((thresholds[over] / sizes[over]).min(initial=1.0))

    def conjugate(self, correlation: np.ndarray) -> float:
        """max over x of <correlation, x> - penalty(x), after `dual_scale`."""
        return 0.0

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        """How strongly the gradient drives each zero entry in a direction that is allowed."""
        return abs(gradient)

    def zeroing_weight(self, gradient: np.ndarray) -> float:
        """The smallest lam at which this gradient moves no penalised entry away from zero."""
        pull = self.pull(gradient)
        if self.weights.size:
            pull = pull[self.weights > 0] / self.weights[self.weights > 0]
        return float(pull.max(initial=0.0))

    def restricted(self, indices: np.ndarray) -> "Penalty":
        return replace(self, weights=self.weights[indices]) if self.weights.size else self

    def _unbounded_pull(self, correlation: np.ndarray) -> np.ndarray:
        return abs(correlation)

    def _arguments(self) -> tuple[Any, np.ndarray]:
        return self.weights.dtype.type(self.lam), self.weights


@dataclass(frozen=True)
class BoundedPenalty(Penalty):
    """The same on a real x with lower <= x <= upper."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def is_orthant(self) -> bool:
        return bool((self.lower == 0).all() and (self.upper == math.inf).all())

    def clip(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def is_free(self, x: np.ndarray) -> np.ndarray:
        return super().is_free(x) & (x > self.lower) & (x < self.upper)

    def step(self, x: np.ndarray, gradient: np.ndarray, step: float) -> np.ndarray:
        return self.clip(super().step(x, gradient, step))

    def step_sizes(self, x: np.ndarray, gradient: np.ndarray, step: float) -> tuple[float, float, float]:
        new = self.step(x, gradient, step)
        return energy(new - x), energy(self.thresholds(x.size)[new != 0]), energy(x)

    def reduced_gradient(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        reduced = super().reduced_gradient(x, gradient)
        reduced[np.where(reduced > 0, x <= self.lower, x >= self.upper)] = 0
        return reduced

    def conjugate(self, correlation: np.ndarray) -> float:
        # The maximum of a concave piecewise-linear function lies at a corner.
        middle, thresholds = self.clip(np.zeros_like(correlation)), self.thresholds(correlation.size)
        corners = [middle, *(np.where(np.isfinite(bound), bound, middle) for bound in (self.lower, self.upper))]
        values = np.max([correlation * corner - thresholds * abs(corner) for corner in corners], axis=0)
        return dot(values, np.ones_like(values))

    def pull(self, gradient: np.ndarray) -> np.ndarray:
        return abs(gradient) * np.where(gradient > 0, self.lower < 0, self.upper > 0)

    def restricted(self, indices: np.ndarray) -> "BoundedPenalty":
        weights = super().restricted(indices).weights
        return BoundedPenalty(self.lam, weights, self.lower[indices], self.upper[indices])

    def _unbounded_pull(self, correlation: np.ndarray) -> np.ndarray:
        return abs(correlation) * np.isinf(np.where(correlation > 0, self.upper, self.lower))

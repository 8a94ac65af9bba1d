"""A problem apart from any method, and a point in it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels.shrinkage import support_changes
from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.penalty import BoundedPenalty, Penalty
from rmpi_pipeline.solvers.vectors import combine, dot, energy, norm


class Point(NamedTuple):
    """An iterate with its products. The arrays are never changed once they are here."""

    x: np.ndarray
    residual: np.ndarray  # A x - b
    gradient: np.ndarray  # A* (A x - b)
    drifted: bool = False  # the products came from a recurrence, and so carry its rounding
    dual: np.ndarray | None = None  # y, where a method knows a better one than -residual / lam


class Trial(NamedTuple):
    """A proximal step that a line search has yet to accept."""

    x: np.ndarray
    residual: np.ndarray
    promised: float  # the change in the objective, less its quadratic term
    same_signs: bool
    is_straight: bool  # the step followed the reduced gradient, so its residual came from a recurrence


@dataclass(frozen=True)
class Problem:
    """min lam |W x|_1 + |A x - b|^2 / 2, or with `epsilon`, min |W x|_1 subject to |A x - b| <= epsilon."""

    operator: CountedOperator
    data: np.ndarray
    penalty: Penalty  # its lam is 1 in the noise-bounded form
    origin: Point  # the allowed x nearest to zero
    step: float  # the exact step along the gradient at the origin, which relates the units of x and the gradient
    epsilon: float | None = None
    analysis: CountedOperator | None = None  # W; None is the identity
    group: int = 1  # W x is (group, entries), and each entry's magnitude is taken over its group

    combine = staticmethod(combine)

    @classmethod
    def build(cls, operator: CountedOperator, data: np.ndarray, penalty: Penalty) -> "Problem":
        x = penalty.clip(np.zeros(operator.columns, operator.dtype))
        residual = operator.forward(x) - data if x.any() else -data
        origin = Point(x, residual, operator.adjoint(residual))
        size = norm(origin.gradient)
        if not np.isfinite(size):
            raise InputError("A gave NaN or infinity on finite data; remove them from A")
        if operator.orthonormal_rows or size == 0:
            return cls(operator, data, penalty, origin, 1.0)
        image = operator.forward(origin.gradient / size)
        # This product doubles as a dot test.
        if not abs(dot(image, residual) - size) < 0.01 * size + 1e-4 * norm(image) * norm(residual):
            raise InputError("A and its adjoint do not match; check them with rmpi_pipeline.operators.dot_test")
        return cls(operator, data, penalty, origin, 1 / energy(image))

    @property
    def is_bounded(self) -> bool:
        return isinstance(self.penalty, BoundedPenalty)

    def penalised(self, lam: float) -> "Problem":
        return replace(self, penalty=replace(self.penalty, lam=lam), epsilon=None)

    def residual(self, x: np.ndarray) -> np.ndarray:
        return self.operator.forward(x) - self.data

    def point(self, x: np.ndarray, residual: np.ndarray | None = None) -> Point:
        residual = self.residual(x) if residual is None else residual
        return Point(x, residual, self.operator.adjoint(residual))

    def reduced_image(self, point: Point) -> tuple[float, np.ndarray]:
        """The energy of the reduced gradient, and its product with A."""
        reduced = self.penalty.reduced_gradient(point.x, point.gradient)
        return energy(reduced), self.operator.forward(reduced)

    def trial(self, point: Point, step: float, image: np.ndarray) -> Trial:
        """`image` is that of the reduced gradient."""
        x = self.penalty.step(point.x, point.gradient, step)
        entered, crossed = support_changes(point.x, x)
        # Unless an entry reached zero, a real step is exactly -step * reduced, whose product is known.
        is_straight = x.dtype.kind != "c" and not crossed and not self.is_bounded
        residual = combine(1, point.residual, -step, image) if is_straight else self.residual(x)
        promised = self.penalty.linear_change(point.x, x, point.gradient)
        return Trial(x, residual, promised, not (entered or crossed), is_straight)

    def refreshed(self, point: Point) -> Point:
        return self.point(point.x)._replace(dual=point.dual) if point.drifted else point

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """W x."""
        return x if self.analysis is None else self.analysis.forward(x)

    def magnitudes(self, coefficients: np.ndarray) -> np.ndarray:
        if self.group == 1:
            return abs(coefficients)
        return np.sqrt((abs(coefficients.reshape(self.group, -1)) ** 2).sum(axis=0))

    def objective(self, point: Point) -> float:
        coefficients = self.coefficients(point.x)
        is_grouped = self.analysis is not None and self.group > 1  # a joint penalty does its own grouping
        size = self.penalty.norm(self.magnitudes(coefficients) if is_grouped else coefficients)
        return size if self.epsilon is not None else self.penalty.lam * size + energy(point.residual) / 2

    def change(self, point: Point, x: np.ndarray, residual: np.ndarray) -> float:
        """The penalised objective at x less that at `point`, accurate even where the two agree to rounding."""
        return self.penalty.linear_change(point.x, x, point.gradient) + energy(residual - point.residual) / 2

    def gap(self, point: Point) -> float | None:
        """The objective less that of a feasible dual point, or None if there is none to hand."""
        if self.analysis is not None:
            return None
        if self.epsilon is None:
            dual, correlation = -point.residual, -point.gradient
        else:
            dual = np.zeros_like(self.data) if point.dual is None else point.dual
            correlation = self.operator.adjoint(dual)
        scale = self.penalty.dual_scale(correlation)
        if scale == 0:
            return None
        fit = energy(dual) * scale**2 / 2 if self.epsilon is None else self.epsilon * scale * norm(dual)
        bound = scale * dot(self.data, dual) - fit - self.penalty.conjugate(scale * correlation)
        return max(self.objective(point) - bound, 0.0)

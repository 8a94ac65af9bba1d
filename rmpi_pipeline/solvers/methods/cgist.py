"""CGIST0 and CGIST: shrinkage with the exact step length, and conjugate gradients by parallel tangents."""

from collections.abc import Iterator

import numpy as np

from rmpi_pipeline.solvers.problem import Point, Problem, Trial
from rmpi_pipeline.solvers.run import Options
from rmpi_pipeline.solvers.vectors import dot, energy, rounding

_MEMORY = 0.95  # nu of the non-monotone line search
_SUFFICIENT = 1e-4
_MOST_HALVINGS = 60


def cgist0(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    return _iterates(problem, point, accelerate=False)


def cgist(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    return _iterates(problem, point, accelerate=True)


def _iterates(problem: Problem, point: Point, accelerate: bool) -> Iterator[Point]:
    before = None  # the previous iterate, while it has the same signs as this one
    allowance, history = 0.0, 1.0  # the line search's C less the objective, and its Q
    while True:
        length, image = problem.reduced_image(point)
        curvature = energy(image)
        if length == 0:
            return
        # Where A r = 0 any step is too short, so take the problem's unit step and let the search judge it.
        step = length / curvature if curvature * problem.step > rounding(image) * length else problem.step
        trial = problem.trial(point, step, image)
        searched = _line_search(problem, point, trial, allowance)
        if searched is None:
            return
        x, residual, change = searched
        new = problem.point(x, residual)._replace(drifted=trial.is_straight or point.drifted)
        same_signs = trial.same_signs
        if accelerate and same_signs and before is not None:
            extrapolated, same_signs = _partan(problem, before, new)
            gain = problem.change(new, extrapolated.x, extrapolated.residual)
            if gain < 0:
                new, change = extrapolated, change + gain
        before, point = point if same_signs else None, new
        history = _MEMORY * history + 1
        allowance = (allowance - change) * (history - 1) / history
        yield point


def _line_search(
    problem: Problem, point: Point, trial: Trial, allowance: float
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Backtracks towards `point` until the objective is below a running average of its past. Costs no product."""
    x, residual, promised = trial[:3]
    for _ in range(_MOST_HALVINGS):
        change = promised + energy(residual - point.residual) / 2
        if change <= allowance + _SUFFICIENT * promised:
            return x, residual, change
        x, residual = problem.combine(0.5, x, 0.5, point.x), problem.combine(0.5, residual, 0.5, point.residual)
        promised = problem.penalty.linear_change(point.x, x, point.gradient)
    return None


def _partan(problem: Problem, before: Point, new: Point) -> tuple[Point, bool]:
    """Minimises along the line from `before` through `new`, and says whether the signs survived.

    On real entries this is the paper's step, with 1 + reach = 1 / (1 - beta). On complex ones the l1 norm bends
    along the line, so it is a Newton step.
    """
    support = np.flatnonzero(new.x)
    x, move = new.x[support], new.x[support] - before.x[support]
    thresholds, size = problem.penalty.thresholds(new.x.size)[support], abs(x)
    turned = move * (x / size).conj()
    slope = dot(new.gradient[support], move) + dot(thresholds, turned.real)
    curvature = energy(new.residual - before.residual) + dot(thresholds / size, turned.imag**2)
    if slope >= 0 or curvature == 0:
        return new, True
    reach, closing = -slope / curvature, -turned.real / size
    first = int(closing.argmax())
    is_blocked = bool(reach * closing[first] >= 1)
    if is_blocked:
        reach = 1 / float(closing[first])
    x, residual, gradient = (problem.combine(1 + reach, a, -reach, b) for a, b in zip(new[:3], before[:3], strict=True))
    if is_blocked and x.dtype.kind != "c":
        x[support[first]] = 0
    if problem.is_bounded and (problem.penalty.clip(x) != x).any():
        return new, False
    return Point(x, residual, gradient, drifted=True), not is_blocked

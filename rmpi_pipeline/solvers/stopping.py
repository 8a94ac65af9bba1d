"""Stopping rules for the penalised form. Each gives a measure that is compared with `tol`."""

import math
from collections.abc import Callable

import numpy as np

from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.vectors import energy, norm, rounding

# Below this the optimality conditions are met in earnest, even if rounding keeps them from reaching `tol`.
_MET_AT_ROUNDING = 1e-2


def optimality(problem: Problem, point: Point, previous: Point | None = None) -> float:
    """The proximal gradient step in units of the gradient, relative to the l1 term's own gradient.

    This is GPSR's rule (16) made free of scale. It reads zero once the step is rounding error.
    """
    moved, thresholds, length = problem.penalty.step_sizes(point.x, point.gradient, problem.step)
    violation = math.sqrt(moved) / problem.step
    if violation == 0:
        return 0.0
    reference = math.sqrt(thresholds) or problem.penalty.lam or norm(problem.origin.gradient)
    noise = 4 * rounding(point.x) * math.sqrt(length) / problem.step
    if reference == 0 or violation <= min(noise, _MET_AT_ROUNDING * reference):
        return 0.0
    return violation / reference


def complementarity(problem: Problem, point: Point, previous: Point | None) -> float:
    """GPSR's rule (17): |min(z, grad F(z))| for z = (x+, x-), in the problem's own units."""
    thresholds = problem.penalty.thresholds(point.x.size)
    signs = (1,) if problem.is_bounded else (1, -1)
    parts = (np.minimum(np.maximum(sign * point.x, 0), thresholds + sign * point.gradient) for sign in signs)
    return math.sqrt(sum(map(energy, parts)))


def relative_gap(problem: Problem, point: Point, previous: Point | None) -> float:
    """GPSR's rule (19), over the objective."""
    gap = problem.gap(point)
    return optimality(problem, point) if gap is None else gap and gap / problem.objective(point)


def support(problem: Problem, point: Point, previous: Point | None) -> float:
    """GPSR's rule (20): the share of the support that changed in the last iteration."""
    if previous is None:
        return math.inf
    return float(np.count_nonzero((point.x != 0) != (previous.x != 0)) / max(int(np.count_nonzero(point.x)), 1))


def objective(problem: Problem, point: Point, previous: Point | None) -> float:
    """The relative change of the objective in the last iteration."""
    if previous is None:
        return math.inf
    change = abs(problem.change(previous, point.x, point.residual))
    return change and change / problem.objective(previous)


RULES: dict[str, Callable[[Problem, Point, Point | None], float]] = {
    "optimality": optimality,
    "complementarity": complementarity,
    "gap": relative_gap,
    "support": support,
    "objective": objective,
}

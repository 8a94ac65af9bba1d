"""Vector message passing for orthonormal rows: Peaceman-Rachford splitting whose steps tune themselves.

With v = x + threshold * subgradient, and `activity` the mean slope of the shrinkage at v, every fixed point is
the optimum at lam = threshold (sampling - activity) / (1 - activity). Incoherent rows get there at a rate that
hardly depends on lam or the dynamic range. Coherent ones may diverge, so this only ever supplies a start.
"""

import math

import numpy as np

from rmpi_pipeline.solvers.feasibility import residual_slack
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Budget
from rmpi_pipeline.solvers.stopping import optimality
from rmpi_pipeline.solvers.vectors import combine, norm

_FIRST_LOAD, _MOST_LOAD = 0.6, 0.995  # activity over sampling, which is the support's share of the rows
_SLOW_FALL = 0.9
_PATIENCE = 12


def suits_message_passing(problem: Problem) -> bool:
    is_plain = not (problem.is_bounded or problem.penalty.weights.size) and problem.penalty.lam > 0
    return is_plain and problem.operator.orthonormal_rows and problem.operator.rows >= 256 and _sampling(problem) < 0.9


def pass_messages(problem: Problem, start: Point, tol: float, budget: Budget) -> Point:
    """Iterates while that makes progress, and returns the last point that did."""
    sampling, unit = _sampling(problem), problem.penalised(1.0).penalty
    activity = min(np.count_nonzero(start.x) / start.x.size, 0.9 * sampling)
    lead = (1 - activity) / (sampling - activity)
    # v, with the residual and gradient that it would have as an iterate.
    v = Point(combine(1, start.x, -lead, start.gradient), (1 - lead) * start.residual, (1 - lead) * start.gradient)
    target, load, threshold, lam = problem.penalty.lam if problem.epsilon is None else 0.0, _FIRST_LOAD, 0.0, math.inf
    best, lowest_lam, least_error, idle = start, math.inf, math.inf, 0
    no_gradient = np.zeros_like(start.x)
    if activity and problem.epsilon:
        target = unit.zeroing_weight(start.gradient) * problem.epsilon / max(norm(start.residual), problem.epsilon)
    if activity and target:
        if optimality(problem.penalised(target), start) <= 100 * tol:
            return start
        load = max(load, activity / sampling)
    while not budget.halt and idle < _PATIENCE:
        threshold, measured = _threshold(v.x, sampling, target, load, threshold)
        last_lam, lam = lam, threshold * (sampling - measured) / (1 - measured)
        if not lam > 0:
            break
        has_arrived = lam <= target * (1 + 1e-9)
        # Holding the activity while it only flickers lets the iteration settle; any value has the same fixed point.
        if not has_arrived or abs(measured - activity) > 0.02 * (sampling - measured):
            activity = measured
        threshold = lam * (1 - activity) / (sampling - activity)
        point = problem.point(unit.step(v.x, no_gradient, threshold))
        budget.spend(point.x)
        size = norm(point.residual)
        if not size < 2 * norm(problem.data):
            break
        dual = (v.residual - point.residual) / threshold
        error = optimality(problem.penalised(lam), point) if has_arrived else math.inf
        miss = 0.0 if problem.epsilon is None else abs(size - problem.epsilon) / residual_slack(problem, tol)
        idle += 1
        if lam < 0.97 * lowest_lam or error < least_error:
            best, lowest_lam, least_error, idle = point._replace(dual=dual), min(lam, lowest_lam), error, 0
        if miss <= 1 and (error <= tol / 2 or problem.epsilon == 0):
            return point._replace(dual=dual)
        if problem.epsilon:
            target = problem.epsilon / max(norm(dual), 1e-30)
        if not has_arrived and lam > _SLOW_FALL * last_lam:
            load = min(1 - 0.8 * (1 - load), _MOST_LOAD)
        v = _reflect(point, v, activity, sampling)
    return best


def _sampling(problem: Problem) -> float:
    """Real numbers in the data over real numbers in x."""
    return problem.data.nbytes / problem.origin.x.nbytes


def _reflect(point: Point, v: Point, activity: float, sampling: float) -> Point:
    """Takes out of x its dependence on v, then steps past the plane A x = b by the inverse of the sampling."""
    x, residual, gradient = (
        combine(1 / (1 - activity), a, -activity / (1 - activity), b) for a, b in zip(point[:3], v[:3], strict=True)
    )
    overshoot = 1 - 1 / sampling
    residual *= overshoot
    x = combine(1, x, -1 / sampling, gradient)
    gradient *= overshoot
    return Point(x, residual, gradient)


def _threshold(v: np.ndarray, sampling: float, target: float, load: float, guess: float) -> tuple[float, float]:
    """The threshold that gives lam = `target`, or failing that fills `load`; and its activity."""
    sizes = abs(v)
    for floor in (0.7 * guess, 0.0):  # sorting only what lies near or above the last threshold is usually enough
        largest = np.sort(sizes[sizes > floor])[::-1].astype(float)
        counts = np.arange(len(largest), dtype=float)
        if v.dtype.kind == "c":  # across its phase, shrinkage has a slope below one
            counts -= (largest * np.cumsum(1 / largest) - 1) / 2
        activities = counts / v.size
        lams = largest * (sampling - activities) / (1 - activities)
        is_past = (lams <= target) | (activities >= load * sampling)
        if is_past.any():
            first = int(is_past.argmax())
            activity = min(float(activities[first]), load * sampling)
            return max(float(largest[first]), target * (1 - activity) / (sampling - activity)), activity
    return 0.0, 0.0

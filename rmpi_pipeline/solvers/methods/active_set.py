"""The primal and dual active-set methods, which end at the exact optimum after finitely many steps."""

from collections.abc import Iterator

import numpy as np

from rmpi_pipeline.solvers.methods.factor import ActiveColumns, first_to_vanish
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Options
from rmpi_pipeline.solvers.vectors import dot

ROUNDING = 1e-14  # of the largest correlation with the data: smaller violations are noise


def active_set(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """Minimises over the support with its signs fixed, drops what reaches zero, and adds the worst violator."""
    active, x = ActiveColumns(problem.operator), point.x.copy()
    thresholds, noise = problem.penalty.thresholds(x.size), ROUNDING * abs(problem.origin.gradient).max()
    for index in np.argsort(-abs(x))[: np.count_nonzero(x)]:
        _bring_in(active, x, index, np.sign(x[index]), thresholds)
    before_adding = np.zeros(0)
    while True:
        while True:
            best, fitted = active.minimise(problem.data, thresholds[active.indices] * active.signs)
            values = x[active.indices]
            position, time = first_to_vanish(values * active.signs, (values - best) * active.signs)
            if time > 1:
                break
            x[active.indices] += time * (best - values)
            x[active.indices[position]] = 0
            active.drop(position)
        x = active.spread(best)
        point = problem.point(x.copy(), fitted - problem.data)
        yield point
        excess = problem.penalty.pull(point.gradient) - thresholds
        excess[active.indices] = 0
        index = int(excess.argmax())
        if excess[index] <= noise or np.array_equal(before_adding, x):
            return
        before_adding = point.x
        _bring_in(active, x, index, -np.sign(point.gradient[index]), thresholds)


def _bring_in(active: ActiveColumns, x: np.ndarray, index: int, sign: float, thresholds: np.ndarray) -> None:
    """Adds a column. One that depends on the others trades places, along a line on which A x is constant."""
    while (combination := active.add(index, sign)) is not None:
        indices, signs = np.append(active.indices, index), np.append(active.signs, sign)
        direction = np.append(-combination, 1.0) * sign
        direction[abs(direction) < 1e-11 * abs(direction).max()] = 0
        if dot(thresholds[indices] * signs, direction) >= 0:
            direction = -direction
        position, time = first_to_vanish(x[indices] * signs, -direction * signs)
        x[indices] += time * direction
        x[indices[position]] = 0
        if indices[position] == index:
            return
        active.drop(position)


def active_set_dual(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """Minimises |s - b|^2 over |A* s| <= thresholds, where s is lam y; the multipliers are x.

    The iterates in s stay feasible, so any earlier y is a start: at another weight, or padded for new rows.
    """
    penalty, operator = problem.penalty, problem.operator
    thresholds, noise = penalty.thresholds(point.x.size), ROUNDING * abs(problem.origin.gradient).max()
    s = -point.residual if point.dual is None else penalty.lam * point.dual
    correlation = operator.adjoint(s)
    correlation *= penalty.dual_scale(correlation)
    active = ActiveColumns(operator)
    is_tight = (point.x != 0) & (correlation * np.sign(point.x) >= thresholds * (1 - 1e-9))
    for index in np.flatnonzero(is_tight).tolist():
        active.add(index, np.sign(point.x[index]))
    while True:
        multipliers, fitted = active.minimise(problem.data, thresholds[active.indices] * active.signs)
        point = problem.point(active.spread(multipliers), fitted - problem.data)
        x = penalty.clip(point.x)
        yield point._replace(dual=-point.residual / penalty.lam) if np.array_equal(x, point.x) else problem.point(x)
        # A* s moves in a straight line to -gradient, so only bounds that the end of the line breaks can block it.
        signs = -np.sign(point.gradient)
        is_broken = penalty.pull(point.gradient) > thresholds + noise
        is_broken[active.indices] = False
        room, rate = thresholds - signs * correlation, signs * (-point.gradient - correlation) * is_broken
        index, time = active.add_first_blocking(room, rate, signs)
        correlation += min(time, 1.0) * (-point.gradient - correlation)
        if index < 0:
            agreement = multipliers * active.signs
            if agreement.min(initial=0.0) >= 0:
                return
            active.drop(int(agreement.argmin()))

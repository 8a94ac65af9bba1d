"""Homotopy and LARS: follow the piecewise-linear path of x as lam falls."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rmpi_pipeline.solvers.feasibility import Infeasible, is_feasible
from rmpi_pipeline.solvers.methods.active_set import ROUNDING, active_set
from rmpi_pipeline.solvers.methods.factor import ActiveColumns, first_to_vanish
from rmpi_pipeline.solvers.pareto import solve_in_steps
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.result import Outcome
from rmpi_pipeline.solvers.run import Budget, Options, Solution
from rmpi_pipeline.solvers.stopping import optimality
from rmpi_pipeline.solvers.vectors import dot, energy, norm


def homotopy(problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    solution = _follow(problem, start, options, budget, may_drop=True)
    if solution.outcome is Outcome.GREEDY:
        # Exact ties can lead off the path, from where the primal method needs only a few steps.
        return solve_in_steps(active_set, problem, solution.point, replace(options, continuation=0), budget)
    return solution


def lars(problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    """The same path without ever dropping a column, so the optimum only while no entry changes sign."""
    return _follow(problem, problem.origin, options, budget, may_drop=False)


def _follow(problem: Problem, start: Point, options: Options, budget: Budget, may_drop: bool) -> Solution:
    point, lam = start, None
    for lam, point in breakpoints(problem, start, may_drop) if not budget.halt else ():  # noqa: B007
        budget.spend(point.x)
        if budget.halt:
            break
    if lam is None or point.dual is None:
        return Solution(point, budget.halt or Outcome.GREEDY, lam)
    if problem.epsilon is None:
        has_arrived = lam <= problem.penalty.lam
    else:
        has_arrived = is_feasible(problem, point.residual, options.tol)
        if lam == 0 and not has_arrived:
            raise Infeasible(norm(point.residual), problem.epsilon)
    if not has_arrived:
        return Solution(point, budget.halt or Outcome.GREEDY, lam)
    if lam > 0:
        is_optimal = optimality(problem.penalised(lam), point) <= max(options.tol, 1e-9)
    else:
        is_optimal = problem.epsilon is None or (problem.gap(point) or 0) <= 1e-9 * problem.objective(point)
    return Solution(point, Outcome.CONVERGED if is_optimal else Outcome.GREEDY, lam)


def breakpoints(problem: Problem, start: Point, may_drop: bool = True) -> Iterator[tuple[float, Point]]:
    """Each (lam, optimum) at which the support changes, down to the problem's own weight or noise bound."""
    operator, weights = problem.operator, np.broadcast_to(problem.penalty.entry_weights, start.x.size)
    lam, start = _join_path(problem, start)
    active, correlation = ActiveColumns(operator), -start.gradient
    for index in np.flatnonzero(start.x).tolist():
        active.add(index, np.sign(start.x[index]))
    floor, noise = problem.penalty.lam if problem.epsilon is None else 0.0, ROUNDING * abs(correlation).max()
    values, residual = start.x[active.indices], start.residual
    while True:
        # As lam falls by t, x gains t * direction, A x gains t * image and A* (b - A x) loses t * drift.
        direction, image = active.minimise(np.zeros(operator.rows), -weights[active.indices] * active.signs)
        drift = operator.adjoint(image)
        end = min(lam - floor, _time_to_bound(residual, image, problem.epsilon))
        position, drop_time = first_to_vanish(values * active.signs, -direction * active.signs * may_drop)
        time = min(end, drop_time)
        # Only a bound that is broken by the end of this piece is met on it, which leaves out duplicate columns.
        reached = correlation - time * drift
        signs = np.sign(reached)
        is_broken = problem.penalty.pull(-reached) > (lam - time) * weights + 100 * noise
        is_broken[active.indices] = False
        room, rate = lam * weights - signs * correlation, (weights - signs * drift) * is_broken
        index, add_time = active.add_first_blocking(room, rate, signs)
        time = min(time, add_time)
        lam, values = floor if time == lam - floor else lam - time, values + time * direction
        residual, correlation = residual + time * image, correlation - time * drift
        if index >= 0:
            values = np.append(values, 0.0)
        elif time < end:
            values = np.delete(values, position)
            active.drop(position)
        dual = -residual / lam if lam > 0 else image
        yield lam, Point(active.spread(values), residual, -correlation, drifted=True, dual=dual)
        if index < 0 and time >= end:
            return


def _join_path(problem: Problem, start: Point) -> tuple[float, Point]:
    """A warm start is used if it lies on the path above the target. Otherwise the path starts from zero."""
    lam = problem.penalty.zeroing_weight(start.gradient)
    is_above = lam >= problem.penalty.lam if problem.epsilon is None else norm(start.residual) >= problem.epsilon
    if is_above and lam > 0 and optimality(problem.penalised(lam), start) < 1e-11:
        return lam, start
    return problem.penalty.zeroing_weight(problem.origin.gradient), problem.origin


def _time_to_bound(residual: np.ndarray, image: np.ndarray, epsilon: float | None) -> float:
    """The first t at which |residual + t image| = epsilon."""
    if not epsilon or not image.any():
        return math.inf
    nearest = -dot(residual, image) / energy(image)
    spare = epsilon**2 - energy(residual + nearest * image)
    return max(nearest - math.sqrt(spare / energy(image)), 0.0) if spare >= 0 else math.inf

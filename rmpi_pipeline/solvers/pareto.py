"""Brings a penalised method to the noise-bounded form and to exact basis pursuit."""

import math
from dataclasses import replace

from rmpi_pipeline.solvers.driver import first_weight, iterate, iterate_in_stages
from rmpi_pipeline.solvers.feasibility import Infeasible, refuse_if_infeasible, residual_slack
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.result import Outcome
from rmpi_pipeline.solvers.run import Budget, Options, Solution, Steps
from rmpi_pipeline.solvers.stopping import optimality
from rmpi_pipeline.solvers.vectors import dot, norm, rounding

_LARGEST_RATIO = 4.0  # between successive weights, so that the search is also a continuation
_LOOSEST = 0.05
_MOST_STAGES = 500


def solve_in_steps(steps: Steps, problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    """Solves whichever form the problem has with a method for the penalised one."""
    if problem.epsilon is None:
        return iterate_in_stages(steps, problem, start, options, budget)
    search = _find_weight if problem.epsilon > 0 else _basis_pursuit
    return search(steps, problem, start, options, budget)


def _find_weight(steps: Steps, problem: Problem, point: Point, options: Options, budget: Budget) -> Solution:
    """The secant method on log |A x - b| against log lam, a curve whose slope lies between 0 and 1."""
    assert problem.epsilon is not None
    lam, tol = _starting_weight(problem, point), _LOOSEST
    reach, slope, care, last = math.log(_LARGEST_RATIO), 1.0, 0.03, None
    watch = _InfeasibilityWatch(problem)
    for _ in range(_MOST_STAGES):
        point, outcome, _ = iterate(steps, problem.penalised(lam), point, replace(options, tol=tol), budget)
        size = norm(point.residual)
        misfit = math.log(max(size / problem.epsilon, 1e-9))
        is_slack = misfit < 0 and problem.penalty.norm(point.x) <= problem.penalty.norm(problem.origin.x)
        on_bound = is_slack or abs(size - problem.epsilon) <= residual_slack(problem, options.tol)
        if on_bound and tol <= options.tol:
            break
        if budget.halt:
            outcome = budget.halt
            break
        if misfit > 0 and not on_bound:
            watch.see(point, lam)
        if last is not None and last[0] != lam:
            slope = min(max((misfit - last[1]) / math.log(lam / last[0]), 0.02), 1.0)
            # After an overshoot, move less and solve more exactly, in case a rough solve caused it.
            has_overshot = misfit * last[1] < 0
            reach = min(reach * (0.5 if has_overshot else 1.5), math.log(_LARGEST_RATIO))
            care *= 0.5 if has_overshot else 1.0
        last = lam, misfit
        move = 0.0 if on_bound else min(max(-misfit / slope, -reach), reach)
        lam *= math.exp(move)
        tol = options.tol if on_bound else min(_LOOSEST, care * abs(move))
    else:
        outcome = Outcome.STALLED
    return Solution(point._replace(dual=-point.residual / lam), outcome, lam)


def _basis_pursuit(steps: Steps, problem: Problem, point: Point, options: Options, budget: Budget) -> Solution:
    """The method of multipliers: adding lam y to the data makes the penalised optimum fit exactly, at lam > 0."""
    lam, tol = _starting_weight(problem, point, exact=True), _LOOSEST
    dual = 0 * problem.data if point.dual is None else point.dual
    size, slack = norm(point.residual), residual_slack(problem, options.tol)
    watch = _InfeasibilityWatch(problem)
    for _ in range(_MOST_STAGES):
        shifted = replace(problem.penalised(lam), data=problem.data + lam * dual)
        start = shifted.point(point.x, point.residual - lam * dual)._replace(dual=point.dual)
        inner, outcome, _ = iterate(steps, shifted, start, replace(options, tol=tol), budget)
        dual = -inner.residual / lam
        # The gradient is left stale, and marked so, since the next stage has other data.
        point = Point(inner.x, problem.residual(inner.x), inner.gradient, drifted=True, dual=dual)
        size, last_size = norm(point.residual), size
        if size <= slack and tol <= options.tol:
            break
        if budget.halt:
            outcome = budget.halt
            break
        if size > max(slack, last_size / _LARGEST_RATIO):
            watch.see(point, lam)
            lam /= _LARGEST_RATIO
        tol = options.tol if size <= slack else min(_LOOSEST, 0.03 * size / norm(inner.residual + point.residual))
    else:
        outcome = Outcome.STALLED
    return Solution(point, outcome, 0.0)


def _starting_weight(problem: Problem, start: Point, exact: bool = False) -> float:
    """The weight at which a warm start is optimal, if it nearly is at any; else a quarter of the way down."""
    size, zeroing = problem.penalty.norm(start.x), first_weight(problem, problem.origin)
    cold = (zeroing or float(abs(problem.origin.gradient).max())) / _LARGEST_RATIO
    if exact:
        return cold if start.dual is None else cold / _LARGEST_RATIO**2
    implied = -dot(start.x, start.gradient) / size if size else 0.0
    if 0 < implied < zeroing and optimality(problem.penalised(implied), start) < 1:
        return implied
    return cold


class _InfeasibilityWatch:
    """Told of each stage whose residual is too long, it raises once no smaller weight can help."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._size, self._has_checked = problem, math.inf, False

    def see(self, point: Point, lam: float) -> None:
        problem, size = self._problem, norm(point.residual)
        assert problem.epsilon is not None
        # The optimality conditions bound |A* r|, and so the cosine between the residual and all that A can reach.
        cosine = lam * float(problem.penalty.weights.max(initial=0.0) or 1.0) * math.sqrt(problem.step) / size
        if cosine < rounding(point.x) ** 0.75:
            raise Infeasible(size, problem.epsilon)
        if size > max(0.95 * self._size, 1.05 * problem.epsilon) and cosine < 0.01 and not self._has_checked:
            self._has_checked = True
            refuse_if_infeasible(problem, point.x)
        self._size = size

"""Runs any method for the penalised form: stopping, stall detection and continuation."""

import math
from dataclasses import replace

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.result import Outcome
from rmpi_pipeline.solvers.run import Budget, Options, Solution, Steps
from rmpi_pipeline.solvers.stopping import RULES, optimality
from rmpi_pipeline.solvers.vectors import energy

_STALL_ITERATIONS = 250
_STAGE_TOLERANCE = 0.1
_FIRST_STAGE = 0.8  # of the weight at which the start would not move


def iterate(steps: Steps, problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    """Takes steps until the stopping rule holds on freshly computed products, or no more can be taken."""
    rule, lam = RULES[options.stop], problem.penalty.lam
    point, previous = start, None
    iterates, progress = steps(problem, point, options), _Progress(problem)
    while True:
        measure = rule(problem, point, previous)
        if measure <= options.tol and point.drifted:
            point = problem.refreshed(point)
            iterates, measure = steps(problem, point, options), rule(problem, point, previous)
        if measure <= options.tol:
            return Solution(point, Outcome.CONVERGED, lam)
        if budget.halt:
            return Solution(point, budget.halt, lam)
        following = None if progress.has_stalled(point, measure) else next(iterates, None)
        if following is None:
            point = problem.refreshed(point)
            is_optimal = options.stop in ("support", "objective") and optimality(problem, point) <= options.tol
            met = is_optimal or rule(problem, point, previous) <= options.tol
            return Solution(point, Outcome.CONVERGED if met else Outcome.STALLED, lam)
        # The kernels assume finite numbers, so NaN has to be caught outside them.
        if not math.isfinite(energy(following.residual)):
            raise InputError("the iteration diverged; check A's adjoint with rmpi_pipeline.operators.dot_test")
        previous, point = point, following
        budget.spend(point.x)


def iterate_in_stages(steps: Steps, problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    """Continuation: solves loosely for `options.continuation` larger weights, evenly spaced in ratio, first."""
    lam = problem.penalty.lam
    if options.continuation and lam > 0 and (first := first_weight(problem, start)) > lam:
        loose = Options(max(options.tol, _STAGE_TOLERANCE), monotone=options.monotone)
        for weight in np.geomspace(first, lam, options.continuation, endpoint=False):
            start = iterate(steps, problem.penalised(float(weight)), start, loose, budget).point
    return iterate(steps, problem, start, replace(options, continuation=0), budget)


def first_weight(problem: Problem, start: Point) -> float:
    """Where continuation begins: near the zeroing weight from a cold start, and lower from a good warm one."""
    return _FIRST_STAGE * min(problem.penalty.zeroing_weight(point.gradient) for point in (start, problem.origin))


class _Progress:
    """A run has stalled when a long stretch improves neither the stopping measure nor the objective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._idle = problem, 0
        self._best_measure = self._best_objective = math.inf

    def has_stalled(self, point: Point, measure: float) -> bool:
        self._idle = 0 if measure < self._best_measure else self._idle + 1
        self._best_measure = min(measure, self._best_measure)
        if self._idle < _STALL_ITERATIONS:
            return False
        objective, best = self._problem.objective(point), self._best_objective
        self._idle, self._best_objective = 0, min(objective, best)
        return objective >= best

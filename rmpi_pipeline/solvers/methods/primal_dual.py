"""A restarted primal-dual method for what has no simple proximal step: analysis or total variation, with bounds.

It is Chambolle and Pock's iteration, reflected and anchored (Halpern), and it smooths nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.solvers.feasibility import is_feasible, refuse_if_infeasible
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.projection import projection_for
from rmpi_pipeline.solvers.result import Outcome
from rmpi_pipeline.solvers.run import Budget, Options, Solution
from rmpi_pipeline.solvers.vectors import combine, energy, norm, rounding

# Restart when the step has shrunk to this share of the first one, or the cycle is this share of the whole run.
_ENOUGH_DECAY, _LONGEST_CYCLE = 0.2, 0.36
_FEASIBILITY_CHECK_AFTER = 500


class _State(NamedTuple):
    x: np.ndarray
    slopes: np.ndarray  # the dual of W x, in the ball of the weights
    pull: np.ndarray  # the dual of A x - b


class _Splitting:
    """The problem over lam, with both operators scaled to norm 1."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # With orthonormal rows and no bounds the data term has an exact proximal step, which yields its dual.
        is_exact = problem.operator.orthonormal_rows and not problem.is_bounded
        self._project = projection_for(problem, None) if is_exact else None
        self._analysis_gain = 1.0 if problem.analysis is None else problem.analysis.norm_squared
        self._gain, self._length = problem.operator.norm_squared, 0.99 if is_exact else 0.7

    def advance(self, state: _State, balance: float) -> _State:
        problem, lam, epsilon = self.problem, self.problem.penalty.lam, self.problem.epsilon
        primal_step, dual_step = self._length * balance, self._length / balance
        force = state.slopes if problem.analysis is None else problem.analysis.adjoint(state.slopes)
        if self._project is None:
            x = problem.penalty.clip(combine(1, state.x, -primal_step, force + problem.operator.adjoint(state.pull)))
        else:
            x = combine(1, state.x, -primal_step, force)
            pull = self._project(problem.residual(x), lam / primal_step if epsilon is None else None)[0]
            x -= problem.operator.adjoint(pull)
        ahead = combine(2, x, -1, state.x)
        slopes = combine(1, state.slopes, dual_step / self._analysis_gain, problem.coefficients(ahead))
        weights = problem.penalty.entry_weights
        limit = np.maximum(problem.magnitudes(slopes), weights + float(np.finfo(slopes.dtype).tiny))
        slopes = (slopes.reshape(problem.group, -1) * (weights / limit)).ravel()
        if self._project is not None:
            return _State(x, slopes, pull / primal_step)
        step = dual_step / self._gain
        pull = combine(1, state.pull, step, problem.residual(ahead))
        if epsilon is None:
            return _State(x, slopes, pull / (1 + step * lam))
        return _State(x, slopes, pull * (1 - step * epsilon / max(norm(pull), step * epsilon) if epsilon else 1))

    def sizes(self, state: _State) -> tuple[float, float]:
        """The primal and the dual length."""
        return norm(state.x), math.sqrt(self._analysis_gain * energy(state.slopes) + self._gain * energy(state.pull))

    def distances(self, a: _State, b: _State) -> tuple[float, float]:
        return self.sizes(_State(*(first - second for first, second in zip(a, b, strict=True))))


def primal_dual(problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    splitting, zeros = _Splitting(problem), 0 * problem.coefficients(start.x)
    anchor = state = new = _State(start.x, zeros, 0 * problem.data)
    full_slopes = float(np.mean(problem.penalty.entry_weights) or 1) * math.sqrt(zeros.size / problem.group)
    balance = first_balance = problem.step * norm(problem.origin.gradient) / full_slopes or 1.0
    tol, total, cycle, first_move = max(options.tol, 10 * rounding(zeros)), 0, 0, 0.0
    outcome = budget.halt
    while not outcome:
        new = splitting.advance(state, balance)
        budget.spend(new.x)
        total, cycle, outcome = total + 1, cycle + 1, budget.halt
        (primal_move, dual_move), (primal, dual) = splitting.distances(new, state), splitting.sizes(new)
        is_still = primal_move <= tol * balance * max(dual, 1e-3 * full_slopes) and dual_move * balance <= tol * primal
        if is_still and is_feasible(problem, problem.residual(new.x), options.tol):
            outcome = Outcome.CONVERGED
        elif total == _FEASIBILITY_CHECK_AFTER:
            refuse_if_infeasible(problem, new.x)
        move = math.hypot(primal_move, balance * dual_move)
        first_move = move if cycle == 1 else first_move
        if move <= _ENOUGH_DECAY * first_move or cycle >= max(_LONGEST_CYCLE * total, 10):
            primal_travel, dual_travel = splitting.distances(new, anchor)
            if primal_travel and dual_travel:
                balance = math.sqrt(balance * primal_travel / dual_travel)
                balance = min(max(balance, 1e-6 * first_balance), 1e6 * first_balance)
            anchor, state, cycle = new, new, 0
        else:
            share = cycle / (cycle + 1)
            parts = zip(new, state, anchor, strict=True)
            state = _State(*(combine(share, combine(2, a, -1, b), 1 - share, c) for a, b, c in parts))
    dual_point = -new.pull if new.pull.any() else None
    lam = problem.penalty.lam if problem.epsilon is None else None
    return Solution(problem.point(new.x)._replace(dual=dual_point), outcome, lam)

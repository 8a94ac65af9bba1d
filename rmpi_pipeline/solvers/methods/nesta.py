"""NESTA: Nesterov's method on a smoothed l1 norm, with continuation in the smoothing parameter mu."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.kernels import shrinkage
from rmpi_pipeline.solvers.feasibility import is_feasible
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.projection import Projection, projection_for
from rmpi_pipeline.solvers.result import Outcome
from rmpi_pipeline.solvers.run import Budget, Options, Solution
from rmpi_pipeline.solvers.vectors import combine, energy, norm

_STAGES, _FIRST_TOLERANCE, _OBJECTIVES_AVERAGED = 5, 0.1, 10


class Momentum(NamedTuple):
    """The weighted sum of past gradients that Nesterov's method blends in, after so many iterations."""

    anchor: np.ndarray
    residual: np.ndarray
    time: float
    iterations: int


class Iterate(NamedTuple):
    x: np.ndarray
    residual: np.ndarray  # A x - b
    dual: np.ndarray | None = None
    momentum: Momentum | None = None  # a stage that is given this does not restart


def nesta(problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    # The penalised form needs no projection, and takes one only where it is free or asked for.
    is_projected = problem.epsilon is not None or problem.operator.orthonormal_rows or options.projection
    project = projection_for(problem, options.projection) if is_projected else None
    cold = _least_norm_start(problem, project)
    largest = float(problem.magnitudes(problem.coefficients(cold.x)).max() or abs(cold.x).max())
    mu = options.mu or 0.1 * math.sqrt(options.tol) * largest
    current, first_mu = cold, max(largest, mu)
    if start.x.any():
        current = _feasible(problem, project, Iterate(start.x, start.residual))
        first_mu = mu * (first_mu / mu) ** _distance_from_optimal(problem, project, current, mu)
    stages = max(_STAGES if options.continuation is None else options.continuation, 1)
    for stage in range(1, stages + 1):
        stage_mu = first_mu * (mu / first_mu) ** (stage / stages)
        tol = _FIRST_TOLERANCE * (options.tol / _FIRST_TOLERANCE) ** (stage / stages)
        current, outcome = smoothed_stage(problem, project, current, stage_mu, max(tol, options.tol), budget)
        # The carried residual has drifted by rounding.
        current = _feasible(problem, project, Iterate(current.x, problem.residual(current.x), current.dual))
    point = problem.point(current.x, current.residual)._replace(dual=current.dual)
    if problem.epsilon is None:
        return Solution(point, outcome, problem.penalty.lam)
    if outcome is Outcome.CONVERGED and not is_feasible(problem, point.residual, options.tol):
        outcome = Outcome.STALLED
    dual_size = 0.0 if current.dual is None else norm(current.dual)
    return Solution(point, outcome, problem.epsilon / dual_size if dual_size else None)


def smoothed_stage(
    problem: Problem, project: Projection | None, start: Iterate, mu: float, tol: float, budget: Budget
) -> tuple[Iterate, Outcome]:
    """Nesterov's iteration at one mu, until the objective stays within `tol` of its recent mean.

    Both projections, of y and of z, take A* of a vector in the data's space. Carrying residuals along and blending
    those two vectors first leaves two products an iteration, for any operator.
    """
    operator, lam, real = problem.operator, problem.penalty.lam, problem.penalty.weights.dtype.type
    step = _step(problem, project, mu)
    x, residual, dual, momentum = start
    anchor, anchor_residual, anchor_time, k = momentum or (x.copy(), residual, 0.0, 0)
    recent: deque[float] = deque(maxlen=_OBJECTIVES_AVERAGED)
    settled = 0
    while not budget.halt:
        value, gradient = _objective_and_gradient(problem, project, x, residual, mu)
        mean = sum(recent) / len(recent) if len(recent) == recent.maxlen else math.nan
        # Twice running, since an objective that oscillates also passes through its mean.
        settled = settled + 1 if abs(value - mean) <= tol * (mean + mu) else 0
        if settled == 2:
            return Iterate(x, residual, dual), Outcome.CONVERGED
        recent.append(value)
        image, anchor_step, share = operator.forward(gradient), step * (k + 1) / 2, 2 / (k + 3)
        x = shrinkage.nesterov_blend(x, anchor, gradient, real(step), real(anchor_step), real(share))
        anchor_time += anchor_step
        anchor_residual = z_residual = combine(1, anchor_residual, -anchor_step, image)
        y_residual = combine(1, residual, -step, image)
        if project is not None:
            is_bounded = problem.epsilon is not None
            y_pull, y_residual = project(y_residual, None if is_bounded else lam / step)
            z_pull, z_residual = project(z_residual, None if is_bounded else lam / anchor_time)
            x -= operator.adjoint(combine(share, z_pull, 1 - share, y_pull))
            dual = y_pull * (-1 / step)
        residual, k = combine(share, z_residual, 1 - share, y_residual), k + 1
        budget.spend(x)
    return Iterate(x, residual, dual, Momentum(anchor, anchor_residual, anchor_time, k)), budget.halt


def gradient_step(problem: Problem, project: Projection | None, point: Iterate, mu: float) -> np.ndarray:
    """The next y before its projection, which for a basis is x shrunk by mu."""
    gradient = _objective_and_gradient(problem, project, point.x, point.residual, mu)[1]
    return combine(1, point.x, -_step(problem, project, mu), gradient)


def _objective_and_gradient(
    problem: Problem, project: Projection | None, x: np.ndarray, residual: np.ndarray, mu: float
) -> tuple[float, np.ndarray]:
    """The smoothed objective over lam, and the gradient of the part that no projection handles."""
    coefficients, weights = problem.coefficients(x), problem.penalty.weights
    if problem.group == 1:
        value, gradient = shrinkage.huber(coefficients, weights.dtype.type(mu), weights)
    else:
        sizes = problem.magnitudes(coefficients)
        value = shrinkage.huber(sizes, weights.dtype.type(mu), weights)[0]
        slopes = problem.penalty.entry_weights / np.maximum(sizes, mu)
        gradient = (coefficients.reshape(problem.group, -1) * slopes).ravel()
    if problem.analysis is not None:
        gradient = problem.analysis.adjoint(gradient)
    if problem.epsilon is None:
        value += energy(residual) / (2 * problem.penalty.lam)
    if project is None:
        gradient = combine(1, gradient, 1 / problem.penalty.lam, problem.operator.adjoint(residual))
    return value, gradient


def _step(problem: Problem, project: Projection | None, mu: float) -> float:
    """One over the Lipschitz constant of that gradient."""
    analysis_gain = 1.0 if problem.analysis is None else problem.analysis.norm_squared
    smoothed = analysis_gain * float(np.max(problem.penalty.entry_weights) or 1.0) / mu
    return 1 / (smoothed if project else smoothed + problem.operator.norm_squared / problem.penalty.lam)


def _least_norm_start(problem: Problem, project: Projection | None) -> Iterate:
    """A* b for orthonormal rows, and its like for other operators."""
    if problem.operator.orthonormal_rows:
        return Iterate(-problem.origin.gradient, 0 * problem.data)
    if problem.epsilon is not None:
        return _feasible(problem, project, Iterate(problem.origin.x, problem.origin.residual))
    x = -problem.step * problem.origin.gradient
    return Iterate(x, problem.residual(x))


def _feasible(problem: Problem, project: Projection | None, point: Iterate) -> Iterate:
    if project is None or problem.epsilon is None or norm(point.residual) <= problem.epsilon * (1 + 1e-12):
        return point
    pull, residual = project(point.residual, None)
    return Iterate(point.x - problem.operator.adjoint(pull), residual, point.dual)


def _distance_from_optimal(problem: Problem, project: Projection | None, point: Iterate, mu: float) -> float:
    """From 0 for a warm start that is stationary at the final mu, to 1 for one that deserves all the continuation."""
    gradient, step = (
        _objective_and_gradient(problem, project, point.x, point.residual, mu)[1],
        _step(problem, project, mu),
    )
    if project is None:
        scale = norm(point.residual) / (problem.penalty.lam * math.sqrt(problem.step))
    else:
        scale, moved = norm(gradient), point.residual - step * problem.operator.forward(gradient)
        pull = project(moved, None if problem.epsilon is not None else problem.penalty.lam / step)[0]
        gradient = gradient + problem.operator.adjoint(pull) / step
    return min(2 * norm(gradient) / scale, 1.0) if scale else 1.0

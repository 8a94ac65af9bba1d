"""Gradient projection on the split x = u - v with u, v >= 0; under non-negativity, on u alone."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Options
from rmpi_pipeline.solvers.vectors import combine, dot, energy

_STEP_RANGE = 1e12  # either side of the problem's unit step
_SUFFICIENT = 0.1
_MOST_HALVINGS = 100
_NONMONOTONE_MEMORY = 20


def gpsr_basic(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """Backtracks along the projection arc from the step that is exact if no new bound is met."""
    while True:
        z, gradient = _split(problem, point)
        free_gradient = gradient * ((z > 0) | (gradient < 0))
        step = _step(problem, free_gradient, problem.operator.forward(_join(free_gradient)))
        for _ in range(_MOST_HALVINGS):
            move = np.maximum(-step * gradient, -z)
            x = _join(z + move)
            residual, slope = problem.residual(x), dot(gradient, move)
            if slope + energy(residual - point.residual) / 2 <= _SUFFICIENT * slope < 0:
                break
            step /= 2
        else:
            return
        point = problem.point(x, residual)
        yield point


def gpsr_bb(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """Barzilai-Borwein steps, cut back to the minimum along each unless `monotone` is off.

    Even then a step is cut back if it would pass the worst of the recent objectives, as it may otherwise cycle.
    """
    step, objective = problem.step, 0.0
    recent = deque([objective], maxlen=_NONMONOTONE_MEMORY)
    while True:
        z, gradient = _split(problem, point)
        move = np.maximum(-step * gradient, -z)
        image = problem.operator.forward(_join(move))
        slope, curvature = dot(gradient, move), energy(image)
        if slope >= 0:
            return
        share = 1.0
        if curvature > -slope and (options.monotone or objective + slope + curvature / 2 > max(recent)):
            share = -slope / curvature
        objective += share * slope + share**2 * curvature / 2
        recent.append(objective)
        step = _step(problem, move, image)
        point = problem.point(_join(z + share * move), combine(1, point.residual, share, image))._replace(drifted=True)
        yield point


def _split(problem: Problem, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """z = (u, v) with no part in common, and the objective's gradient in z."""
    signs = np.array([[1]] if problem.is_bounded else [[1], [-1]], point.x.dtype)
    return np.maximum(signs * point.x, 0), signs * point.gradient + problem.penalty.lam * problem.penalty.entry_weights


def _join(z: np.ndarray) -> np.ndarray:
    return z[0] - z[1] if len(z) == 2 else z[0]


def _step(problem: Problem, direction: np.ndarray, image: np.ndarray) -> float:
    curvature = energy(image)
    ratio = energy(direction) / (curvature * problem.step) if curvature else _STEP_RANGE
    return problem.step * min(max(ratio, 1 / _STEP_RANGE), _STEP_RANGE)

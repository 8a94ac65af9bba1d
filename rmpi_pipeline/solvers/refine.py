"""What any method's optimum can be refined by: reweighting and debiasing."""

import math
from dataclasses import replace

import numpy as np

from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.vectors import combine, energy

_MOST_DEBIASING_STEPS = 200


def reweighted(problem: Problem, x: np.ndarray, rows: int) -> Problem:
    """The problem with its weights times knee / (|W x| + knee), so that large entries are barely penalised.

    As Candes, Wakin and Boyd suggest, the knee is the magnitude of the m / (4 log(n / m))-th largest entry, where
    m is the number of `rows` for one right-hand side.
    """
    sizes = problem.magnitudes(problem.coefficients(x))
    rank = min(int(rows / (4 * max(math.log(sizes.size / rows), 1))), sizes.size - 1)
    knee = max(float(np.partition(sizes, -1 - rank)[-1 - rank]), 1e-3 * float(sizes.max()))
    if knee == 0:
        return problem
    weights = problem.penalty.entry_weights * (knee / (sizes + knee))
    return replace(problem, penalty=replace(problem.penalty, weights=weights))


def debiased(problem: Problem, point: Point, tol: float) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on the support by conjugate gradients. Returns x and its residual."""
    support, x, residual = point.x != 0, point.x, point.residual
    direction = -point.gradient * support
    length = first_length = energy(direction)
    for _ in range(_MOST_DEBIASING_STEPS):
        if length <= tol**2 * first_length:
            break
        image = problem.operator.forward(direction)
        step = length / energy(image)
        x, residual = combine(1, x, step, direction), combine(1, residual, step, image)
        gradient = problem.operator.adjoint(residual) * support
        length, last_length = energy(gradient), length
        direction = combine(length / last_length, direction, -1, gradient)
    return x, residual

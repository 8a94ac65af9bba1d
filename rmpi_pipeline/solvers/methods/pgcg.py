"""Proximal gradient steps find a face, and conjugate gradients explore it. Under bounds alone this is GPCG."""

from collections.abc import Generator, Iterator

import numpy as np

from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Options
from rmpi_pipeline.solvers.vectors import dot, energy

_CG_PROGRESS, _PROXIMAL_PROGRESS, _SUFFICIENT = 0.1, 0.25, 0.1  # the paper's eta_1, eta_2 and mu
_MOST_PROXIMAL_STEPS, _MOST_CG_STEPS, _MOST_HALVINGS = 15, 20, 40


def pgcg(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    while True:
        start = point
        point = yield from _find_face(problem, point)
        while (explored := _explore_face(problem, point)) is not None:
            point = explored
            yield point
            reduced = problem.penalty.reduced_gradient(point.x, point.gradient)
            if reduced[~problem.penalty.is_free(point.x)].any():  # some active variable is not binding
                break
        if point is start:
            return


def _find_face(problem: Problem, point: Point) -> Generator[Point, None, Point]:
    penalty, best_gain = problem.penalty, 0.0
    reduced = penalty.reduced_gradient(point.x, point.gradient)
    curvature = energy(problem.operator.forward(reduced))
    step = min(energy(reduced) / curvature, 1e6 * problem.step) if curvature else problem.step
    for _ in range(_MOST_PROXIMAL_STEPS):
        for _ in range(_MOST_HALVINGS):
            x = penalty.step(point.x, point.gradient, step)
            residual, promised = problem.residual(x), penalty.linear_change(point.x, x, point.gradient)
            curvature = energy(residual - point.residual)
            gain = -promised - curvature / 2
            if gain >= -_SUFFICIENT * promised:
                break
            step /= 2
        if not gain > 0:
            break
        if curvature:  # the curvature along this step stands in for a product along the next
            step = min(energy(x - point.x) / curvature, 1e6 * problem.step)
        same_face = np.array_equal(penalty.is_free(x), penalty.is_free(point.x))
        point = problem.point(x, residual)
        yield point
        best_gain = max(best_gain, gain)
        if same_face or gain <= _PROXIMAL_PROGRESS * best_gain:
            break
    return point


def _explore_face(problem: Problem, point: Point) -> Point | None:
    """A truncated Newton step on the free variables, projected back onto the closure of their face."""
    free = np.flatnonzero(problem.penalty.is_free(point.x))
    move, on_face = _newton_step(problem, point, free), point.x[free]
    has_corner = problem.penalty.thresholds(point.x.size)[free] > 0
    for _ in range(_MOST_HALVINGS if move.any() else 0):
        x, moved = point.x.copy(), on_face + move
        moved[has_corner & ((moved * on_face.conj()).real <= 0)] = 0
        x[free] = moved
        x = problem.penalty.clip(x)
        promised = problem.penalty.linear_change(point.x, x, point.gradient)
        if promised < 0:
            residual = problem.residual(x)
            if promised + energy(residual - point.residual) / 2 <= _SUFFICIENT * promised:
                return problem.point(x, residual)
        move /= 2
    return None


def _newton_step(problem: Problem, point: Point, free: np.ndarray) -> np.ndarray:
    remainder = -problem.penalty.reduced_gradient(point.x, point.gradient)[free]
    # A complex entry's magnitude also curves, across its phase, and most steeply for the smallest entries.
    phase, bend = np.sign(point.x[free]), None
    if phase.dtype.kind == "c":
        size = abs(point.x[free])
        bend = problem.penalty.thresholds(point.x.size)[free].astype(size.dtype) / np.where(size > 0, size, 1)

    def across(vector: np.ndarray) -> np.ndarray:
        return 1j * phase * (vector * phase.conj()).imag

    def precondition(vector: np.ndarray) -> np.ndarray:
        return vector if bend is None else vector - across(vector) * (1 - 1 / (1 + bend * problem.step))

    move, direction, full = np.zeros_like(remainder), precondition(remainder), np.zeros_like(point.x)
    length, best_gain = dot(remainder, direction), 0.0
    for _ in range(_MOST_CG_STEPS if length > 0 else 0):
        full[free] = direction
        product = problem.operator.adjoint(problem.operator.forward(full))[free]
        if bend is not None:
            product += bend * across(direction)
        curvature = dot(direction, product)
        if curvature * problem.step <= 1e-10 * energy(direction):  # a face wider than A's rank
            return move if move.any() else direction * problem.step
        step = length / curvature
        move += step * direction
        best_gain = max(best_gain, step * length)
        if step * length <= _CG_PROGRESS * best_gain:
            break
        remainder = remainder - step * product
        preconditioned = precondition(remainder)
        length, last_length = dot(remainder, preconditioned), length
        if length <= 0:
            break
        direction = preconditioned + length / last_length * direction
    return move

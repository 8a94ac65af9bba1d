"""Proximal gradient methods with a fixed step: FBS, TwIST and FISTA."""

import math
from collections.abc import Iterator

from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Options
from rmpi_pipeline.solvers.vectors import combine, dot

# TwIST's relaxation, for an operator scaled to norm 1.
_TWIST_ALPHA, _TWIST_BETA = 1.9, 3.9


def fbs(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """Forward-backward splitting, also called IST, with step 1.9 / |A|^2."""
    step = 1.9 / problem.operator.norm_squared
    while True:
        point = problem.point(problem.penalty.step(point.x, point.gradient, step))
        yield point


def twist(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """Two-step IST in its monotone form: a relaxed step that would raise the objective gives way to a plain one."""
    step, previous = 1 / problem.operator.norm_squared, None
    while True:
        x, residual = problem.penalty.step(point.x, point.gradient, step), None
        if previous is not None:
            relaxed = combine(1 - _TWIST_ALPHA, previous.x, _TWIST_ALPHA - _TWIST_BETA, point.x) + _TWIST_BETA * x
            # Without this the zeros of the optimum are only approached.
            relaxed = problem.penalty.clip(relaxed * (x != 0))
            relaxed_residual = problem.residual(relaxed)
            if problem.change(point, relaxed, relaxed_residual) < 0:
                x, residual = relaxed, relaxed_residual
        previous, point = point, problem.point(x, residual)
        yield point


def fista(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """FISTA, whose momentum restarts when it points uphill."""
    step, t = 1 / problem.operator.norm_squared, 1.0
    ahead, gradient_ahead = point.x, point.gradient
    while True:
        previous, point = point, problem.point(problem.penalty.step(ahead, gradient_ahead, step))
        yield point
        move = point.x - previous.x
        if dot(ahead - point.x, move) > 0:
            t = 1.0
        t, last_t = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        momentum = (last_t - 1) / t
        ahead = combine(1, point.x, momentum, move)
        gradient_ahead = combine(1 + momentum, point.gradient, -momentum, previous.gradient)

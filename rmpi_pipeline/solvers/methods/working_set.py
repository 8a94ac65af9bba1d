"""Working sets: a stored matrix is solved on its few promising columns, and only checked in full."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rmpi_pipeline.solvers.driver import iterate
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Budget, Options, Steps
from rmpi_pipeline.solvers.stopping import optimality

_FEWEST_COLUMNS, _FIRST_SHARE_OF_ROWS, _GROWTH = 32, 0.25, 1.5
_INNER_ITERATIONS = 1000


def on_working_sets(steps: Steps, problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """Each iterate is a solve by `steps` on the support and the columns nearest to joining it."""
    size = max(_FEWEST_COLUMNS, int(_FIRST_SHARE_OF_ROWS * problem.operator.rows))
    columns, part = np.zeros(0, np.intp), problem
    while True:
        is_outside = problem.penalty.reduced_gradient(point.x, point.gradient) != 0
        is_outside[columns] = False
        tol = options.tol / 2
        if is_outside.any() or not len(columns):
            size = max(size, int(_GROWTH * np.count_nonzero(point.x)))
            if 2 * size > point.x.size:
                yield from steps(problem, point, options)
                return
            excess = problem.penalty.pull(point.gradient) - problem.penalty.thresholds(point.x.size)
            columns = np.sort(np.argpartition(np.where(point.x != 0, -np.inf, -excess), size)[:size])
            operator, penalty = problem.operator.restricted(columns), problem.penalty.restricted(columns)
            part = replace(problem, operator=operator, penalty=penalty)
            # While the columns may still be wrong, a rough answer is all that the next choice needs.
            tol = max(tol, min(0.01 * optimality(problem, point), 0.1))
        start = Point(point.x[columns], point.residual, point.gradient[columns])
        inner = iterate(steps, part, start, Options(tol), Budget(_INNER_ITERATIONS)).point
        if inner is start and not is_outside.any():
            return
        x = np.zeros_like(point.x)
        x[columns] = inner.x
        point = problem.point(x, inner.residual)
        yield point

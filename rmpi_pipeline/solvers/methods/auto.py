"""`method="auto"`: the quickest route we know to a certified optimum, chosen by the problem's structure."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from rmpi_pipeline.solvers.driver import first_weight
from rmpi_pipeline.solvers.methods.active_set import active_set
from rmpi_pipeline.solvers.methods.cgist import cgist
from rmpi_pipeline.solvers.methods.message_passing import pass_messages, suits_message_passing
from rmpi_pipeline.solvers.methods.primal_dual import primal_dual
from rmpi_pipeline.solvers.methods.proximal import fista
from rmpi_pipeline.solvers.methods.working_set import on_working_sets
from rmpi_pipeline.solvers.pareto import solve_in_steps
from rmpi_pipeline.solvers.penalty import BoundedPenalty
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Budget, Options, Solution, Steps

_STAGE_RATIO = 5.0
# Iterations after which a problem is taken to be ill-conditioned. CGIST gains less on complex entries.
_SLOW, _SLOW_IF_COMPLEX = 100, 25
_MOST_TO_FACTOR = 1500  # columns


def auto(problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    if problem.analysis is not None:
        return primal_dual(problem, start, options, budget)
    steps: Steps = _escalating
    if problem.group > 1:
        steps = fista
    elif problem.operator.matrix is not None:
        steps = partial(on_working_sets, steps)
    elif suits_message_passing(problem):
        start = pass_messages(problem, start, options.tol, budget)
    if options.continuation is None and problem.epsilon is None and problem.penalty.lam > 0:
        ratio = max(first_weight(problem, start) / problem.penalty.lam, 1.0)
        options = replace(options, continuation=max(int(math.log(ratio, _STAGE_RATIO)), 1) * (ratio > _STAGE_RATIO**2))
    return solve_in_steps(steps, problem, start, options, budget)


def _escalating(problem: Problem, point: Point, options: Options) -> Iterator[Point]:
    """CGIST, which is quickest on a well-conditioned problem, and then a method that minds conditioning less."""
    patience, latest = _SLOW_IF_COMPLEX if point.x.dtype.kind == "c" else _SLOW, point
    for latest in islice(cgist(problem, point, options), patience):
        yield latest
    point = problem.refreshed(latest)
    yield from (active_set if _can_factor(problem, point) else fista)(problem, point, options)


def _can_factor(problem: Problem, point: Point) -> bool:
    penalty, is_real_double = problem.penalty, point.x.dtype == problem.data.dtype == np.float64
    has_box = isinstance(penalty, BoundedPenalty) and not penalty.is_orthant
    support = int(np.count_nonzero(point.x))
    return is_real_double and not has_box and support <= _MOST_TO_FACTOR and support * problem.operator.rows <= 2**23

"""Whether a noise bound can be met, and whether a point meets it."""

import math
from itertools import islice

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.solvers.methods.pgcg import pgcg
from rmpi_pipeline.solvers.penalty import BoundedPenalty, Penalty
from rmpi_pipeline.solvers.problem import Problem
from rmpi_pipeline.solvers.run import Options
from rmpi_pipeline.solvers.stopping import optimality
from rmpi_pipeline.solvers.vectors import norm, rounding

_MOST_ITERATIONS = 200


class Infeasible(InputError):
    """No allowed x brings the residual below `closest`."""

    def __init__(self, closest: float, epsilon: float) -> None:
        super().__init__(closest, epsilon)
        self.closest, self.epsilon = closest, epsilon

    def __str__(self) -> str:
        return f"epsilon={self.epsilon:.6g} is infeasible: no x brings |Ax - b| below {self.closest:.6g}; raise epsilon"


def residual_slack(problem: Problem, tol: float) -> float:
    """How far |A x - b| may be from epsilon in a converged result."""
    size = norm(problem.data)
    return max(tol * (problem.epsilon or size), 10 * rounding(problem.data) * size)


def is_feasible(problem: Problem, residual: np.ndarray, tol: float) -> bool:
    return problem.epsilon is None or norm(residual) <= problem.epsilon + residual_slack(problem, tol)


def refuse_if_infeasible(problem: Problem, x: np.ndarray) -> None:
    """Runs least squares from x under the same bounds, until it meets epsilon, proves it cannot, or takes too long."""
    if problem.epsilon is None:
        return
    penalty, unweighted = problem.penalty, problem.penalty.weights[:0]
    bounds = (penalty.lower, penalty.upper) if isinstance(penalty, BoundedPenalty) else None
    plain = BoundedPenalty(0.0, unweighted, *bounds) if bounds else Penalty(0.0, unweighted)
    fit = Problem(problem.operator, problem.data, plain, problem.origin, problem.step)
    for point in islice(pgcg(fit, fit.point(x), Options(0.0)), _MOST_ITERATIONS):
        if is_feasible(problem, point.residual, math.sqrt(rounding(x))):
            return
        # The gradient against the residual, not the data: an ill-conditioned fit is slow but has not ended.
        if optimality(fit, point) * norm(problem.origin.residual) <= rounding(x) ** 0.6 * norm(point.residual):
            raise Infeasible(norm(point.residual), problem.epsilon)

"""`solve`: one entry to every method and every form of the problem."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.operators.base import Operator, Shape, field_dtype
from rmpi_pipeline.operators.foreign import as_operator
from rmpi_pipeline.solvers import arguments
from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.feasibility import Infeasible
from rmpi_pipeline.solvers.methods import table as methods
from rmpi_pipeline.solvers.methods.own import Method
from rmpi_pipeline.solvers.penalty import Penalty
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.projection import PROJECTIONS
from rmpi_pipeline.solvers.refine import debiased, reweighted
from rmpi_pipeline.solvers.result import Outcome, Result
from rmpi_pipeline.solvers.ridge import RidgeRows
from rmpi_pipeline.solvers.run import Budget, Options, Solution, Solver
from rmpi_pipeline.solvers.stopping import RULES
from rmpi_pipeline.solvers.vectors import norm

_DEFAULT_TOL = {"d": 1e-6, "f": 1e-4}
_DEFAULT_ITERATIONS = 20_000


def solve(
    A: Any,
    b: ArrayLike,
    lam: float | None = None,
    *,
    epsilon: float | None = None,
    method: str | Method = "auto",
    x0: ArrayLike | Result | None = None,
    tol: float | None = None,
    max_iterations: int | None = None,
    callback: Callable[[np.ndarray], object] | None = None,
    orthonormal_rows: bool = False,
    weights: ArrayLike | None = None,
    analysis: Any = None,
    total_variation: bool | Sequence[int] = False,
    nonnegative: bool = False,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    delta: float = 0.0,
    continuation: int | None = None,
    reweight: int = 0,
    debias: bool = False,
    stop: str = "optimality",
    mu: float | None = None,
    projection: str | None = None,
    monotone: bool = True,
) -> Result:
    """Minimises `lam |x|_1 + |Ax - b|^2 / 2`, or `|x|_1` subject to `|Ax - b| <= epsilon` (0 for basis pursuit).

    `A` is an array, a sparse matrix, one of our operators, or a SciPy or PyLops operator; real or complex.

    The problem:
        weights: of each entry in the l1 norm.
        analysis: an operator W, to minimise |W x|_1. For a dictionary D give `D.H`.
        total_variation: True, or the shape in which to read a flat x. Isotropic in two or more dimensions.
        nonnegative, bounds: x >= 0, or (lower, upper).
        delta: adds `lam delta |x|^2 / 2`.
        orthonormal_rows: promises A A* = I, which saves products.

    The run:
        method: a name, or an object of your own that keeps the contract of `Method`.
        x0: a warm start, as an array or an earlier result. That result may have had fewer rows.
        tol: for the stopping rule `stop`; 1e-6 by default, or 1e-4 in single precision.
        max_iterations: over all stages; by default 20,000, with a warning if they run out.
        callback: gets x after each iteration, and may raise StopIteration.
        continuation: the number of easier problems to pass through.
        reweight: how many times to solve again with weights that spare the large entries.
        debias: ends with least squares on the support.
        mu, projection: NESTA's smoothing, in units of x, and "cholesky", "svd" or "cg".
        monotone: False for GPSR-BB's non-monotone form.
    """
    chosen, operator = methods.find_method(method), as_operator(A)
    shape, data = operator.input_shape, arguments.flat_array("b", b, operator.output_shape)
    transform = arguments.analysis_operator(analysis, total_variation, shape)
    result_dtype, data_dtype = arguments.dtypes(operator, data, transform)
    dtype = np.result_type(result_dtype, float) if chosen.needs_double else result_dtype
    data = data.astype(np.result_type(data_dtype, field_dtype("real", dtype)))
    unit = arguments.unit_of(data)
    lam, epsilon, ridge = _levels(lam, epsilon, delta, unit)
    entries = shape if transform is None else transform.input_shape if total_variation else transform.output_shape
    weights = arguments.weights_array(weights, entries, dtype)
    penalty = arguments.penalty_for(lam, weights, nonnegative, bounds, shape, dtype, unit)
    tol = _DEFAULT_TOL[result_dtype.char.lower()] if tol is None else tol
    options = _options(tol, stop, continuation, mu, projection, monotone, unit)
    is_complex = "c" in (dtype.kind, data.dtype.kind)
    methods.check_pairing(chosen, methods.needs(penalty, options, epsilon, is_complex, bool(transform), debias))
    limit = arguments.check_count("max_iterations", _DEFAULT_ITERATIONS if max_iterations is None else max_iterations)
    budget = Budget(limit, callback and (lambda x: callback(x.reshape(shape) * unit)))
    rounds = arguments.check_count("reweight", reweight)

    posed = problem = replace(
        _build(operator, dtype, data / unit, penalty, ridge, orthonormal_rows),
        epsilon=epsilon,
        analysis=None if transform is None else CountedOperator(transform, dtype),
        group=len(entries) if total_variation else 1,
    )
    try:
        solution = _solve(chosen.solver, problem, _start(problem, x0, shape, unit), options, budget)
    except Infeasible as refusal:
        raise Infeasible(refusal.closest * unit, refusal.epsilon * unit) from None
    for _ in range(rounds):
        problem = reweighted(posed, solution.point.x)
        solution = _solve(chosen.solver, problem, problem.refreshed(solution.point), options, budget)
    _warn_if_short(chosen.name, solution.outcome, max_iterations is None)

    point = problem.refreshed(solution.point)
    x, residual = debiased(problem, point, options.tol) if debias else (point.x, point.residual)
    dual = -point.residual / lam if epsilon is None and lam > 0 else point.dual
    gap, objective_unit = problem.gap(point), unit * unit if epsilon is None else unit
    return Result(
        x=(x.reshape(shape) * unit).astype(result_dtype, copy=False),
        outcome=solution.outcome,
        method=chosen.name,
        iterations=budget.iterations,
        forward_calls=math.ceil(problem.operator.counts.forward),
        adjoint_calls=math.ceil(problem.operator.counts.adjoint),
        objective=problem.objective(point) * objective_unit,
        residual_norm=norm(residual[: data.size]) * unit,
        gap=gap and gap * objective_unit,
        lam=solution.lam and solution.lam * unit,
        x_before_debiasing=(point.x.reshape(shape) * unit).astype(result_dtype, copy=False),
        dual=None if dual is None else dual[: data.size].reshape(operator.output_shape),
    )


def _levels(lam: float | None, epsilon: float | None, delta: float, unit: float) -> tuple[float, float | None, float]:
    """lam and epsilon in the working unit, and the weight of |x|^2 / 2."""
    delta = arguments.check_number("delta", delta)
    if (lam is None) == (epsilon is None):
        raise InputError("give exactly one of lam (the penalised form) and epsilon (the noise-bounded form)")
    if epsilon is None:
        lam = arguments.check_number("lam", lam)
        return lam / unit, None, lam * delta
    if delta:
        raise InputError("delta belongs to the penalised form; give lam in place of epsilon")
    return 1.0, arguments.check_number("epsilon", epsilon) / unit, 0.0


def _build(
    operator: Operator, dtype: np.dtype, data: np.ndarray, penalty: Penalty, ridge: float, orthonormal_rows: bool
) -> Problem:
    counted = CountedOperator(operator, dtype)
    counted.orthonormal_rows |= orthonormal_rows
    if ridge:
        counted = CountedOperator(RidgeRows(counted, data.dtype, ridge), dtype)
        data = np.pad(data, (0, counted.rows - data.size))
    problem = Problem.build(counted, data, penalty)
    if not counted.operator.orthonormal_rows:
        counted.orthonormal_rows = arguments.has_orthonormal_rows(counted, problem.origin)
    return problem


def _options(
    tol: float,
    stop: str,
    continuation: int | None,
    mu: float | None,
    projection: str | None,
    monotone: bool,
    unit: float,
) -> Options:
    if stop not in RULES:
        raise InputError(f"stop={stop!r} is unknown; choose from {', '.join(RULES)}")
    if projection not in (None, *PROJECTIONS):
        raise InputError(f"projection={projection!r} is unknown; choose from {', '.join(PROJECTIONS)}")
    if isinstance(continuation, bool) and continuation:
        raise InputError("continuation=True is not a number of stages; give one, such as 5")
    return Options(
        tol=max(arguments.check_number("tol", tol) / (unit if stop == "complementarity" else 1), 1e-16),
        stop=stop,
        continuation=None if continuation is None else arguments.check_count("continuation", continuation),
        mu=None if mu is None else arguments.check_number("mu", mu, positive=True) / unit,
        projection=projection,
        monotone=monotone,
    )


def _start(problem: Problem, x0: ArrayLike | Result | None, shape: Shape, unit: float) -> Point:
    if x0 is None:
        return problem.origin
    x = arguments.flat_array("x0", x0.x_before_debiasing if isinstance(x0, Result) else x0, shape)
    if x.dtype.kind == "c" and problem.operator.dtype.kind != "c":
        raise InputError("x0 is complex but the problem is real; give a real x0")
    point = problem.point(problem.penalty.clip((x / unit).astype(problem.operator.dtype)))
    dual = x0.dual if isinstance(x0, Result) else None
    if dual is None or dual.size > problem.data.size or dual.dtype.kind != problem.data.dtype.kind:
        return point
    # Zeros for rows that are new leave A* y as it was, so y stays feasible.
    return point._replace(dual=np.pad(dual.ravel(), (0, problem.data.size - dual.size)).astype(problem.data.dtype))


def _solve(solver: Solver, problem: Problem, start: Point, options: Options, budget: Budget) -> Solution:
    """Settles the cases whose answer is the origin, so that no method has to."""
    origin, penalty, epsilon = problem.origin, problem.penalty, problem.epsilon
    has_least_penalty = problem.analysis is None or not origin.x.any()
    if epsilon is not None:
        if has_least_penalty and norm(origin.residual) <= epsilon:
            return Solution(origin, Outcome.CONVERGED)
        if norm(origin.residual) > epsilon and not origin.gradient.any():
            raise Infeasible(norm(origin.residual), epsilon)
    elif has_least_penalty:
        pull = penalty.reduced_gradient(origin.x, origin.gradient) if problem.analysis is None else origin.gradient
        if not pull.any():
            return Solution(origin, Outcome.CONVERGED, penalty.lam)
    return solver(problem, start, options, budget)


def _warn_if_short(method: str, outcome: Outcome, limit_is_default: bool) -> None:
    if outcome is Outcome.STALLED:
        message = "stalled short of tol; loosen tol, or use double precision or another method"
    elif outcome is Outcome.ITERATION_LIMIT and limit_is_default:
        message = f"did not converge in {_DEFAULT_ITERATIONS} iterations; raise max_iterations or loosen tol"
    else:
        return
    warnings.warn(f"method {method!r} {message}", RmpiWarning, stacklevel=3)

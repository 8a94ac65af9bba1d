"""`solve`: one entry to every method and every form of the problem."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.operators.base import Shape, field_dtype
from rmpi_pipeline.operators.foreign import as_operator
from rmpi_pipeline.solvers import arguments, methods
from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.penalty import BoundedPenalty
from rmpi_pipeline.solvers.problem import Point, Problem, infeasible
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
    method: str = "auto",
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
    if (lam is None) == (epsilon is None):
        raise InputError("give exactly one of lam (the penalised form) and epsilon (the noise-bounded form)")
    epsilon = None if epsilon is None else arguments.check_number("epsilon", epsilon)
    lam = 1.0 if lam is None else arguments.check_number("lam", lam)
    if arguments.check_number("delta", delta) and epsilon is not None:
        raise InputError("delta belongs to the penalised form; give lam in place of epsilon")
    shape, data = operator.input_shape, arguments.flat_array("b", b, operator.output_shape)
    transform = arguments.analysis_operator(analysis, total_variation, shape)
    result_dtype, data_dtype = arguments.dtypes(operator, data, transform)
    dtype = np.result_type(result_dtype, float) if chosen.needs_double else result_dtype
    data = data.astype(field_dtype("complex" if data_dtype.kind == "c" else "real", dtype))
    entries = shape if transform is None else transform.input_shape if total_variation else transform.output_shape
    penalty = arguments.penalty_for(
        lam, arguments.weights_array(weights, entries, dtype), nonnegative, bounds, shape, dtype
    )
    tol = _DEFAULT_TOL[result_dtype.char.lower()] if tol is None else tol
    options = _options(tol, stop, continuation, mu, projection, monotone)
    is_orthant = isinstance(penalty, BoundedPenalty) and penalty.is_orthant
    asked = {
        methods.COMPLEX: "c" in (dtype.kind, data.dtype.kind),
        methods.ANALYSIS: transform is not None,
        methods.NONNEGATIVE: is_orthant,
        methods.BOUNDS: isinstance(penalty, BoundedPenalty) and not is_orthant,
        methods.ZERO_WEIGHTS: not penalty.weights.all(),
        methods.ZERO_LAM: lam == 0,
        methods.DEBIAS: debias,
        methods.STOP: stop != "optimality",
        methods.CONTINUATION: bool(continuation),
        methods.MU: mu is not None,
        methods.PROJECTION: projection is not None,
        methods.MONOTONE: not monotone,
    }
    methods.check_pairing(method, {need for need, is_asked in asked.items() if is_asked})
    if stop == "complementarity" and (asked[methods.COMPLEX] or asked[methods.BOUNDS]):
        raise InputError("stop='complementarity' needs a real x without bounds; use 'optimality'")
    if stop != "optimality" and epsilon is not None:
        raise InputError(f"stop={stop!r} belongs to the penalised form; give lam, or drop stop")
    limit = arguments.check_count("max_iterations", _DEFAULT_ITERATIONS if max_iterations is None else max_iterations)
    budget = Budget(limit, callback and (lambda x: callback(_read_only(x, shape))))
    rounds, rows = arguments.check_count("reweight", reweight), data.size

    counted = CountedOperator(operator, dtype)
    if lam * delta:
        counted = CountedOperator(RidgeRows(counted, data.dtype, lam * delta), dtype)
        data = np.pad(data, (0, counted.rows - rows))
    counted.orthonormal_rows |= orthonormal_rows and not lam * delta
    problem = replace(
        Problem.build(counted, data, penalty),
        epsilon=epsilon,
        analysis=transform and CountedOperator(transform, dtype),
        group=len(entries) if total_variation else 1,
    )
    if not operator.orthonormal_rows:
        counted.orthonormal_rows = arguments.has_orthonormal_rows(counted, problem.origin)

    solution = _solve(chosen.solver, problem, _start(problem, x0, shape), options, budget)
    posed = problem
    for _ in range(rounds):
        problem = reweighted(posed, solution.point.x)
        solution = _solve(chosen.solver, problem, problem.refreshed(solution.point), options, budget)
    point = problem.refreshed(solution.point)
    x, residual = debiased(problem, point, options.tol) if debias else (point.x, point.residual)
    _warn_if_short(method, solution.outcome, max_iterations is None)
    dual = -point.residual / lam if epsilon is None and lam > 0 else point.dual
    gap = problem.gap(point)
    return Result(
        x=x.reshape(shape).astype(result_dtype),
        outcome=solution.outcome,
        method=method,
        iterations=budget.iterations,
        forward_calls=math.ceil(counted.counts.forward),
        adjoint_calls=math.ceil(counted.counts.adjoint),
        objective=problem.objective(point),
        residual_norm=norm(residual[:rows]),
        gap=gap,
        lam=solution.lam,
        x_before_debiasing=point.x.reshape(shape).astype(result_dtype, copy=False),
        dual=None if dual is None else dual[:rows].reshape(operator.output_shape),
    )


def _options(
    tol: float, stop: str, continuation: int | None, mu: float | None, projection: str | None, monotone: bool
) -> Options:
    if stop not in RULES:
        raise InputError(f"stop={stop!r} is unknown; choose from {', '.join(RULES)}")
    if projection not in (None, *PROJECTIONS):
        raise InputError(f"projection={projection!r} is unknown; choose from {', '.join(PROJECTIONS)}")
    if isinstance(continuation, bool) and continuation:
        raise InputError("continuation=True is not a number of stages; give one, such as 5")
    return Options(
        tol=max(arguments.check_number("tol", tol), 1e-16),
        stop=stop,
        continuation=None if continuation is None else arguments.check_count("continuation", continuation),
        mu=None if mu is None else arguments.check_number("mu", mu, positive=True),
        projection=projection,
        monotone=monotone,
    )


def _start(problem: Problem, x0: ArrayLike | Result | None, shape: Shape) -> Point:
    if x0 is None:
        return problem.origin
    x = arguments.flat_array("x0", x0.x_before_debiasing if isinstance(x0, Result) else x0, shape)
    if x.dtype.kind == "c" and problem.operator.dtype.kind != "c":
        raise InputError("x0 is complex but the problem is real; give a real x0")
    point = problem.point(problem.penalty.clip(x.astype(problem.operator.dtype)))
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
            raise infeasible(norm(origin.residual), epsilon)
    elif has_least_penalty:
        pull = penalty.reduced_gradient(origin.x, origin.gradient) if problem.analysis is None else origin.gradient
        if not pull.any():
            return Solution(origin, Outcome.CONVERGED, penalty.lam)
    return solver(problem, start, options, budget)


def _read_only(x: np.ndarray, shape: Shape) -> np.ndarray:
    view = x.reshape(shape).view()
    view.flags.writeable = False
    return view


def _warn_if_short(method: str, outcome: Outcome, limit_is_default: bool) -> None:
    if outcome is Outcome.STALLED:
        message = "stalled short of tol; loosen tol, or use double precision or another method"
    elif outcome is Outcome.ITERATION_LIMIT and limit_is_default:
        message = f"did not converge in {_DEFAULT_ITERATIONS} iterations; raise max_iterations or loosen tol"
    else:
        return
    warnings.warn(f"method {method!r} {message}", RmpiWarning, stacklevel=3)

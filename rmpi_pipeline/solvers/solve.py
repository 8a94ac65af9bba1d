"""`solve`: one entry to every method and every form of the problem."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.operators.base import field_dtype
from rmpi_pipeline.operators.foreign import as_operator
from rmpi_pipeline.solvers import arguments
from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.feasibility import Infeasible
from rmpi_pipeline.solvers.joint import JointPenalty, OnEachColumn
from rmpi_pipeline.solvers.layout import Layout, finite_array, natural_shapes
from rmpi_pipeline.solvers.methods import table as methods
from rmpi_pipeline.solvers.methods.own import Method
from rmpi_pipeline.solvers.posing import System
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.projection import PROJECTIONS
from rmpi_pipeline.solvers.refine import debiased, reweighted
from rmpi_pipeline.solvers.result import Outcome, Result
from rmpi_pipeline.solvers.run import Budget, Options, Solution, Solver
from rmpi_pipeline.solvers.separate import for_each_column
from rmpi_pipeline.solvers.stopping import RULES
from rmpi_pipeline.solvers.units import Units, scaled
from rmpi_pipeline.solvers.vectors import norm

_DEFAULT_TOL = {"d": 1e-6, "f": 1e-4}
_DEFAULT_ITERATIONS = 20_000


@for_each_column
def solve(
    A: Any,
    b: ArrayLike,
    lam: Any = None,
    *,
    epsilon: Any = None,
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
    real: bool = False,
    joint: bool = False,
) -> Result:
    """Minimises `lam |x|_1 + |Ax - b|^2 / 2`, or `|x|_1` subject to `|Ax - b| <= epsilon`, and returns a `Result`.

    These arguments define the problem, which may be real or complex.

    A: an array, a sparse matrix, an `Operator`, a SciPy or PyLops operator, or a pair of functions (forward, adjoint).
    b: a vector, a column, or several right-hand sides along the last axis. Those are solved separately, and `lam` or
        `epsilon` may then hold one value for each.
    lam, epsilon: give exactly one of these. `epsilon=0` is basis pursuit.
    weights: the weight of each entry in the l1 norm.
    analysis: an operator W, to minimise `|W x|_1`. For a dictionary D, give `D.H`.
    total_variation: minimise the total variation, which is isotropic in two or more dimensions. Give True, or the shape
        in which to read a flat x.
    real: x is real, even where A or b is complex.
    nonnegative, bounds: require `x >= 0`, or that x lies within (lower, upper). Either makes x real.
    joint: the right-hand sides share one support, and `|x|_1` becomes the sum of the l2 norms of the rows of x.
    delta: adds `lam delta |x|^2 / 2` to the objective.
    orthonormal_rows: a promise that `A A* = I`, which saves products.

    These arguments control how it is solved.

    method: a name such as "auto", "nesta", "cgist" or "gpsr-bb", or a `Method` of your own.
    x0: a warm start, as an array or an earlier result. That result may be of a problem with fewer measurements.
    stop: the stopping rule, which is "optimality", "gap", "complementarity", "support" or "objective".
    tol: that rule's tolerance. The default is 1e-6, or 1e-4 in single precision.
    max_iterations: the limit over all stages. The default is 20,000, with a warning if they run out.
    callback: is called with x after each iteration, and may raise StopIteration.
    continuation: the number of easier problems to solve on the way.
    reweight: how many times to solve again, with smaller weights on the large entries.
    debias: end with a least-squares fit of the nonzero entries.
    mu: NESTA's smoothing, in units of x.
    projection: how NESTA projects when the rows of A are not orthonormal, which is by "cholesky", "svd" or "cg".
    monotone: False gives the non-monotone form of GPSR-BB.
    """
    chosen, operator, given = methods.find_method(method), as_operator(A), finite_array("b", b)
    layout = Layout.of(operator, given)
    transform = arguments.analysis_operator(analysis, total_variation, layout.shape)
    real = real or nonnegative or bounds is not None
    result_dtype, data_dtype = arguments.dtypes(operator, given, transform, real)
    dtype = np.result_type(result_dtype, float) if chosen.needs_double else result_dtype
    system = System.pose(
        operator,
        layout.flat_b(given).astype(np.result_type(data_dtype, field_dtype("real", dtype))),
        dtype,
        layout,
        as_real=(real and operator.input_field != "real")
        or (dtype.kind != "c" and methods.COMPLEX not in chosen.handles),
        rescale=dtype.char in "fF" and stop != "complementarity",  # that rule mixes the units of x and of A* b
    )
    units = system.units
    lam, epsilon, ridge = _levels(lam, epsilon, delta, units)
    entries = layout.shape if transform is None else natural_shapes(transform)[0 if total_variation else 1]
    weights = arguments.weights_array(weights, entries, dtype)
    penalty = arguments.penalty_for(lam, weights, nonnegative, bounds, layout.shape, dtype, units.x)
    tol = _DEFAULT_TOL[result_dtype.char.lower()] if tol is None else tol
    options = _options(tol, stop, continuation, mu, projection, monotone, units)
    is_complex = "c" in (dtype.kind, system.data.dtype.kind)
    needs = methods.needs(penalty, options, epsilon, is_complex, bool(transform), debias, layout.columns > 1)
    methods.check_pairing(chosen, needs)
    limit = arguments.check_count("max_iterations", _DEFAULT_ITERATIONS if max_iterations is None else max_iterations)
    budget = Budget(limit, callback and (lambda x: callback(system.callers_x(x))))
    rounds = arguments.check_count("reweight", reweight)

    if layout.columns > 1 and transform is None:
        penalty = JointPenalty(lam, weights, layout.columns)
    elif layout.columns > 1 and transform is not None:
        transform = OnEachColumn(transform, layout.columns)
    posed = problem = replace(
        system.problem(penalty, ridge, orthonormal_rows),
        epsilon=epsilon,
        analysis=None if transform is None else CountedOperator(transform, dtype),
        group=layout.columns * (len(entries) if total_variation else 1),
    )
    try:
        solution = _solve(chosen.solver, problem, _start(problem, system, x0), options, budget)
    except Infeasible as refusal:
        raise Infeasible(refusal.closest * units.data, refusal.epsilon * units.data) from None
    for _ in range(rounds):
        problem = reweighted(posed, solution.point.x, system.data.size // layout.columns)
        solution = _solve(chosen.solver, problem, problem.refreshed(solution.point), options, budget)
    _warn_if_short(chosen.name, solution.outcome, max_iterations is None)

    point = problem.refreshed(solution.point)
    x, residual = debiased(problem, point, options.tol) if debias else (point.x, point.residual)
    dual = -point.residual / lam if epsilon is None and lam > 0 else point.dual
    gap, objective_unit = problem.gap(point), units.data * units.data if epsilon is None else units.x
    return Result(
        x=system.callers_x(x).astype(result_dtype, copy=False),
        outcome=solution.outcome,
        method=chosen.name,
        iterations=budget.iterations,
        forward_calls=math.ceil(problem.operator.counts.forward),
        adjoint_calls=math.ceil(problem.operator.counts.adjoint),
        objective=problem.objective(point) * objective_unit,
        residual_norm=norm(residual[: system.data.size]) * units.data,
        gap=gap and gap * objective_unit,
        lam=solution.lam and solution.lam * units.lam,
        x_before_debiasing=system.callers_x(point.x).astype(result_dtype, copy=False),
        dual=None if dual is None else system.callers_dual(dual),
    )


def _levels(lam: float | None, epsilon: float | None, delta: float, units: Units) -> tuple[float, float | None, float]:
    """lam, epsilon and the weight of |x|^2 / 2, in working units."""
    delta = arguments.check_number("delta", delta)
    if (lam is None) == (epsilon is None):
        raise InputError("give exactly one of lam (the penalised form) and epsilon (the noise-bounded form)")
    if epsilon is None:
        lam = arguments.check_number("lam", lam)
        return lam / units.lam, None, lam * delta / units.gain**2
    if delta:
        raise InputError("delta belongs to the penalised form; give lam in place of epsilon")
    return 1.0, arguments.check_number("epsilon", epsilon) / units.data, 0.0


def _options(
    tol: float,
    stop: str,
    continuation: int | None,
    mu: float | None,
    projection: str | None,
    monotone: bool,
    units: Units,
) -> Options:
    if stop not in RULES:
        raise InputError(f"stop={stop!r} is unknown; choose from {', '.join(RULES)}")
    if projection not in (None, *PROJECTIONS):
        raise InputError(f"projection={projection!r} is unknown; choose from {', '.join(PROJECTIONS)}")
    if isinstance(continuation, bool) and continuation:
        raise InputError("continuation=True is not a number of stages; give one, such as 5")
    return Options(
        tol=max(arguments.check_number("tol", tol) / (units.data if stop == "complementarity" else 1), 1e-16),
        stop=stop,
        continuation=None if continuation is None else arguments.check_count("continuation", continuation),
        mu=None if mu is None else arguments.check_number("mu", mu, positive=True) / units.x,
        projection=projection,
        monotone=monotone,
    )


def _start(problem: Problem, system: System, x0: ArrayLike | Result | None) -> Point:
    if x0 is None:
        return problem.origin
    x = system.layout.flat_x("x0", x0.x_before_debiasing if isinstance(x0, Result) else x0)
    if x.dtype.kind == "c" and system.dtype.kind != "c":
        raise InputError("x0 is complex but the problem is real; give a real x0")
    point = problem.point(problem.penalty.clip(scaled(x, 1 / system.units.x).astype(system.dtype)))
    dual = x0.dual if isinstance(x0, Result) else None
    return point if dual is None else point._replace(dual=system.working_dual(dual, problem.data.size))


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
    warnings.warn(f"method {method!r} {message}", RmpiWarning, stacklevel=4)

"""Every method on every form it accepts, against the optimum that CVXPY finds."""

import functools

import cvxpy as cp
import numpy as np
import pytest

from rmpi_pipeline import solve
from rmpi_pipeline.dictionaries import Gabor
from rmpi_pipeline.operators import Matrix
from rmpi_pipeline.solvers.methods import table as methods

M, N = 18, 36
rng = np.random.default_rng(3)
REAL, IMAGINARY = rng.standard_normal((2, M, N))
SPIKES = rng.permutation(np.r_[2, -1.5, 1, 0.7, np.zeros(N - 4)])
NOISE = 0.05 * rng.standard_normal(M)
WEIGHTS = rng.uniform(0.5, 2, N)
FRAME = rng.standard_normal((N + 8, N)) / 6
ORTHONORMAL = np.linalg.qr(REAL.T)[0].T
AWKWARD = np.c_[REAL[:, :-4], REAL[:, [SPIKES.argmax()] * 2], -REAL[:, SPIKES.argmin()], np.zeros(M)]
LOW_RANK = REAL[:, :10] @ IMAGINARY[:10] / 3
COMPLEX = REAL + 1j * IMAGINARY

FORMS = {
    "penalised": (REAL, {"lam": 0.5}),
    "noise bound": (REAL, {"epsilon": 0.3}),
    "basis pursuit": (REAL, {"epsilon": 0}),
    "orthonormal, penalised": (ORTHONORMAL, {"lam": 0.05}),
    "orthonormal, noise bound": (ORTHONORMAL, {"epsilon": 0.2}),
    "orthonormal, basis pursuit": (ORTHONORMAL, {"epsilon": 0}),
    "weights": (REAL, {"lam": 0.5, "weights": WEIGHTS}),
    "weights, noise bound": (REAL, {"epsilon": 0.3, "weights": WEIGHTS}),
    "zero weights": (REAL, {"lam": 0.5, "weights": WEIGHTS * (np.arange(N) > 2)}),
    "zero weights, noise bound": (REAL, {"epsilon": 0.3, "weights": WEIGHTS * (np.arange(N) > 2)}),
    "ridge": (REAL, {"lam": 0.5, "delta": 0.7}),
    "non-negative": (REAL, {"lam": 2.0, "nonnegative": True}),
    "non-negative, noise bound": (REAL, {"epsilon": 3.5, "nonnegative": True}),
    "bounds": (REAL, {"lam": 1.0, "bounds": (-1, WEIGHTS)}),
    "bounds away from zero": (REAL, {"epsilon": 5, "bounds": (np.where(WEIGHTS > 1.8, 0.1, -np.inf), 1.5)}),
    "bounded least squares": (REAL, {"lam": 0, "bounds": (-0.1, 0.1)}),
    "duplicate and zero columns": (AWKWARD, {"lam": 0.5}),
    "duplicate and zero columns, noise bound": (AWKWARD, {"epsilon": 0.3}),
    "rank deficient": (LOW_RANK, {"lam": 0.3}),
    "rank deficient, noise bound": (LOW_RANK, {"epsilon": 0.4}),
    "tall": (REAL[:, :12], {"lam": 0.5}),
    "complex": (COMPLEX, {"lam": 1.0}),
    "complex, noise bound": (COMPLEX, {"epsilon": 0.4}),
    "complex, basis pursuit": (COMPLEX, {"epsilon": 0}),
    "complex, weights and ridge": (COMPLEX, {"lam": 1.0, "weights": WEIGHTS, "delta": 0.3}),
    "analysis": (REAL, {"lam": 0.5, "analysis": FRAME}),
    "analysis, noise bound": (ORTHONORMAL, {"epsilon": 0.2, "analysis": FRAME}),
    "complex analysis": (COMPLEX, {"epsilon": 0.4, "analysis": FRAME + 1j * FRAME[::-1]}),
    "total variation": (REAL, {"epsilon": 0.3, "total_variation": True}),
    "total variation, exact": (ORTHONORMAL, {"epsilon": 0, "total_variation": True}),
    "2-d total variation": (ORTHONORMAL, {"lam": 0.05, "total_variation": (6, 6), "weights": WEIGHTS}),
    "complex 2-d total variation": (COMPLEX, {"epsilon": 0.4, "total_variation": (4, 9)}),
    "total variation and bounds": (REAL, {"lam": 0.5, "total_variation": True, "bounds": (-0.5, 1)}),
}


def data_for(matrix):
    return matrix @ SPIKES[: matrix.shape[1]] * (1 + 0.5j if np.iscomplexobj(matrix) else 1) + NOISE


def magnitudes(x, form):
    shape = form.get("total_variation")
    if shape is None:
        return cp.abs(form["analysis"] @ x if "analysis" in form else x)
    if shape is True:
        return cp.abs(cp.diff(x))
    down, across = (np.eye(size, k=1) - np.diag(np.arange(size) < size - 1) for size in shape)
    slopes = [np.kron(down, np.eye(shape[1])) @ x, np.kron(np.eye(shape[0]), across) @ x]
    return cp.norm(cp.vstack([cp.abs(slope) for slope in slopes]), axis=0)


@functools.cache
def oracle(name):
    """The least value of the objective, and a function for its value anywhere."""
    matrix, form = FORMS[name]
    x = cp.Variable(matrix.shape[1], complex=np.iscomplexobj(matrix))
    objective = cp.sum(cp.multiply(form.get("weights", 1), magnitudes(x, form)))
    misfit, constraints = matrix @ x - data_for(matrix), []
    if "lam" in form:
        objective = form["lam"] * (objective + form.get("delta", 0) * cp.sum_squares(x) / 2)
        objective += cp.sum_squares(misfit) / 2
    else:
        constraints.append(cp.norm(misfit) <= form["epsilon"] if form["epsilon"] else misfit == 0)
    if "nonnegative" in form:
        constraints.append(x >= 0)
    if "bounds" in form:
        constraints += [x >= np.maximum(form["bounds"][0], -1e3), x <= form["bounds"][1]]
    least = cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")
    assert abs(x.value).max() > 0.05

    def judge(candidate):
        x.value = candidate
        return objective.value, max((np.max(constraint.violation()) for constraint in constraints), default=0)

    return least, judge


def needs(matrix, form):
    asked = {
        methods.COMPLEX: np.iscomplexobj(matrix),
        methods.ANALYSIS: "analysis" in form or "total_variation" in form,
        methods.BOUNDS: "bounds" in form,
        methods.NONNEGATIVE: "nonnegative" in form,
        methods.ZERO_LAM: form.get("lam") == 0,
        methods.ZERO_WEIGHTS: not np.all(form.get("weights", 1)),
    }
    return {need for need, is_asked in asked.items() if is_asked}


# Without acceleration, fitting noise closely takes thousands of iterations. The search for the weight is the driver's,
# and each of these features is still tried with these methods in the penalised form.
SLOW = {
    (method, name)
    for method in ("fbs", "cgist0", "gpsr-basic", "gpsr-bb")
    for name, (_, form) in FORMS.items()
    if "epsilon" in form and name not in ("noise bound", "bounds away from zero")
}
# `auto` hands these to `primal-dual` as they are, which one of them shows.
REPEATS = {("auto", name) for name in FORMS if methods.ANALYSIS in needs(*FORMS[name]) and name != "analysis"}
PAIRS = [
    (method, name)
    for method, entry in methods.METHODS.items()
    for name in FORMS
    if method != "lars" and needs(*FORMS[name]) <= entry.handles and (method, name) not in SLOW | REPEATS
]


@pytest.mark.parametrize(("method", "name"), PAIRS)
def test_reaches_the_optimum_from_zero_and_from_a_warm_start(method, name):
    (matrix, form), (least, judge) = FORMS[name], oracle(name)
    tol, accuracy = (1e-7, 1e-3) if method == "nesta" else (1e-7, 5e-6)
    starts = [None, np.random.default_rng(0).standard_normal(matrix.shape[1])]
    # Both starts on the three basic forms, and one each in turn on the others.
    for x0 in starts if (index := list(FORMS).index(name)) < 3 else [starts[index % 2]]:
        result = solve(matrix, data_for(matrix), method=method, x0=x0, tol=tol, max_iterations=200_000, **form)
        value, violation = judge(result.x)
        assert result.converged
        assert value == pytest.approx(least, rel=accuracy)
        assert violation < 1e-5
        assert result.objective == pytest.approx(value, rel=1e-9)
        if result.gap is not None:
            assert value - least - 1e-7 * least <= result.gap <= (0.05 if method == "nesta" else 1e-4) * least


@functools.cache
def gabor_oracle(**form):
    operator, data = Matrix(REAL) @ Gabor(N, 12, overlap=2), data_for(REAL)
    interleaved = operator.to_scipy() @ np.eye(2 * np.prod(operator.input_shape))
    pairs = cp.Variable((np.prod(operator.input_shape), 2))
    size, misfit = cp.sum(cp.norm(pairs, axis=1)), cp.norm(interleaved @ cp.vec(pairs, order="C") - data)
    if "lam" in form:
        size += form.get("delta", 0) * cp.sum_squares(pairs) / 2
        problem = cp.Problem(cp.Minimize(form["lam"] * size + misfit**2 / 2))
    else:
        problem = cp.Problem(cp.Minimize(size), [misfit <= form["epsilon"]])
    return operator, data, problem.solve(solver="CLARABEL")


@pytest.mark.parametrize("method", ["auto", "nesta", "cgist", "pgcg", "fista", "twist"])
@pytest.mark.parametrize("form", [{"lam": 0.5}, {"epsilon": 0.3}, {"lam": 0.5, "delta": 0.2}])
def test_a_real_signal_with_complex_coefficients(method, form):
    operator, data, least = gabor_oracle(**form)
    result = solve(operator, data, method=method, tol=1e-7 if method == "nesta" else 1e-5, **form)
    assert result.x.shape == operator.input_shape
    assert result.objective == pytest.approx(least, rel=1e-3 if method == "nesta" else 1e-6)

"""What `solve` promises besides the optimum: honest outcomes and counts, precision, refinements, and refusals."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.linear_model import LassoLars, lars_path

from rmpi_pipeline import InputError, Outcome, RmpiWarning, solve, solve_path
from rmpi_pipeline.dictionaries import Gabor
from rmpi_pipeline.operators import Mask, PartialDct, PartialFourier
from rmpi_pipeline.solvers.methods.table import METHODS

rng = np.random.default_rng(1)
A = rng.standard_normal((40, 160))
TRUTH = rng.permutation(np.r_[rng.choice([-1, 1], 6) * rng.uniform(1, 2, 6), np.zeros(154)])
B = A @ TRUTH + 0.05 * rng.standard_normal(40)
LAM = 2.0
BEST = LassoLars(LAM / 40, fit_intercept=False).fit(A, B).coef_
EXACT = [method for method in METHODS if method not in ("nesta", "lars")]
every_method = pytest.mark.parametrize("method", METHODS)


def error(x, truth=BEST):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("method", EXACT)
def test_matrix_free_agrees_with_scikit_learn_and_counts_every_product(method):
    calls = []
    operator = LinearOperator(
        A.shape, lambda x: calls.append("A") or A @ x, lambda y: calls.append("A*") or A.T @ y, dtype=float
    )
    seen = []
    result = solve(operator, B, LAM, method=method, tol=1e-9, callback=lambda x: seen.append(x.copy()))
    assert error(result.x) < 1e-6
    assert (result.forward_calls, result.adjoint_calls) == (calls.count("A"), calls.count("A*"))
    assert result.iterations == len(seen)
    assert error(seen[-1]) < 1e-6


@pytest.mark.parametrize("wrap", [scipy.sparse.csr_array, scipy.sparse.coo_matrix, pylops.MatrixMult, list])
@pytest.mark.parametrize("method", ["auto", "homotopy"])
def test_takes_other_packages_operators(wrap, method):
    assert error(solve(wrap(A), B, LAM, method=method).x) < 1e-5


@every_method
@pytest.mark.parametrize(("form", "gain", "scale"), [("lam", 1e3, 1e-4), ("epsilon", 1e-3, 1e25), ("lam", 1e9, 1e-25)])
def test_single_precision_is_kept_at_any_scale(method, form, gain, scale):
    level = {"lam": LAM * gain * scale, "epsilon": np.linalg.norm(A @ BEST - B) * scale}[form]
    result = solve(np.float32(A * gain), np.float32(B * scale), method=method, **{form: level})
    assert result.x.dtype == np.float32
    assert result.converged or method == "lars"
    assert error(result.x.astype(float) * gain / scale) < (0.05 if method in ("nesta", "lars") else 3e-3)


@every_method
@pytest.mark.parametrize("form", [{"lam": LAM}, {"epsilon": 0.3}, {"epsilon": 0}])
@pytest.mark.parametrize("limit", [0, 2])
def test_the_iteration_limit_is_never_convergence(method, form, limit):
    result = solve(aslinearoperator(A), B, method=method, max_iterations=limit, **form)
    assert (result.outcome, result.iterations) == ("iteration limit", limit)


@every_method
def test_a_callback_can_stop_the_run(method):
    def stop(x):
        raise StopIteration

    assert solve(A, B, LAM, method=method, callback=stop).outcome is Outcome.STOPPED


def test_a_tolerance_beyond_the_precision_warns():
    with pytest.warns(RmpiWarning, match="stalled"):
        result = solve(np.float32(A), np.float32(B), 1e-6, method="gpsr-basic")
    assert not result.converged


@every_method
def test_problems_whose_answer_is_zero(method):
    cases = [(A, 0 * B, {"lam": 1}), (A, 0 * B, {"epsilon": 0}), (0 * A, B, {"lam": 1})]
    cases += [(A, B, {"lam": 1.000001 * abs(A.T @ B).max()}), (A, B, {"epsilon": 1.01 * np.linalg.norm(B)})]
    for matrix, data, form in cases:
        result = solve(matrix, data, method=method, x0=TRUTH, **form)
        assert result.converged
        assert not result.x.any()


@every_method
@pytest.mark.parametrize("epsilon", [0, 1.0])
def test_an_infeasible_bound_is_refused_with_the_least_residual(method, epsilon):
    matrix = A[:, :5] @ A[:5, :20]
    closest = np.linalg.norm(matrix @ np.linalg.lstsq(matrix, B)[0] - B)
    with pytest.raises(InputError, match=f"infeasible.*below {str(closest)[:4]}"):
        solve(matrix, B, epsilon=epsilon, method=method)


@pytest.mark.parametrize("options", [{"bounds": (-0.01, 0.01)}, {"bounds": (0, 0.01), "total_variation": True}])
def test_bounds_can_make_the_noise_bound_infeasible(options):
    with pytest.raises(InputError, match="infeasible"):
        solve(A, B, epsilon=1, **options)


@pytest.mark.parametrize("method", [method for method in EXACT if method != "primal-dual"])
def test_a_warm_start_at_the_optimum_needs_no_work(method):
    assert solve(A, B, LAM, method=method, x0=BEST).iterations <= 1


def test_a_warm_start_saves_nesta_work():
    cold = solve(A, B, epsilon=0.4, method="nesta", mu=1e-3)
    assert solve(A, B, epsilon=0.4, method="nesta", mu=1e-3, x0=cold).iterations < cold.iterations / 2


@pytest.mark.parametrize(
    "method", ["auto", "cgist", "active-set-dual", "homotopy", "fbs", "cgist0", "gpsr-basic", "gpsr-bb"]
)
def test_basis_pursuit_recovers_a_sparse_vector_exactly(method):
    assert error(solve(A, A @ TRUTH, epsilon=0, method=method, tol=1e-10).x, TRUTH) < 1e-8


@pytest.mark.parametrize(("projection", "epsilon"), [("cholesky", 0), ("svd", 0), ("cg", 0), ("cg", 0.4)])
@pytest.mark.parametrize("repeated_rows", [0, 5])
def test_nesta_projections_agree(projection, epsilon, repeated_rows):
    matrix, data = np.r_[A, A[:repeated_rows]], np.r_[B, B[:repeated_rows]]
    options = {"epsilon": epsilon, "method": "nesta", "mu": 0.01, "max_iterations": 12}
    result = solve(aslinearoperator(matrix), data, projection=projection, **options)
    assert error(result.x, solve(matrix, data, projection="svd", **options).x) < 1e-5
    assert 0.99 * epsilon <= result.residual_norm <= epsilon + 1e-6


def test_nesta_takes_two_products_an_iteration():
    operator = PartialDct(160, np.arange(0, 160, 3)) @ Gabor(160, 16)
    result = solve(operator, rng.standard_normal(54), epsilon=1, method="nesta", tol=1e-3)
    assert 100 < 2 * result.iterations <= result.products <= 2 * result.iterations + 15


@pytest.mark.parametrize("transform", [PartialDct, PartialFourier])
@pytest.mark.parametrize("form", [{"lam": 0.02}, {"epsilon": 0.2}, {"epsilon": 0}])
def test_auto_on_incoherent_rows_is_certified_and_cheaper_than_fista(transform, form):
    generator = np.random.default_rng(0)
    operator = transform(2048, generator.choice(2048, 400, replace=False))
    truth = generator.permutation(np.r_[10 ** generator.uniform(0, 3, 60), np.zeros(1988)])
    data = operator.forward(truth) + (0 if form.get("epsilon") == 0 else 0.01 * generator.standard_normal(400))
    result, plain = solve(operator, data, **form), solve(operator, data, method="fista", **form)
    assert result.converged
    assert result.gap < 1e-4 * result.objective
    assert error(result.x, plain.x) < 1e-4
    assert result.products < plain.products


def test_auto_on_coherent_rows_still_finds_the_optimum():
    operator = Mask(1024, np.arange(300)) @ Gabor(1024, 32, overlap=2)
    result = solve(operator, np.sin(np.arange(300) ** 1.3), 0.3)
    assert result.converged
    assert result.gap < 1e-5 * result.objective


@pytest.mark.parametrize("method", ["homotopy", "lars"])
def test_paths_pass_through_scikit_learns_knots(method):
    matrix, data = A[:12, :30] / np.linalg.norm(A[:12, :30], axis=0), B[:12]
    alphas, _, knots = lars_path(matrix, data, method="lasso")
    first_drop = int(np.argmax(np.diff(np.count_nonzero(abs(knots) > 1e-12, axis=0)) <= 0)) + 1
    seen = []
    result = solve(matrix, data, 12 * alphas[-2] / 2, method=method, callback=lambda x: seen.append(x.copy()))
    shared = knots.shape[1] - 1 if method == "homotopy" else first_drop
    np.testing.assert_allclose(seen[:shared], knots.T[:shared], atol=1e-8)
    assert 3 < first_drop < knots.shape[1] - 1
    assert result.outcome == {"homotopy": "converged", "lars": "greedy"}[method]
    if method == "lars":  # its mark: every active column is equally correlated with the residual
        np.testing.assert_allclose(abs(matrix.T @ (data - matrix @ result.x))[result.x != 0], result.lam)


def test_rows_can_be_added_to_a_solved_problem():
    options = {"lam": LAM, "method": "active-set-dual"}
    grown = solve(A, B, x0=solve(A[:39], B[:39], **options), **options)
    assert error(grown.x) < 1e-9
    assert grown.iterations < solve(A, B, **options).iterations / 2


def test_a_path_equals_separate_solves_for_less_work():
    lams, options = [4.0, 1.0, LAM, 1.5], {"method": "gpsr-bb", "debias": True}
    path, apart = solve_path(A, B, lams, **options), [solve(A, B, lam, **options) for lam in lams]
    assert all(error(a.x, b.x) < 1e-4 for a, b in zip(path, apart, strict=True))
    assert sum(result.iterations for result in path) < sum(result.iterations for result in apart)


def test_continuation_saves_work_at_a_small_weight():
    direct, staged = (solve(A, A @ TRUTH, 0.2, method="gpsr-bb", continuation=stages) for stages in (0, 5))
    assert error(staged.x, direct.x) < 1e-5
    assert staged.products < direct.products / 3


def test_debiasing_is_least_squares_on_the_support():
    result = solve(A, B, LAM, debias=True, tol=1e-10)
    np.testing.assert_allclose(result.x[BEST != 0], np.linalg.lstsq(A[:, BEST != 0], B)[0], atol=1e-7)
    assert not result.x[BEST == 0].any()
    assert error(result.x_before_debiasing) < 1e-8


@pytest.mark.parametrize("method", ["auto", "nesta", "active-set-dual", "homotopy"])
def test_reweighting_comes_closer_to_the_truth(method):
    plain, refined = (solve(A, B, epsilon=0.4, method=method, reweight=rounds) for rounds in (0, 2))
    assert error(refined.x, TRUTH) < 0.7 * error(plain.x, TRUTH)


@pytest.mark.parametrize("monotone", [True, False])
def test_gpsr_bb_is_monotone_only_when_asked(monotone):
    values = []

    def watch(x):
        values.append(LAM * abs(x).sum() + np.sum((A @ x - B) ** 2) / 2)

    assert error(solve(A, B, LAM, method="gpsr-bb", monotone=monotone, callback=watch).x) < 1e-5
    assert (np.diff(values).max() < 1e-10) == monotone


def test_each_stopping_rule_measures_what_it_says():
    options = {"method": "gpsr-basic", "lam": LAM}
    by_gap = solve(A, B, stop="gap", tol=1e-3, **options)
    assert 1e-5 < by_gap.gap / by_gap.objective <= 1e-3
    x = solve(A, B, stop="complementarity", tol=1e-2, **options).x
    gradient = A.T @ (A @ x - B)
    assert 1e-4 < np.linalg.norm(np.minimum(np.maximum([x, -x], 0), [LAM + gradient, LAM - gradient])) <= 1e-2
    seen = []
    solve(A, B, stop="support", tol=0, callback=lambda x: seen.append(tuple(x != 0)), **options)
    assert seen[-1] == seen[-2] != seen[-3]
    assert 1e-7 < error(solve(A, B, stop="objective", tol=1e-8, **options).x) < 1e-2


@pytest.mark.parametrize("method", ["cgist", "cgist0", "pgcg", "gpsr-basic", "gpsr-bb"])
def test_a_descent_direction_that_the_operator_cannot_see(method):
    # The residual is zero and the signs are opposed, so A r = 0 at the start.
    result = solve([[1.0, 1.0]], [1.0], 0.1, x0=[3.0, -2.0], method=method)
    assert result.objective == pytest.approx(0.095)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": B[:-1]}, "b has shape"),
        ({"b": np.array([B, B])}, "transpose b"),
        ({"b": np.where(B > 3, np.nan, B)}, "b holds NaN"),
        ({"b": np.ma.masked_greater(B, 3)}, "masked"),
        ({"b": ["a"] * 40}, "not numeric"),
        ({"A": np.where(A > 3, np.nan, A)}, "NaN"),
        ({"A": A[0]}, "2-D"),
        ({"A": LinearOperator(A.shape, A.dot, lambda y: -A.T @ y), "method": "fbs"}, "adjoint"),
        ({"lam": -1}, "non-negative"),
        ({"lam": np.nan}, "finite"),
        ({"lam": np.ones(160)}, "one finite"),
        ({"lam": None}, "exactly one"),
        ({"epsilon": 1}, "exactly one"),
        ({"lam": None, "epsilon": -1}, "non-negative"),
        ({"lam": None, "epsilon": 1, "delta": 1}, "penalised form"),
        ({"weights": -np.ones(160)}, "negative"),
        ({"weights": np.ones(7)}, "does not fit"),
        ({"x0": np.ones(7)}, "x0 has shape"),
        ({"x0": 1j * TRUTH}, "complex"),
        ({"bounds": (1, 0)}, "infeasible"),
        ({"bounds": 1}, "pair"),
        ({"b": 1j * B, "method": "gpsr-bb"}, "complex values; use auto, nesta, cgist"),
        ({"total_variation": True, "method": "cgist"}, "use auto, nesta, primal-dual$"),
        ({"total_variation": (7, 7)}, "takes shape"),
        ({"analysis": Gabor(160, 16)}, "give D.H"),
        ({"method": "nesta", "nonnegative": True}, "non-negativity"),
        ({"mu": 0.1}, "use nesta$"),
        ({"method": "cgis"}, "choose from"),
        ({"stop": "never"}, "choose from"),
        ({"max_iterations": 1.5}, "whole number"),
        ({"orthonormal_rows": True}, "not the identity"),
        ({"debias": True, "nonnegative": True}, "break the bounds"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(**{"A": A, "b": B, "lam": LAM, **changes})

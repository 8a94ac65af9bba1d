"""The forms in which users pass A and b."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso, MultiTaskLasso

from rmpi_pipeline import InputError, solve, solve_path
from rmpi_pipeline.operators import Matrix, PartialFourier, as_operator, dot_test
from rmpi_pipeline.solvers.methods.table import METHODS

pytestmark = pytest.mark.warnings_fail
rng = np.random.default_rng(4)
A, X = rng.standard_normal((24, 48)), np.zeros((48, 3))
X[[3, 17, 30]] = rng.uniform(1, 2, (3, 3)) * rng.choice([-1, 1], (3, 3))
B = A @ X + 0.05 * rng.standard_normal((24, 3))
x, b = X[:, 0], B[:, 0]
KEPT = np.array([0, 1, 5, 7, 12, 18, 22, 31, 40, 43])  # with a real row, and a row and its conjugate
F = np.fft.fft(np.eye(48), norm="ortho")[KEPT]


def close(found, expected, tolerance=1e-4):
    np.testing.assert_allclose(found, expected, atol=tolerance, strict=True)


@pytest.mark.parametrize("shape", [(24, 1), (1, 24)])
def test_a_column_or_a_row_is_a_vector(shape):
    start, weights = np.ones((48, 1)), np.full((48, 1), 2.0)
    close(solve(A, b.reshape(shape), 0.5, x0=start, weights=weights).x, solve(A, b, 1).x)


def test_right_hand_sides_are_solved_separately():
    result = solve(A, B, 1.0)
    close(result.x, Lasso(1 / 24, fit_intercept=False, tol=1e-10).fit(A, B).coef_.T)
    close(result.dual, B - A @ result.x)
    assert result.objective == pytest.approx(abs(result.x).sum() + result.residual_norm**2 / 2)
    assert result.converged and result.lam == 1 and solve(A, B, 1.0, x0=result).iterations == 0
    bounded = solve(A, B, epsilon=[0.3, 0.5, 0.7])
    close(np.linalg.norm(A @ bounded.x - B, axis=0), np.array([0.3, 0.5, 0.7]))
    assert solve(A, B * [0, 1, 1], 1.0, max_iterations=0).outcome == "iteration limit"
    assert solve_path(A, B, [1.0, 2.0])[0].objective == pytest.approx(result.objective)


@pytest.mark.parametrize("method", ["auto", "fbs", "twist", "primal-dual", "nesta"])
def test_a_shared_support_is_scikit_learns_multi_task_lasso(method):
    best = MultiTaskLasso(2 / 24, fit_intercept=False, tol=1e-12).fit(A, B).coef_.T
    objective = 2 * np.linalg.norm(best, axis=1).sum() + np.sum((A @ best - B) ** 2) / 2
    for operator, form in ((A, {"lam": 2}), (aslinearoperator(A), {"epsilon": np.linalg.norm(A @ best - B)})):
        result = solve(operator, B, joint=True, method=method, **form)
        close(result.x, best, 0.02 if method == "nesta" else 1e-4)
        assert result.converged
    result = solve(scipy.sparse.csr_array(A), B, 2, joint=True, method=method)
    assert -1e-9 <= result.objective - objective <= result.gap + 1e-9


def test_a_shared_support_recovers_what_separate_solves_cannot():
    generator = np.random.default_rng(0)
    truth = np.zeros((48, 6), np.complex64)
    truth[generator.choice(48, 9, replace=False)] = generator.standard_normal((9, 12)).view(complex)
    matrix = np.float32(A[:18])
    result = solve(matrix, matrix @ truth, epsilon=0, joint=True)
    close(result.x, truth, 1e-2)
    assert abs(solve(matrix, matrix @ truth[:, 0], epsilon=0).x - truth[:, 0]).max() > 0.1


def test_a_shared_support_with_the_refinements_and_with_total_variation():
    result = solve(A, B, 2, joint=True, reweight=1, debias=True, weights=np.linspace(1, 2, 48))
    close(result.x[X[:, 0] != 0], np.linalg.lstsq(A[:, X[:, 0] != 0], B)[0])
    steps = np.cumsum(X, 0)
    close(solve(A, A @ steps, epsilon=0, joint=True, total_variation=True).x, steps, 1e-3)


def test_pylops_dims_shape_the_problem():
    image = np.pad(np.ones((3, 4)), 2)
    blur = pylops.signalprocessing.Convolve2D(image.shape, np.ones((2, 2)) / 4)
    flat = solve(blur, (blur @ image).ravel(), 0.02, total_variation=image.shape)
    close(solve(blur, (blur @ image).ravel(), 0.02, total_variation=True).x, flat.x)
    shaped = solve(blur, blur @ image, 0.02, total_variation=True, weights=np.ones(image.shape), x0=image)
    close(shaped.x, flat.x.reshape(image.shape), 1e-3)
    assert solve(blur, np.stack([blur @ image] * 2, -1), 0.5).x.shape == (*image.shape, 2)


@pytest.mark.parametrize(
    ("operator", "fields"),
    [
        (pylops.MatrixMult(F, dtype=complex).toreal(forw=False, adj=True), ("real", "complex")),
        (pylops.MatrixMult(F, dtype=complex).toreal(forw=True, adj=False), ("complex", "real")),
        (pylops.MatrixMult(F, dtype=complex).toreal(), ("any", "any")),
        (pylops.signalprocessing.FFT(16, real=True, dtype=float), ("real", "complex")),
        ((F.dot, F.conj().T.dot, F.shape), ("complex", "complex")),
        ((F.dot, lambda y: (F.conj().T @ y).real, F.shape), ("real", "complex")),
    ],
)
def test_which_side_is_real_is_found_by_trying(operator, fields):
    operator = as_operator(operator)
    assert (operator.input_field, operator.output_field) == fields and dot_test(operator) < 1e-12


@pytest.mark.parametrize("method", METHODS)
def test_a_real_x_under_a_complex_operator(method):
    toreal = pylops.MatrixMult(F, dtype=complex).toreal(forw=False, adj=True)
    for operator, real in ((F, True), (toreal, False)):
        close(solve(operator, F @ x, epsilon=0, real=real, method=method).x, x, 0.02 if method == "nesta" else 1e-4)


@pytest.mark.parametrize("operator", [F, scipy.sparse.csr_array(F), PartialFourier(48, KEPT)])
def test_bounds_make_x_real(operator):
    data = F @ abs(x) + 0.01 * np.exp(1j * np.arange(10))
    result = solve(operator, data, 0.02, nonnegative=True, orthonormal_rows=True)
    best = Lasso(0.02 / 20, positive=True, fit_intercept=False, tol=1e-12, max_iter=10**5)
    close(result.x, best.fit(np.r_[F.real, F.imag], np.r_[data.real, data.imag]).coef_)
    close(result.dual, (data - F @ result.x) / 0.02)


def test_a_pair_of_functions():
    expected = solve(A, b, 1).x
    close(solve((A.dot, A.T.dot), b, 1).x, expected)
    close(solve((A.dot, A.T.dot, A.shape), B, 1).x[:, 0], expected)
    close(solve((lambda image: A @ image.ravel(), lambda y: (A.T @ y).reshape(6, 8)), b, 1).x, expected.reshape(6, 8))
    single = np.float32(A)
    assert solve((single.dot, single.T.dot), np.float32(b), 1).x.dtype == np.float32


@pytest.mark.parametrize("wrap", [Matrix, aslinearoperator])
@pytest.mark.parametrize(("gain", "scale"), [(1e9, 1e9), (1e-30, 1e-30), (1e30, 1e-5), (1e-15, 1e20), (1e36, 1e37)])
def test_single_precision_at_any_scale(wrap, gain, scale):
    matrix, data, unit = wrap(np.float32(A * gain)), np.float32(b * scale), scale / gain
    plain = solve(A, b, 1, delta=0.1, bounds=(-1, 1))
    result = solve(matrix, data, gain * scale, delta=0.1 / unit, bounds=(-unit, unit))
    close(result.x.astype(float) / unit, plain.x, 2e-3)
    close(result.dual.astype(float) * gain, plain.dual, 2e-3)
    assert result.objective == pytest.approx(plain.objective * scale**2, 1e-3) and result.x.dtype == np.float32
    plain, result = solve(A, b, epsilon=0.3), solve(matrix, data, epsilon=0.3 * scale)
    assert (result.objective / unit, result.lam / gain / scale) == pytest.approx((plain.objective, plain.lam), 5e-3)
    assert solve(matrix, data, result.lam, x0=result).iterations <= 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": A.dot}, "two functions"),
        ({"A": (A.T.dot, A.dot), "b": b}, "give forward first"),
        ({"A": (A[:5].dot, A.T.dot), "b": b}, "make them agree"),
        ({"A": (A.dot, A.T.dot, (24, 50))}, r"shape \(24, 48\)"),
        ({"lam": [1, 2]}, "one for each column"),
        ({"x0": x}, r"needs \(48, 3\)"),
        ({"b": B[:, :0]}, "b has shape"),
        ({"joint": True, "method": "cgist"}, "use auto, nesta, fbs"),
        ({"joint": True, "nonnegative": True}, "cannot be combined"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        solve(**{"A": A, "b": B, "lam": 1, **changes})

"""Projection onto |A x - b| <= epsilon, for orthonormal rows and for any other operator.

The nearest point to q is q - A* p, with (A A* + shift I) p = A q - b for the shift that leaves a residual
of length epsilon. A fixed shift gives the proximal step of the penalised form instead.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy  # which loads scipy.linalg only if it is used

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.feasibility import Infeasible
from rmpi_pipeline.solvers.lanczos import lanczos
from rmpi_pipeline.solvers.problem import Problem
from rmpi_pipeline.solvers.vectors import energy, norm, rounding

PROJECTIONS = ("cholesky", "svd", "cg")
_MOST_ROWS_TO_FACTOR, _MOST_ROWS_TO_FORM, _MOST_ENTRIES = 2048, 512, 2**24
_MOST_CG_STEPS = 300

# From the residual A q - b and a shift (None to meet epsilon), to p and the residual that is left.
Projection = Callable[[np.ndarray, float | None], tuple[np.ndarray, np.ndarray]]


def projection_for(problem: Problem, name: str | None) -> Projection:
    operator, epsilon = problem.operator, problem.epsilon or 0.0
    if name is None and operator.orthonormal_rows:
        return lambda residual, shift: _orthonormal(residual, epsilon, shift)
    if name == "cholesky" and problem.epsilon != 0:
        raise InputError("projection='cholesky' needs epsilon=0; use 'svd' or 'cg'")
    # On complex data a real-linear A A* is no complex matrix.
    has_matrix = problem.data.dtype.kind != "c" or (operator.dtype.kind == "c" and not operator.operator.real_linear)
    if name in ("cholesky", "svd") and not has_matrix:
        raise InputError(f"projection={name!r} cannot factor a real-linear operator with complex data; use 'cg'")
    most_rows = _MOST_ROWS_TO_FORM if operator.matrix is None else _MOST_ROWS_TO_FACTOR
    is_small = has_matrix and operator.rows <= most_rows and operator.rows * operator.columns <= _MOST_ENTRIES
    noise = 100 * rounding(problem.data) * norm(problem.data)
    if name == "cg" or (name is None and not is_small):
        return lambda residual, shift: _by_krylov(operator, residual, epsilon, shift, noise)
    matrix = _dense(operator, problem.data.dtype)
    if problem.epsilon == 0 and name != "svd" and (by_cholesky := _by_cholesky(matrix)) is not None:
        return by_cholesky
    return _by_svd(matrix, epsilon, noise)


def _orthonormal(residual: np.ndarray, epsilon: float, shift: float | None) -> tuple[np.ndarray, np.ndarray]:
    if shift is None:
        size = norm(residual)
        kept = epsilon / size if size > epsilon else 1.0
    else:
        kept = shift / (1 + shift)
    return (1 - kept) * residual, kept * residual


def _dense(operator: CountedOperator, data_dtype: np.dtype) -> np.ndarray:
    if operator.matrix is not None:
        matrix = operator.matrix if isinstance(operator.matrix, np.ndarray) else operator.matrix.toarray()
        return matrix.astype(data_dtype, copy=False)
    rows = np.array([operator.adjoint(unit) for unit in np.eye(operator.rows, dtype=data_dtype)])
    return rows.conj() if data_dtype.kind == "c" else rows.view(data_dtype)


def _by_cholesky(matrix: np.ndarray) -> Projection | None:
    """None if the rows are too close to dependent, which only the SVD can handle."""
    try:
        factor = scipy.linalg.cho_factor(matrix @ matrix.conj().T)
    except np.linalg.LinAlgError:
        return None
    pivots = abs(factor[0].diagonal())
    if pivots.min() < rounding(matrix) ** 0.25 * pivots.max():
        return None
    return lambda residual, shift: (scipy.linalg.cho_solve(factor, residual, check_finite=False), 0 * residual)


def _by_svd(matrix: np.ndarray, epsilon: float, noise: float) -> Projection:
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(singular > math.sqrt(max(matrix.shape)) * 4 * rounding(matrix) * singular[0])
    left, values = left[:, :rank].copy(), singular[:rank].astype(float) ** 2
    left_adjoint = left.conj().T

    def project(residual: np.ndarray, shift: float | None) -> tuple[np.ndarray, np.ndarray]:
        inside = left_adjoint @ residual
        if shift is None:
            unreachable = energy(residual - left @ inside) if rank < len(residual) else 0.0
            shift = _shift_for(values, inside, unreachable, epsilon, noise + 100 * rounding(left) * norm(residual))
        scaled = (inside / (values + shift)).astype(residual.dtype)
        return left @ scaled, residual - left @ (scaled * values).astype(residual.dtype)

    return project


def _by_krylov(
    operator: CountedOperator, residual: np.ndarray, epsilon: float, shift: float | None, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """Conjugate gradients on A A* in Lanczos form, which serves every shift at once."""
    size = norm(residual)
    if size <= max(epsilon, noise) and (shift is None or size == 0):
        return 0 * residual, residual
    for space in lanczos(lambda y: operator.forward(operator.adjoint(y)), residual, _MOST_CG_STEPS):
        inside = size * space.vectors[0]
        reachable = space.values > 100 * rounding(residual) * space.values[-1]
        values, unreachable = space.values[reachable], energy(inside[~reachable])
        used = _shift_for(values, inside[reachable], unreachable, epsilon, noise) if shift is None else shift
        scaled = inside[reachable] / (values + used)
        mix = space.vectors[:, reachable] @ scaled
        if abs(mix[-1]) * norm(space.remainder) <= max(1e-8 * size, 0.1 * noise):
            break
    basis, real = np.array(space.basis), residual.real.dtype
    removed = (space.vectors[:, reachable] @ (scaled * values)).astype(real) @ basis + float(mix[-1]) * space.remainder
    return mix.astype(real) @ basis, residual - removed


def _shift_for(values: np.ndarray, inside: np.ndarray, unreachable: float, epsilon: float, noise: float) -> float:
    """Newton's method for the shift at which the residual shift * inside / (values + shift) meets the bound.

    The reciprocal of its length is concave in 1 / shift, so the steps rise to the root without passing it.
    """
    if math.sqrt(unreachable) > epsilon + noise:
        raise Infeasible(math.sqrt(unreachable), epsilon)
    if epsilon**2 <= unreachable:
        return 0.0
    target, energies, multiplier = math.sqrt(epsilon**2 - unreachable), abs(inside).astype(float) ** 2, 0.0
    for _ in range(100):
        kept = 1 / (1 + multiplier * values)
        length = math.sqrt(energies @ kept**2)
        if length <= target * (1 + 1e-12):
            break
        multiplier += (length / target - 1) * length**2 / float(energies @ (kept**3 * values))
    return 1 / multiplier if multiplier else math.inf

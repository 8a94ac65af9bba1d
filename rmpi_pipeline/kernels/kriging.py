"""Many small Hermitian systems of one pattern, solved side by side so that each step is a vector instruction.

Complex arrays come as (2, ..., systems) in float32: the real parts, then the imaginary parts.
"""

import numpy as np

from rmpi_pipeline.kernels.jit import jit

LANES = 32
LEAST_PIVOT = 1e-6  # covariances have a unit diagonal


@jit(fastmath=True, error_model="numpy")
def _factor(
    covariance: np.ndarray, places: np.ndarray, data: np.ndarray, first: int, factor: np.ndarray, pivots: np.ndarray
) -> None:
    """Cholesky, by columns. Rows past the known traces, and a last one for the data, undergo forward substitution."""
    known, lanes = data.shape[1], min(LANES, data.shape[2] - first)
    real, imag = factor[0], factor[1]
    sum_real, sum_imag = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for j in range(known):
        for i in range(j, len(places) + 1):
            if i < len(places):
                table, row, conjugate = covariance, abs(places[i] - places[j]), places[i] < places[j]
            else:
                table, row, conjugate = data, j, True
            sign = np.float32(-1 if conjugate else 1)
            start_real, start_imag = table[0, row, first:], table[1, row, first:]
            for lane in range(lanes):
                sum_real[lane], sum_imag[lane] = start_real[lane], sign * start_imag[lane]
            for k in range(j):
                for lane in range(lanes):
                    sum_real[lane] -= real[i, k, lane] * real[j, k, lane] + imag[i, k, lane] * imag[j, k, lane]
                    sum_imag[lane] -= imag[i, k, lane] * real[j, k, lane] - real[i, k, lane] * imag[j, k, lane]
            if i == j:
                for lane in range(lanes):
                    pivots[j, lane] = np.float32(1) / np.sqrt(max(sum_real[lane], np.float32(LEAST_PIVOT)))
            for lane in range(lanes):
                real[i, j, lane], imag[i, j, lane] = sum_real[lane] * pivots[j, lane], sum_imag[lane] * pivots[j, lane]


@jit(fastmath=True, error_model="numpy")
def _substitute_back(
    factor: np.ndarray, pivots: np.ndarray, j: int, lanes: int, real: np.ndarray, imag: np.ndarray, sums: np.ndarray
) -> None:
    """Entry j of the row z in z L = r, given the later entries and r[j] in `sums`."""
    factor_real, factor_imag, sum_real, sum_imag = factor[0], factor[1], sums[0], sums[1]
    for k in range(j + 1, len(pivots)):
        for lane in range(lanes):
            sum_real[lane] -= real[k, lane] * factor_real[k, j, lane] - imag[k, lane] * factor_imag[k, j, lane]
            sum_imag[lane] -= real[k, lane] * factor_imag[k, j, lane] + imag[k, lane] * factor_real[k, j, lane]
    for lane in range(lanes):
        real[j, lane], imag[j, lane] = sum_real[lane] * pivots[j, lane], sum_imag[lane] * pivots[j, lane]


@jit(fastmath=True, error_model="numpy")
def _add_inverse_by_lag(
    factor: np.ndarray, pivots: np.ndarray, places: np.ndarray, first: int, inverse: np.ndarray, by_lag: np.ndarray
) -> None:
    known, lanes = len(pivots), min(LANES, by_lag.shape[2] - first)
    real, imag, sums = inverse[0], inverse[1], np.empty((2, LANES), np.float32)
    for j in range(known - 1, -1, -1):
        for i in range(known - 1, j - 1, -1):
            for lane in range(lanes):
                sums[0, lane], sums[1, lane] = pivots[j, lane] if i == j else 0, 0
            _substitute_back(factor, pivots, j, lanes, real[i], imag[i], sums)
            lag, copies = places[i] - places[j], np.float32(1 if i == j else 2)
            total_real, total_imag = by_lag[0, lag, first:], by_lag[1, lag, first:]
            for lane in range(lanes):
                total_real[lane] += copies * real[i, j, lane]
                total_imag[lane] += copies * imag[i, j, lane]
            if i > j:
                for lane in range(lanes):
                    real[j, i, lane] = real[i, j, lane]
                for lane in range(lanes):
                    imag[j, i, lane] = -imag[i, j, lane]


def plain_krige(
    covariance: np.ndarray, places: np.ndarray, data: np.ndarray, with_inverse: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The NumPy twin of `krige`. It inverts in double precision, where a small ridge does the work of LEAST_PIVOT."""
    known, table = data.shape[1], (covariance[0] + 1j * covariance[1]).T.astype(complex)
    lags = places[:, None] - places[:known]
    matrix = np.where(lags < 0, table[:, abs(lags)].conj(), table[:, abs(lags)])
    inverse = np.linalg.inv(matrix[:, :known] + LEAST_PIVOT * np.eye(known))
    weights = np.einsum("sij,js->is", inverse, data[0] + 1j * data[1])
    by_lag = np.zeros(covariance.shape[1:], complex)
    if with_inverse:
        rows, columns = np.tril_indices(known)
        np.add.at(by_lag, lags[rows, columns], (inverse[:, rows, columns] * (1 + (rows > columns))).T)
    others = matrix[:, known:]
    variance = covariance[0, 0] - (others @ inverse * others.conj()).real.sum(2).T
    weights, by_lag = (np.array([values.real, values.imag], np.float32) for values in (weights, by_lag))
    return weights, by_lag, np.ascontiguousarray(variance, np.float32)


@jit(plain=plain_krige, fastmath=True, error_model="numpy")
def krige(
    covariance: np.ndarray, places: np.ndarray, data: np.ndarray, with_inverse: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solves K w = data, where K[i, j] = covariance[places[i] - places[j]], conjugated at negative lags.

    `places` lists the known traces in rising order, then any others. Returns w; K's inverse summed over each lag
    and its opposite (zeros unless `with_inverse`); and the variance that the data leave at each other place.
    """
    _, known, systems = data.shape
    weights, by_lag = np.empty_like(data), np.zeros_like(covariance)
    variance = np.empty((len(places) - known, systems), np.float32)
    factor = np.empty((2, len(places) + 1, known, LANES), np.float32)
    inverse = np.empty((2, known, known, LANES), np.float32)
    pivots, sums = np.empty((known, LANES), np.float32), np.empty((2, LANES), np.float32)
    real, imag = factor[0, len(places)], factor[1, len(places)]
    for first in range(0, systems, LANES):
        lanes = min(LANES, systems - first)
        _factor(covariance, places, data, first, factor, pivots)
        for j in range(known - 1, -1, -1):
            for lane in range(lanes):
                sums[0, lane], sums[1, lane] = real[j, lane], imag[j, lane]
            _substitute_back(factor, pivots, j, lanes, real, imag, sums)
            for lane in range(lanes):
                weights[0, j, first + lane], weights[1, j, first + lane] = real[j, lane], -imag[j, lane]
        if with_inverse:
            _add_inverse_by_lag(factor, pivots, places, first, inverse, by_lag)
        for i in range(known, len(places)):
            left = variance[i - known, first:]
            for lane in range(lanes):
                left[lane] = covariance[0, 0, first + lane]
            for k in range(known):
                for lane in range(lanes):
                    left[lane] -= factor[0, i, k, lane] ** 2 + factor[1, i, k, lane] ** 2
    return weights, by_lag, variance

"""The covariance of sampled, decaying tones, inverted for eight records at once."""

import numpy as np

from rmpi_pipeline.kernels.compiled import LANES, Kernel, aligned_zeros

_evidence = Kernel("tones", "evidence")


class Covariance:
    """C[i, j] = noise[i] (i == j) + sum over d of envelopes[d, i] envelopes[d, j] lags[d, table[i, j]], for i >= j.

    It is Hermitian. `lags` is complex (decays, grid, 8), `noise` is (points, 8), and `values` is complex (points, 8).
    """

    def __init__(self, table: np.ndarray, envelopes: np.ndarray, counts: np.ndarray) -> None:
        """`counts` is (points, points), and weighs each entry in the sums that `evidence` returns."""
        self._size, self._lower = len(table), np.tril_indices(len(table))
        self._table = table[self._lower].astype(np.int32)
        products = (envelopes[:, self._lower[0]] * envelopes[:, self._lower[1]]).T
        self._products = np.ascontiguousarray([products, products * counts[self._lower][:, None]])
        self._work = [aligned_zeros((length, 2, LANES), float) for length in (len(products), len(table), len(table))]

    def evidence(self, lags: np.ndarray, noise: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C^-1 values, and the lower triangle of C^-1 summed at each decay and lag, weighted as `lags` are in C."""
        if not _evidence.is_available:
            return self.plain_evidence(lags, noise, values)
        weighted, sums = np.zeros_like(values), np.zeros(lags.shape, complex)
        self._work[0][:] = 0
        given = (np.ascontiguousarray(each).view(float) for each in (lags, noise, values, weighted, sums))
        _evidence(self._table, self._products, *given, *self._work, np.array([1.0, -1]), self._size, *lags.shape[:2])
        return weighted, sums

    def plain_evidence(self, lags: np.ndarray, noise: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (rows, columns), points = self._lower, np.arange(self._size)
        matrix, sums = np.empty((LANES, self._size, self._size), complex), np.zeros(lags.shape, complex)
        matrix[:, rows, columns] = np.einsum("dpl,pd->lp", lags[:, self._table], self._products[0])
        matrix[:, columns, rows] = matrix[:, rows, columns].conj()
        matrix[:, points, points] += noise.T
        inverse = np.linalg.inv(matrix)
        np.add.at(sums.swapaxes(0, 1), self._table, self._products[1][..., None] * inverse[:, rows, columns].T[:, None])
        return np.einsum("lij,jl->il", inverse, values), sums

"""The covariance of sampled, decaying tones, inverted for groups of eight records."""

import numpy as np

from rmpi_pipeline.kernels.compiled import LANES, Kernel, aligned_zeros

_evidence = Kernel("tones", "evidence")


class Covariance:
    """C[i, j] = noise[i] (i == j) + sum over d of envelopes[d, i] envelopes[d, j] lags[d, table[i, j]], for i >= j.

    It is Hermitian. `lags` is complex (groups, decays, grid, 8), `noise` is (groups, points, 8), and `values` is
    complex and of that shape too. Single precision is compiled.
    """

    def __init__(self, table: np.ndarray, envelopes: np.ndarray, counts: np.ndarray) -> None:
        """`counts` is (points, points), and weighs each entry in the sums that `evidence` returns."""
        self._size = size = len(table)
        self._lower = rows, columns = np.tril_indices(size)
        self._table, products = table[rows, columns].astype(np.int32), (envelopes[:, rows] * envelopes[:, columns]).T
        self._products = np.ascontiguousarray([products, products * counts[rows, columns, None]], envelopes.dtype)
        self._work = [aligned_zeros((length, size + 1, 2, LANES)) for length in (size, 1)]

    def evidence(self, lags: np.ndarray, noise: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C^-1 values, and the lower triangle of C^-1 summed at each decay and lag, weighted as `lags` are in C."""
        if noise.dtype != np.float32 or not _evidence.is_available:
            return self.plain_evidence(lags, noise, values)
        weighted, sums = np.zeros(values.shape, values.dtype), np.zeros(lags.shape, lags.dtype)
        arrays = (np.ascontiguousarray(each).view(np.float32) for each in (lags, noise, values, weighted, sums))
        _evidence(*arrays, self._table, self._products, *self._work, self._size, *lags.shape[:3])
        return weighted, sums

    def plain_evidence(self, lags: np.ndarray, noise: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (rows, columns), points = self._lower, np.arange(self._size)
        matrix, sums = np.empty((len(lags), LANES, self._size, self._size), complex), np.zeros_like(lags)
        matrix[..., rows, columns] = np.einsum("gdpl,pd->glp", lags[:, :, self._table], self._products[0])
        matrix[..., columns, rows] = matrix[..., rows, columns].conj()
        matrix[..., points, points] += noise.swapaxes(1, 2)
        inverse = np.linalg.inv(matrix)
        terms = np.einsum("glp,pd->pgdl", inverse[..., rows, columns], self._products[1]).astype(lags.dtype)
        np.add.at(np.moveaxis(sums, 2, 0), self._table, terms)
        return np.einsum("glij,gjl->gil", inverse, values).astype(values.dtype), sums

"""The thin QR factors of a changing set of signed columns, shared by the active-set methods."""

import numpy as np
import scipy  # which loads scipy.linalg only if it is used

from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.vectors import norm

_DEPENDENT = 1e-10  # of a column's length, outside the span of the others


class ActiveColumns:
    """S = Q R for the columns `indices` of a real operator. They are always independent."""

    def __init__(self, operator: CountedOperator) -> None:
        self._operator = operator
        self.indices, self.signs = np.zeros(0, np.intp), np.zeros(0)
        self._q_store = np.zeros((operator.rows, 0), order="F")
        self._r = np.zeros((0, 0))

    @property
    def _q(self) -> np.ndarray:
        return self._q_store[:, : len(self.indices)]

    def add(self, index: int, sign: float) -> np.ndarray | None:
        """Appends a column. If it depends on the others, returns its coefficients in them instead."""
        column, size = self._operator.column(index), len(self.indices)
        inside = self._q.T @ column
        outside = column - self._q @ inside
        again = self._q.T @ outside  # a second pass restores orthogonality
        inside, outside = inside + again, outside - self._q @ again
        if norm(outside) <= _DEPENDENT * norm(column):
            return self._solve(inside)
        if size == self._q_store.shape[1]:
            self._q_store = np.asfortranarray(np.pad(self._q_store, ((0, 0), (0, max(size, 16)))))
        self._q_store[:, size] = outside / norm(outside)
        self._r, smaller = np.zeros((size + 1, size + 1), order="F"), self._r
        self._r[:size, :size], self._r[:size, size], self._r[size, size] = smaller, inside, norm(outside)
        self.indices, self.signs = np.append(self.indices, index), np.append(self.signs, sign)
        return None

    def add_first_blocking(self, room: np.ndarray, rate: np.ndarray, signs: np.ndarray) -> tuple[int, float]:
        """Adds the independent column whose `room` is used up first. Returns it and the time, or (-1, inf)."""
        while True:
            index, time = first_to_vanish(room, rate)
            if index < 0 or self.add(index, signs[index]) is None:
                return index, time
            rate[index] = 0

    def drop(self, position: int) -> None:
        size = len(self.indices) - 1
        if position < size:
            q, self._r = scipy.linalg.qr_delete(self._q, self._r, position, which="col", check_finite=False)
            self._q_store[:, :size] = q[:, :size]
        self._r = self._r[:size, :size]
        self.indices, self.signs = np.delete(self.indices, position), np.delete(self.signs, position)

    def minimise(self, target: np.ndarray, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The c that minimises |S c - target|^2 / 2 + <linear, c>, and S c."""
        inside = self._q.T @ target - self._solve(linear, "T")
        return self._solve(inside), self._q @ inside

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A full x with these values on the active columns."""
        x = np.zeros(self._operator.columns)
        x[self.indices] = values
        return x

    def _solve(self, vector: np.ndarray, transpose: str = "N") -> np.ndarray:
        return scipy.linalg.solve_triangular(self._r, vector, transpose, check_finite=False) if len(vector) else vector


def first_to_vanish(sizes: np.ndarray, rates: np.ndarray) -> tuple[int, float]:
    """The ratio test: which of the non-negative `sizes` first reaches zero at these rates of fall, and when."""
    falling = np.flatnonzero(rates > 0)
    if not len(falling):
        return -1, np.inf
    times = np.maximum(sizes[falling], 0) / rates[falling]
    return int(falling[times.argmin()]), float(times.min())

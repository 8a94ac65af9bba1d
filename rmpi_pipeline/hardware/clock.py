"""When an ADC samples, in chips from the start of the capture."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Clock:
    """Row `rows[i]` is sampled at `times[i]`. Straight lines join these points, and carry on beyond the ends."""

    rows: np.ndarray
    times: np.ndarray

    @classmethod
    def steady(cls, spacing: float, delay: float = 0.0) -> "Clock":
        """Row k is sampled at (k + 1) * spacing + delay."""
        return cls(np.array([-1.0, 2.0**20 - 1]), np.array([delay, delay + 2.0**20 * spacing]))

    @property
    def spacing(self) -> float:
        """The usual number of chips from row to row."""
        slopes, lengths = np.diff(self.times) / np.diff(self.rows), np.diff(self.rows)
        return float(np.quantile(slopes, 0.5, weights=lengths, method="inverted_cdf"))

    def instants(self, rows: ArrayLike) -> np.ndarray:
        return _extended(rows, self.rows, self.times)

    def row_at(self, time: float) -> int:
        """How many rows have been sampled by then, to the nearest."""
        return max(math.floor(_extended(time, self.times, self.rows) + 1.5), 0) if time > 0 else 0


def _extended(at: ArrayLike, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    piece = np.clip(np.searchsorted(xs, at) - 1, 0, len(xs) - 2)
    return ys[piece] + (np.asarray(at) - xs[piece]) * ((ys[piece + 1] - ys[piece]) / (xs[piece + 1] - xs[piece]))

"""Predicting a trace from the live ones around it, along the events where their slopes are known."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from rmpi_pipeline.seismic.methods.sampling import Resampler
from rmpi_pipeline.seismic.methods.slopes import SlopeField


class Neighbours:
    """For each of the `targets` (m, axes), the nearest `count` of the `positions` (n, axes), in trace spacings.

    On a line the positions must rise, and half the neighbours come from each side, however wide the gap. With no
    targets, each position is the target of the others.
    """

    def __init__(
        self, positions: np.ndarray, targets: np.ndarray | None, count: int, slopes: SlopeField | None = None
    ) -> None:
        skips = targets is None
        self.targets = positions if targets is None else targets
        count = min(count, len(positions) - skips)
        if positions.shape[1] == 1:
            middle = np.arange(len(positions)) if skips else np.searchsorted(positions[:, 0], self.targets[:, 0])
            rows = np.clip(middle - count // 2, 0, len(positions) - count - skips)[:, None] + np.arange(count + skips)
        else:
            rows = KDTree(positions).query(self.targets, range(1, count + skips + 1))[1]
        if skips:  # among equal positions a trace may be absent from its own list, and then the last one goes
            rows = np.take_along_axis(rows, np.argsort(rows == np.arange(len(rows))[:, None], 1, "stable"), 1)[:, :-1]
        self.rows, self.places = rows, positions[rows]
        self.distances = np.linalg.norm(self.places - self.targets[:, None], axis=2)
        self._times = None if slopes is None else slopes.follow(self.targets, self.places[..., 0])

    def aligned(self, traces: np.ndarray, period: float | None = None) -> np.ndarray:
        """(m, count, samples): the neighbours, each at the times of its target. Smooth traces need no period."""
        return traces[self.rows] if self._times is None else Resampler(traces, period).at(self.rows, self._times)

    def weights(self, noise: float, follows_trend: bool = False) -> np.ndarray:
        """(m, count), by kriging with the variogram `noise` + distance. On a line, no noise gives linear interpolation.

        With `follows_trend` the weights also balance about the target, so that a dip does not shift their mean in time.
        """
        count, axes = self.rows.shape[1], self.places.shape[2] * follows_trend
        drift = np.concatenate([np.ones((*self.rows.shape, 1)), (self.places - self.targets[:, None])[..., :axes]], 2)
        system = np.zeros((len(self.rows), count + 1 + axes, count + 1 + axes))
        system[:, :count, :count] = np.linalg.norm(self.places[:, :, None] - self.places[:, None], axis=3)
        system[:, :count, count:], system[:, count:, :count] = drift, drift.transpose(0, 2, 1)
        system += np.diag([-noise - 1e-6] * count + [0] + [1e-3] * axes)
        wanted = np.pad(np.c_[self.distances, np.ones(len(self.rows))], ((0, 0), (0, axes)))
        return np.linalg.solve(system, wanted[..., None])[:, :count, 0].astype(np.float32)

    def mean_of(
        self, traces: np.ndarray, noise: float, period: float | None = None, follows_trend: bool = False
    ) -> np.ndarray:
        """The `mean` of the `aligned` traces, in less memory where there are no slopes."""
        weights = self.weights(noise, follows_trend)
        if self._times is not None:
            return (weights[:, None] @ self.aligned(traces, period))[:, 0]
        starts = np.arange(len(self.rows) + 1) * self.rows.shape[1]
        return csr_array((weights.ravel(), self.rows.ravel(), starts), (len(self.rows), len(traces))) @ traces

    def mean(self, aligned: np.ndarray, noise: float) -> np.ndarray:
        return (self.weights(noise)[:, None] @ aligned)[:, 0]

"""Records as sums of decaying tones, each with a variance that is learned from the data.

A tone is a(t) = exp(-i w t - d t / length), on a grid of frequencies w twice as fine as the record resolves, so the
record's ends are free. With C = noise + sum of v a a* at the sampled points, sparse Bayesian learning in MacKay's
form (Tipping, 2001) repeats

    v <- v |a* C^-1 y|^2 / (a* C^-1 a)

and the record is the posterior mean, the sum of v a (a* C^-1 y). For each decay, C depends only on the lags between
points, so every sum over tones is an FFT.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.fft

from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.tones import Covariance
from rmpi_pipeline.operators.sensing import as_planes, from_planes
from rmpi_pipeline.recovery.shaped.prior import Fit, Prior
from rmpi_pipeline.recovery.shaped.window import ShapedWindow

_DECAYS = np.array([0.0, 1.0, 3.0])
MOST_POINTS, MOST_SAMPLES = 256, 1 << 14  # the cost grows as the cube of the first
_UPDATES, _FINISHING_UPDATES = 9, 2
_FLOOR = 1e-5  # of a record's power: what the grid of tones cannot describe counts as noise
_POOLED_SHARE = 0.4
_UNSEEN = 1e12  # the noise of a point that is not fitted


@dataclass(frozen=True)
class DecayingTones(Prior):
    name: ClassVar[str] = "decaying-tones"

    def begin(self, window: ShapedWindow, mask: np.ndarray, start: np.ndarray | None = None) -> Fit:
        return _Learning(self, window, mask)


class _Learning(Fit):
    """Arrays hold one group of records along their last axis. The level is the noise's standard deviation."""

    rung: ClassVar[float] = 3.0

    def __init__(self, prior: DecayingTones, window: ShapedWindow, mask: np.ndarray) -> None:
        super().__init__(window, mask)
        shape, points = window.framing.shape, window.sensing.points
        assert points is not None
        # In this order no lag of the lower triangle is negative along the last axis, so half the spectrum serves.
        self._order = np.argsort(points % shape[-1], kind="stable")
        self._prior, self._places = prior, np.unravel_index(points[self._order], shape)
        self._grid, self._axes = tuple(2 * length for length in shape), tuple(range(1, len(shape) + 1))
        lateness = sum(index / length for index, length in zip(np.indices(shape), shape, strict=True))
        self._envelopes = np.exp(-np.multiply.outer(_DECAYS, lateness))[..., None]
        self._seen = self._envelopes[:, *self._places]
        lags = [np.subtract.outer(index, index) for index in self._places]
        table = np.ravel_multi_index((*lags[:-1], abs(lags[-1])), (*self._grid[:-1], shape[-1] + 1), mode="wrap")
        # The inverse real FFT counts every lag twice, for the upper triangle, but those that are 0 on the last axis.
        self._covariance = Covariance(table, self._seen[..., 0], 1 + (lags[-1] == 0) - np.eye(len(points)))
        self._powers = window.power(window.values, mask)
        self._mixers = window.pooling(self._powers).mixers
        self._variances: list[np.ndarray | None] = []

    @property
    def highest_level(self) -> float:
        return math.sqrt(self._powers.mean()) / self.rung

    def settle(self, level: float) -> np.ndarray:
        """From the start, since a variance that a higher level has driven to zero would not come back."""
        self._level, self._variances = level, [None] * len(self._mixers)
        return self._learn(_UPDATES)

    def include(self, mask: np.ndarray) -> np.ndarray:
        self.mask = mask
        return self._learn(_FINISHING_UPDATES)

    def _learn(self, updates: int) -> np.ndarray:
        window, updates = self.window, math.ceil(updates * self._prior.effort)
        all_values, records = from_planes(window.values * self.mask), []
        for number, (group, mixer) in enumerate(self._mixers):
            count, lanes = len(mixer), (0, LANES - len(mixer))
            values = np.pad(all_values[group][:, self._order].T.astype(complex), ((0, 0), lanes))
            floor = self._level**2 + _FLOOR * self._powers[group]
            noise = np.pad(np.where(self.mask[group][:, self._order].T, floor, _UNSEEN), ((0, 0), lanes), "edge")
            pooling = np.pad((1 - _POOLED_SHARE) * np.eye(count) + _POOLED_SHARE * mixer.T, lanes)
            self._variances[number], record = self._learn_group(
                np.ascontiguousarray(values), noise, self._variances[number], pooling, updates
            )
            records.append(np.moveaxis(record[..., :count], -1, 0))
        self.iterations += updates + 1
        return as_planes(np.concatenate(records))[: window.planes].astype(window.dtype)

    def _learn_group(
        self, values: np.ndarray, noise: np.ndarray, variances: np.ndarray | None, pooling: np.ndarray, updates: int
    ) -> tuple[np.ndarray, np.ndarray]:
        axes, filled = self._axes, np.zeros((len(_DECAYS), *self._grid, LANES), complex)

        def matches(weighted: np.ndarray) -> np.ndarray:
            filled[:, *self._places] = weighted * self._seen
            return scipy.fft.ifftn(filled, axes=axes, norm="forward")

        if variances is None:
            sizes = np.square(self._seen).sum(1).reshape(-1, *[1] * (len(axes) + 1))
            variances = abs(matches(values) / sizes) ** 2 / (len(_DECAYS) * 8 ** len(axes))
        for update in range(updates + 1):
            if self._prior.is_joint:
                variances = (variances.reshape(-1, LANES) @ pooling).reshape(variances.shape)
            lags = scipy.fft.rfftn(variances, axes=axes)
            weighted, sums = self._covariance.evidence(lags.reshape(len(lags), -1, LANES), noise, values)
            match = matches(weighted)
            if update < updates:
                precisions = scipy.fft.irfftn(sums.reshape(lags.shape), self._grid, axes, "forward")
                variances *= (np.square(match.real) + np.square(match.imag)) / np.maximum(precisions, 1e-30)
        recorded: Any = (slice(None), *map(slice, self.window.framing.shape))
        tones = scipy.fft.fftn(variances * match, axes=axes)[recorded]
        return variances, (tones * self._envelopes).sum(0)

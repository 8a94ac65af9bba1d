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
_UPDATES, _FINISHING_UPDATES = 8, 2
_GRID_POINTS_AT_ONCE = 1 << 11  # of all the groups in one call, which then stay in the cache
# Of a record's power, by precision. What rounding or the grid of tones cannot resolve counts as noise.
_FLOORS = {4: 1e-4, 8: 1e-6}
_POOLED_SHARE = 0.4
_MOST_NOISE, _UNSEEN, _LEAST_VARIANCE = 1e3, 1e7, 1e-12  # these keep single precision from going denormal


@dataclass(frozen=True)
class DecayingTones(Prior):
    name: ClassVar[str] = "decaying-tones"

    def begin(self, window: ShapedWindow, mask: np.ndarray, start: np.ndarray | None = None) -> Fit:
        return _Learning(self, window, mask)


class _Learning(Fit):
    """Arrays are (groups, ..., 8), with a record of unit power in each lane. The level is the noise's deviation."""

    rung: ClassVar[float] = 3.0
    patience: ClassVar[int] = 1

    def __init__(self, prior: DecayingTones, window: ShapedWindow, mask: np.ndarray) -> None:
        super().__init__(window, mask)
        shape, points = window.framing.shape, window.sensing.points
        assert points is not None
        # In this order no lag of the lower triangle is negative along the last axis, so half the spectrum serves.
        self._prior, self._order = prior, np.argsort(points % shape[-1], kind="stable")
        places = np.unravel_index(points[self._order], shape)
        self._grid, self._axes = tuple(2 * length for length in shape), tuple(range(2, len(shape) + 2))
        self._sampled: Any = (..., *places, slice(None))
        lateness = sum(index / length for index, length in zip(np.indices(shape), shape, strict=True))
        self._envelopes = np.exp(-np.multiply.outer(_DECAYS, lateness))[..., None].astype(window.dtype)
        self._seen = self._envelopes[self._sampled]
        lags = [np.subtract.outer(index, index) for index in places]
        table = np.ravel_multi_index((*lags[:-1], abs(lags[-1])), (*self._grid[:-1], shape[-1] + 1), mode="wrap")
        # The inverse real FFT counts every lag twice, for the upper triangle, but those that are 0 on the last axis.
        self._covariance = Covariance(table, self._seen[..., 0], 1 + (lags[-1] == 0) - np.eye(len(points)))
        self._powers = np.maximum(window.power(window.values, mask), 1e-24)
        mixers = window.pooling(self._powers).mixers
        self._lanes = np.concatenate([LANES * at + np.arange(len(mixer)) for at, (_, mixer) in enumerate(mixers)])
        self._pooling = np.zeros((len(mixers), LANES, LANES), window.dtype)
        for pooling, (group, mixer) in zip(self._pooling, mixers, strict=True):
            shared = mixer.T * np.divide.outer(self._powers[group], self._powers[group])
            pooling[: len(mixer), : len(mixer)] = (1 - _POOLED_SHARE) * np.eye(len(mixer)) + _POOLED_SHARE * shared
        self._variances: dict[int, np.ndarray] = {}

    @property
    def highest_level(self) -> float:
        return math.sqrt(self._powers.mean()) / self.rung

    def settle(self, level: float) -> np.ndarray:
        """From the start, since a variance that a higher level has driven to zero would not come back."""
        self._level, self._variances = level, {}
        return self._learn(_UPDATES)

    def include(self, mask: np.ndarray) -> np.ndarray:
        self.mask = mask
        return self._learn(_FINISHING_UPDATES)

    def _in_lanes(self, rows: np.ndarray, fill: float) -> np.ndarray:
        lanes = np.full((len(self._pooling) * LANES, rows.shape[1]), fill, rows.dtype)
        lanes[self._lanes] = rows[:, self._order]
        return np.ascontiguousarray(lanes.reshape(len(self._pooling), LANES, -1).swapaxes(1, 2))

    def _learn(self, updates: int) -> np.ndarray:
        window, updates = self.window, math.ceil(updates * self._prior.effort)
        sizes = np.sqrt(self._powers).astype(window.dtype)
        values = self._in_lanes(from_planes(window.values * self.mask) / sizes[:, None] + 0j, 0)
        floors = np.minimum(self._level**2 / self._powers, _MOST_NOISE) + _FLOORS[window.dtype.itemsize]
        noise = self._in_lanes(np.where(self.mask, floors[:, None], _UNSEEN).astype(window.dtype), 1)
        step = max(1, _GRID_POINTS_AT_ONCE // math.prod(self._grid))
        parts = [self._learn_groups(slice(at, at + step), values, noise, updates) for at in range(0, len(values), step)]
        records = np.moveaxis(np.concatenate(parts), -1, 1).reshape(-1, *window.framing.shape)[self._lanes]
        self.iterations += updates
        return as_planes(records * window.per_picture(sizes))[: window.planes]

    def _learn_groups(self, groups: slice, values: np.ndarray, noise: np.ndarray, updates: int) -> np.ndarray:
        axes, values, noise = self._axes, values[groups], noise[groups]
        filled = np.zeros((len(values), len(_DECAYS), *self._grid, LANES), values.dtype)
        spread = (1,) * len(axes)
        sizes = np.square(self._seen).sum(1).reshape(-1, *spread, 1)

        def matches(weighted: np.ndarray) -> np.ndarray:
            filled[self._sampled] = weighted[:, None] * self._seen
            return scipy.fft.ifftn(filled, axes=axes, norm="forward")

        if (variances := self._variances.get(groups.start)) is None:
            variances = np.square(abs(matches(values)) / sizes) / (len(_DECAYS) * 8 ** len(axes))
        for update in range(updates):
            if self._prior.is_joint:
                variances = (variances.reshape(len(values), -1, LANES) @ self._pooling[groups]).reshape(filled.shape)
            lags = scipy.fft.rfftn(variances, axes=axes).reshape(*filled.shape[:2], -1, LANES)
            weighted, sums = self._covariance.evidence(lags, noise, values)
            match = matches(weighted)
            if update == updates - 1:
                tones = scipy.fft.fftn(variances * match, axes=axes)
            halved = (*filled.shape[:-2], -1, LANES)
            precisions = scipy.fft.irfftn(sums.reshape(halved), self._grid, axes, "forward", overwrite_x=True)
            # Rounding must not take a precision below what the covariance's trace allows.
            trace = (lags[:, :, 0].real.sum(1) + noise.min(1)) * values.shape[1]
            np.maximum(precisions, sizes / trace.reshape(-1, 1, *spread, LANES), out=precisions)
            variances *= np.divide(np.square(abs(match)), precisions, out=precisions)
            variances += _LEAST_VARIANCE
        self._variances[groups.start] = variances
        recorded: Any = (..., *map(slice, self.window.framing.shape), slice(None))
        return (tones[recorded] * self._envelopes).sum(1)

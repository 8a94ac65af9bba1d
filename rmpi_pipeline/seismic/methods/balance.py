"""What the live traces say about amplitudes everywhere: a gain to even them out, and a ceiling for what is filled."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from rmpi_pipeline.seismic.methods.neighbours import Neighbours
from rmpi_pipeline.seismic.methods.sampling import Resampler, envelope, running_mean
from rmpi_pipeline.seismic.methods.slopes import SlopeField

AGC_PERIODS = 12.0
TREND_TRACES, TREND_PERIODS = 4.0, 16.0  # the smoothing of the amplitude trend
TOLERATED = 0.5  # nepers: smaller departures from the trend are part of the signal
HEADROOM = 1.3  # of a filled trace's envelope over its neighbours'


class Balance:
    """From the `known` rows of `values` (places, samples), for those and the `wanted` ones.

    `positions` (places, axes) are in trace spacings. On a line the known ones must rise, and amplitudes are carried
    along the local slopes, so that they follow the first breaks.
    """

    def __init__(
        self, values: np.ndarray, positions: np.ndarray, known: np.ndarray, wanted: np.ndarray, period: float
    ) -> None:
        self._traces, self._positions, self._period = values[known], positions, period
        self._known, self._wanted = known, wanted
        self.is_line = positions.shape[1] == 1
        slopes = SlopeField(self._traces, positions[known, 0], positions[:, 0], period) if self.is_line else None
        self._around = Neighbours(positions[known], positions[wanted], 6, slopes)
        self.level = np.ones(values.shape, np.float32)  # each trace's RMS amplitude over time, as an AGC finds it
        self.level[known] = envelope(self._traces, AGC_PERIODS * period)
        self.level[wanted] = np.exp(self._around.mean_of(np.log(self.level[known]), 0))

    @cached_property
    def gentle_level(self) -> np.ndarray:
        """A smooth trend, plus what departs far from it. An AGC proper would distort the events of clean data."""
        samples, hop = self._traces.shape[1], max(1, int(2 * self._period))
        logs, is_used = np.log(self.level), self._known | self._wanted
        coarse = running_mean(logs[self._known], TREND_PERIODS * self._period)[:, ::hop]
        trend = np.zeros((len(logs), coarse.shape[1]), np.float32)
        for rows in np.array_split(np.flatnonzero(is_used), is_used.sum() // 512 + 1):
            squares = cdist(self._positions[rows], self._positions[self._known], "sqeuclidean").astype(np.float32)
            bell = np.exp(np.maximum((squares.min(1, keepdims=True) - squares) / (2 * TREND_TRACES**2), -30))
            trend[rows] = bell @ coarse / bell.sum(1, keepdims=True)
        trend = Resampler(trend).at(np.arange(len(trend)), np.arange(samples) / hop)
        return np.exp(logs - np.clip(logs - trend, -TOLERATED, TOLERATED))

    def neighbour_means(self) -> list[np.ndarray]:
        """The wanted traces by linear interpolation; then balanced and along the slopes, from few traces and many."""
        aligned = self._around.aligned(self._traces / self.level[self._known], self._period)
        linear = self._around.mean(self._traces[self._around.rows], 0)
        return [linear, *(self.level[self._wanted] * self._around.mean(aligned, noise) for noise in (0.3, 6.0))]

    @property
    def distances(self) -> np.ndarray:
        """From each wanted place to the nearest known one."""
        return self._around.distances.min(1)

    def restraint(self, filled: np.ndarray) -> np.ndarray:
        """Factors up to 1 that keep the wanted traces no louder than their neighbours, period by period.

        Where the neighbours are quiet, as before the first breaks, it takes two of them to allow anything. Where they
        disagree widely, the level is a guess, and is lowered.
        """
        width = (2 if self.is_line else 4) * self._period
        near = self._around.aligned(envelope(self._traces, width))
        loudest, second = np.zeros((2, *filled.shape), np.float32)
        for each in near.transpose(1, 0, 2):
            loudest, second = np.maximum(loudest, each), np.maximum(second, np.minimum(loudest, each))
        second = second if near.shape[1] > 1 else loudest
        is_loud = np.minimum(1, second / np.median(second, 1, keepdims=True)) ** 2
        ceiling = HEADROOM * np.minimum(loudest, second * (1 + 3 * is_loud))
        shares = (self._around.distances.astype(np.float32)[:, None] + 0.3) ** -2
        shares /= shares.sum(2, keepdims=True)
        logs = np.log(near)
        variance = (shares @ (logs - shares @ logs) ** 2)[:, 0]
        own = np.sqrt(np.maximum(running_mean(np.square(filled, dtype=float), width), 1e-60))
        return (np.minimum(1, ceiling / own) * np.exp(-0.3 * np.maximum(variance - 0.5, 0))).astype(np.float32)

"""The local slope of the strongest event at each place and time on a line, and the paths that follow it.

Each two neighbouring live traces are correlated at every trial slope, and the correlations are summed along that slope
over the pairs nearby. The best slopes are smoothed by local linear regression across the line, so that they go on
changing through a gap and past the last trace: at one time, a hyperbola's slope is proportional to offset. Gauss-Newton
steps then remove the shift that is left between each pair, across gaps too.
"""

import itertools

import numpy as np

from rmpi_pipeline.seismic.methods.sampling import Resampler, envelope, running_mean

TRIAL_SLOPES = np.linspace(-1, 1, 49, dtype=np.float32)  # in periods per trace
STEEPNESS_PENALTY = 0.25  # at one period per trace; of an event and its alias, the flatter wins
SUMMED_TRACES = 5.0  # the distance over which a pair's say falls by e
SMOOTHED_TRACES = 6.0  # the regression's standard deviation, where traces are dense
SMOOTHED_PERIODS = 8.0
REFINEMENTS = 2
LONGEST_STEP = 2.0  # traces, along a path


class SlopeField:
    """From traces (n, samples) at rising `positions`, in trace spacings. It spans all the `places`."""

    def __init__(self, traces: np.ndarray, positions: np.ndarray, places: np.ndarray, period: float) -> None:
        self._period, self._hop = period, max(1, int(period / 3))
        self._times = np.arange(0, traces.shape[1] + self._hop - 1, self._hop, dtype=np.float32)
        self._origin = np.floor(places.min())
        self._samples, self._size = traces.shape[1], int(np.ceil(places.max() - self._origin)) + 1
        positions = positions - self._origin
        self._set(np.zeros((self._size, len(self._times)), np.float32))
        first = np.arange(len(positions) - 1)
        second = np.minimum(np.searchsorted(positions, positions[first] + 0.5), len(positions) - 1)
        self._pairs = np.stack([first, second])[:, positions[second] - positions[first] >= 0.5]
        if self._pairs.shape[1] < 2:
            return
        self._ends = positions[self._pairs].astype(np.float32)
        self._middles, self._spans = self._ends.mean(0), self._ends[1] - self._ends[0]
        is_close = self._spans <= max(4, 2 * np.median(self._spans))
        self._kernels = self._regression_kernels(self._middles[is_close])
        balanced = Resampler(traces / envelope(traces, 8 * period), period)
        self._scan(balanced, is_close)
        for _ in range(REFINEMENTS):
            self._refine(balanced)

    def follow(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """(*shape, samples): when the event at each sample of the place `starts` reaches the place `ends`."""
        starts, ends = np.broadcast_arrays(starts - self._origin, ends - self._origin)
        times = self._walk(starts.ravel(), ends.ravel())
        if self._hop > 1:
            part = np.arange(self._hop, dtype=np.float32) / self._hop
            times = times[..., None] + np.diff(times, append=times[:, -1:])[..., None] * part
        return times.reshape(*starts.shape, len(self._times) * self._hop)[..., : self._samples]

    def _set(self, slopes: np.ndarray) -> None:
        self.slopes = np.clip(
            slopes, -1.2 * self._period, 1.2 * self._period
        )  # (size, coarse times), samples per trace
        halves = np.repeat(self.slopes, 2, 0)[:-1]
        halves[1::2] = (self.slopes[1:] + self.slopes[:-1]) / 2
        self._lookup = Resampler(halves)

    def _slope_at(self, places: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._lookup.at(np.clip(np.rint(2 * places).astype(int), 0, 2 * self._size - 2), times / self._hop)

    def _walk(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Integrates dt/dx = slope by the midpoint rule."""
        counts = np.ceil(abs(ends - starts) / LONGEST_STEP).astype(int)
        steps = ((ends - starts) / np.maximum(counts, 1)).astype(np.float32)
        times, slopes = np.tile(self._times, (len(starts), 1)), self._slope_at(starts, self._times)
        for done in range(counts.max(initial=0)):
            going = np.flatnonzero(counts > done)
            step = steps[going, None]
            slopes[going] = self._slope_at(
                starts[going] + (done + 0.5) * steps[going], times[going] + step / 2 * slopes[going]
            )
            times[going] += step * slopes[going]
        return times

    def _regression_kernels(self, informed: np.ndarray) -> np.ndarray:
        """(3, size, pairs): a bell times distance to the powers 0, 1 and 2. The bell widens where pairs are few."""
        places = np.arange(self._size)[:, None]
        fourth_nearest = np.sort(abs(places - informed), 1)[:, min(3, len(informed) - 1), None]
        distance = (self._middles - places) / np.maximum(SMOOTHED_TRACES, 0.7 * fourth_nearest)
        bell = np.exp(-np.minimum(distance**2 / 2, 30)) + 1e-3 / (1 + distance**4)
        return np.stack([bell, bell * distance, bell * distance**2]).astype(np.float32)

    def _regress(self, slopes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        width = SMOOTHED_PERIODS * self._period / self._hop
        weights = weights + np.float32(1e-4 * weights.mean() + 1e-9)
        s0, s1, s2 = self._kernels @ running_mean(weights, width)
        t0, t1 = self._kernels[:2] @ running_mean(weights * slopes, width)
        s1, s2 = s1 / s0, s2 / s0 + 0.03
        return (s2 * t0 - s1 * t1) / (s0 * (s2 - s1 * s1))

    def _scan(self, balanced: Resampler, is_close: np.ndarray) -> None:
        trials, count = TRIAL_SLOPES * np.float32(self._period), len(self._times)
        centres = (self._times * balanced.factor).astype(int)
        products = np.zeros((len(is_close), len(trials), count), np.float32)
        for pair in np.flatnonzero(is_close).tolist():
            (first, second), span = balanced.fine[self._pairs[:, pair]], self._spans[pair]
            lags = np.rint(trials * span / 2 * balanced.factor).astype(int)[:, None]
            products[pair] = first.take(centres - lags, mode="clip") * second.take(centres + lags, mode="clip")
            products[pair] /= np.sqrt(span)
        sums, rows = products.copy(), np.arange(len(trials))[:, None] * count
        for order in (range(len(products)), range(len(products) - 1, -1, -1)):
            carried = products[order[0]]
            for last, pair in itertools.pairwise(order):
                step = self._middles[pair] - self._middles[last]
                earlier = np.arange(count) - np.rint(trials * step / self._hop).astype(int)[:, None]
                carried = carried.take(rows + np.clip(earlier, 0, count - 1)) * np.exp(-abs(step) / SUMMED_TRACES)
                sums[pair] += carried
                carried += products[pair]
        sums = running_mean(sums, 6 * self._period / self._hop) * (1 - STEEPNESS_PENALTY * abs(TRIAL_SLOPES))[:, None]
        best, weights = trials[sums.argmax(1)], np.maximum(sums.max(1), 0) ** 2 * is_close[:, None]
        slopes, nearest = self._regress(best, weights), np.clip(np.rint(self._middles).astype(int), 0, self._size - 1)
        for _ in range(3):  # picks of another event, or of an alias, lose their say
            slopes = self._regress(best, weights / (1 + ((best - slopes[nearest]) * 12 / self._period) ** 2) ** 2)
        self._set(slopes)

    def _refine(self, balanced: Resampler) -> None:
        times, nudge = [self._walk(self._middles, ends) for ends in self._ends], self._period / 16
        first, second = (balanced.at(rows, at) for rows, at in zip(self._pairs, times, strict=True))
        later, earlier = (
            balanced.at(self._pairs[0], times[0] + lag) + balanced.at(self._pairs[1], times[1] + lag)
            for lag in (nudge, -nudge)
        )
        misfit, rate, width = second - first, (later - earlier) / (4 * nudge), 3 * self._period / self._hop
        steepness = np.maximum(running_mean(rate**2, width), 1e-9)
        shift = np.clip(-running_mean(misfit * rate, width) / steepness, -self._period / 4, self._period / 4)
        left = np.maximum(running_mean(misfit**2, width) - shift**2 * steepness, 0)
        weights = steepness * self._spans[:, None] / (left + 0.05 * running_mean(first**2 + second**2, width) + 0.02)
        change = self._regress(shift / self._spans[:, None], weights)
        self._set(self.slopes + np.clip(change, -self._period / 8, self._period / 8))

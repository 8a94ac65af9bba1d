"""Filling traces with a wavenumber spectrum learned from the live ones.

In each window of space and time, and at each frequency, the traces are taken to be a stationary Gaussian process
plus noise that is independent from trace to trace. Its spectrum and the noise's share start from `aliases` and
from linear interpolation. Each round then raises their likelihood: at wavenumber k, with plane wave a, covariance K
and live data y, power is multiplied by |a* inv(K) y|^2 / (a* inv(K) a), and pooled with neighbouring windows and
frequencies. The result is the mean of the process given the live traces.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rmpi_pipeline.kernels.kriging import krige
from rmpi_pipeline.seismic.methods.aliases import unaliased_spectrum
from rmpi_pipeline.seismic.methods.linear import distance_to, fill_linear
from rmpi_pipeline.seismic.methods.windows import (
    SpatialWindows,
    short_time_spectra,
    smooth,
    time_scale,
    traces_from_spectra,
)

TINY = np.float32(1e-12)  # the data have unit power
NEGLIGIBLE_ENERGY = 1e-6  # frequencies above all but this share of the energy are interpolated linearly
WIDEST_LINE_WINDOW, WIDEST_VOLUME_WINDOW = 64, 14
# Live traces in a window, whose cost goes as the cube of their number.
MOST_LIVE_ON_A_LINE, MOST_LIVE, MOST_LIVE_NEAR_HOLES = 36, 52, 81


@dataclass(frozen=True)
class Model:
    """Smoothing is a standard deviation, in windows, frames or frequency bins."""

    line_width: int = 18  # traces in a window, in 2-D
    volume_width: int = 8  # along each axis, in 3-D
    length: int = 64  # samples in a window
    rounds: int = 5
    sharp_rounds: int = 3  # the last rounds, which smooth only the change and so let detail through
    space_smoothing: float = 0.5
    time_smoothing: float = 0.8
    frequency_smoothing: float = 0.8
    pooling: float = 0.0  # the share of each spectrum that is the mean over all windows
    slope_share: float = 0.99  # of the first spectrum
    first_noise: float = 0.02
    least_noise: float = 2e-3


def fill_learned(
    values: np.ndarray, live: np.ndarray, model: Model, period: float, graded: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """`values` is float32 (lines, traces, samples) of about unit power, with a dominant period in samples.

    Returns every trace, the live ones without their incoherent noise; and if `graded`, the variance that the model
    expects in each missing sample.
    """
    samples = values.shape[-1]
    length = model.length * time_scale(period)
    spectra = short_time_spectra(fill_linear(values, live).reshape(-1, samples), length)
    energy = np.cumsum((abs(spectra) ** 2).sum((0, 1), dtype=float))
    band = spectra[..., : np.searchsorted(energy, (1 - NEGLIGIBLE_ENERGY) * energy[-1]) + 1]
    process = _Process(np.ascontiguousarray(band), live, SpatialWindows(live.shape, _width(live, model)), model)
    # The steepest slope sought reaches the Nyquist wavenumber at the dominant frequency.
    process.start(cycles_per_bin=max(4, round(period / 2)) / length)
    for left in reversed(range(model.rounds)):
        process.learn(is_sharp=left < model.sharp_rounds)
    band[...], variance = process.predict(graded)
    filled = traces_from_spectra(spectra, length, samples).reshape(values.shape)
    frames = np.minimum(np.rint(np.arange(samples) / (length // 2)).astype(int), variance.shape[1] - 1)
    return filled, (variance * (4 / length**2))[:, frames].reshape(values.shape)


def _width(live: np.ndarray, model: Model) -> int:
    """The model's width, widened where gaps are long or live traces few."""
    depth = np.quantile(distance_to(live)[~live], 0.9) if not live.all() else 0
    if min(live.shape) == 1:
        affordable = MOST_LIVE_ON_A_LINE / ndimage.uniform_filter(live.astype(float), MOST_LIVE_ON_A_LINE).max()
        return round(min(model.line_width * max(1, depth / 2.5, 0.3 / live.mean()), affordable, WIDEST_LINE_WINDOW))
    widening = max(1, depth / 2.5, np.sqrt(0.25 / live.mean()))
    densest = ndimage.uniform_filter(live.astype(float), model.volume_width).max()
    affordable = np.sqrt((MOST_LIVE_NEAR_HOLES if widening > 1 else MOST_LIVE) / densest)
    return round(min(model.volume_width * widening, affordable, WIDEST_VOLUME_WINDOW))


def _unit_sum(power: np.ndarray) -> np.ndarray:
    return power / power.sum(1, keepdims=True)


class _Process:
    """Arrays are (window, wavenumber, cell), a cell being one frequency of one frame. Power and noise sum to one."""

    def __init__(self, guess: np.ndarray, live: np.ndarray, windows: SpatialWindows, model: Model) -> None:
        self.cells, self.guess = guess.shape[1:], guess.reshape(len(guess), -1)
        self.live, self.windows, self.model = live.ravel(), windows, model
        self.analysis = np.ascontiguousarray(windows.waves.conj().T)

    def _smooth(self, values: np.ndarray, widening: float = 1, frequency: bool = True) -> np.ndarray:
        model = self.model
        space, time = widening * model.space_smoothing, widening * model.time_smoothing
        deviations = (space, space, 0, time, frequency * model.frequency_smoothing)
        return smooth(values.reshape(*self.windows.counts, -1, *self.cells), deviations).reshape(values.shape)

    def _periodogram(self, traces: np.ndarray) -> np.ndarray:
        tapered = self.analysis * self.windows.taper
        return np.stack([abs(tapered @ traces[members]) ** 2 + TINY for members in self.windows.members])

    def start(self, cycles_per_bin: float) -> None:
        power = self._periodogram(self.guess)
        self.power = _unit_sum(self._smooth(power / np.sqrt(power.sum(1, keepdims=True))))
        self.noise = np.full_like(self.power[:, :1], self.model.first_noise)
        if self.model.slope_share:
            self._favour_slopes(cycles_per_bin)
        self.power *= 1 - self.model.first_noise

    def _favour_slopes(self, cycles_per_bin: float) -> None:
        aliased = self._smooth(self._periodogram(self.guess * self.live[:, None]), frequency=False)
        for power, evidence in zip(self.power, aliased, strict=True):
            sloped = unaliased_spectrum(evidence.reshape(*self.windows.wavenumbers, *self.cells), cycles_per_bin)
            sloped = sloped.reshape(power.shape)
            power += self.model.slope_share * (sloped / sloped.sum(0) - power)

    def _solve(self, window: int, *, with_inverse: bool = False, with_variance: bool = False) -> tuple[np.ndarray, ...]:
        """a* inv(K) y, the data's level, inv(K) by lag, and the variance left at missing traces."""
        members, places = self.windows.members[window], self.windows.places
        known = self.live[members]
        data = self.guess[members[known]]
        parts = np.stack([data.real, data.imag])
        covariance = (self.windows.lag_waves @ self.power[window]).reshape(2, -1, data.shape[1])
        covariance[0, 0] += self.noise[window, 0] + self.model.least_noise
        listed = np.r_[places[known], places[~known]] if with_variance else places[known]
        weights, inverse, variance = krige(covariance, listed, parts, with_inverse)
        level = np.maximum((parts * weights).sum((0, 1)) / len(data), 0) + TINY
        return self.analysis[:, known] @ (weights[0] + 1j * weights[1]), level, inverse, variance

    def _occupied(self) -> list[int]:
        return [window for window, members in enumerate(self.windows.members) if self.live[members].any()]

    def learn(self, is_sharp: bool) -> None:
        seen, expected, level = np.ones_like(self.power), np.ones_like(self.power), np.full_like(self.noise, TINY)
        for window in self._occupied():
            match, level[window], inverse, _ = self._solve(window, with_inverse=True)
            seen[window] = (match.real**2 + match.imag**2) / level[window] + 1e-6
            expected[window] = np.maximum(self.windows.lag_waves.T @ inverse.reshape(-1, inverse.shape[-1]), 1e-3)
        # Halfway between counting every cell alike and letting the strongest decide.
        say = np.sqrt(level / level.mean())
        seen_noise, expected_noise = (
            self._smooth(terms.sum(1, keepdims=True) * say * self.noise, widening=2) for terms in (seen, expected)
        )
        noise = self.noise * (seen_noise / expected_noise)
        seen *= say
        if is_sharp:
            expected *= say
            power = self.power * self._smooth(seen) / self._smooth(expected)
        else:
            seen *= self.power / expected
            power, noise = self._pool(self._smooth(seen), say), self._smooth(noise * say)
        total = power.sum(1, keepdims=True) + noise
        self.power, self.noise = power / total + 1e-9, noise / total + 1e-9

    def _pool(self, power: np.ndarray, say: np.ndarray) -> np.ndarray:
        """Draws each spectrum's shape towards the mean shape at its frequency."""
        if not self.model.pooling:
            return power
        total = power.sum(1, keepdims=True)
        power, total, say = (array.reshape(*array.shape[:2], *self.cells) for array in (power, total, say))
        mean = (power * (say / total)).sum((0, 2), keepdims=True) / say.sum((0, 2), keepdims=True)
        power *= 1 - self.model.pooling
        power += self.model.pooling * total * mean
        return power.reshape(self.power.shape)

    def predict(self, graded: bool) -> tuple[np.ndarray, np.ndarray]:
        """Every trace's spectra, and the variance of each in each frame."""
        # Linear interpolation takes over in a gap so wide that no window reaches its middle.
        weight = np.full(len(self.guess), 1e-9, np.float32)
        total, variance = (
            self.guess * weight[:, None],
            (abs(self.guess) ** 2).reshape(-1, *self.cells).sum(2) * weight[0],
        )
        for window in self._occupied():
            members = self.windows.members[window]
            match, level, _, left = self._solve(window, with_variance=graded)
            missing = ~self.live[members]
            share = self.windows.taper**2 * np.float32(1 - missing.mean())
            total[members] += share[:, None] * (self.windows.waves @ (self.power[window] * match))
            weight[members] += share
            if graded:
                variance[members[missing]] += share[missing, None] * (np.maximum(left, 0) * level).reshape(
                    -1, *self.cells
                ).sum(2)
        return (total / weight[:, None]).reshape(-1, *self.cells), variance / weight[:, None]

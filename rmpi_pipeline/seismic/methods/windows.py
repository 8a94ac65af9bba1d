"""Overlapping windows in time and space, and smoothing from one to the next."""

import itertools
import math
from functools import lru_cache

import numpy as np
import scipy.fft

USUAL_PERIOD = 9.0  # samples; window lengths are stated for data of this dominant period


def sine_taper(length: int) -> np.ndarray:
    """Its square adds up to one at half overlap."""
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)


def short_time_spectra(traces: np.ndarray, length: int) -> np.ndarray:
    """(traces, samples) to (traces, frames, frequencies), at half overlap."""
    hop = length // 2
    padded = np.pad(traces, ((0, 0), (hop, hop + -traces.shape[1] % hop)))
    return scipy.fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, length, 1)[:, ::hop] * sine_taper(length))


def traces_from_spectra(spectra: np.ndarray, length: int, samples: int) -> np.ndarray:
    frames, hop = scipy.fft.irfft(spectra, length) * sine_taper(length), length // 2
    return (frames[:, 1:, :hop] + frames[:, :-1, hop:]).reshape(len(spectra), -1)[:, :samples]


def dominant_period(traces: np.ndarray) -> float:
    """In samples: the inverse of the mean frequency, weighted by power."""
    power = (abs(scipy.fft.rfft(traces - traces.mean(1, keepdims=True))) ** 2).sum(0, dtype=float)
    moment = power @ scipy.fft.rfftfreq(traces.shape[1])
    return float(power.sum() / moment) if moment > 0 else 2.0


def time_scale(period: float) -> int:
    """How much longer windows must be, for data sampled more finely than usual."""
    return int(2 ** np.clip(np.rint(np.log2(period / USUAL_PERIOD)), 0, 2))


@lru_cache(maxsize=256)
def _gaussian(size: int, deviation: float) -> np.ndarray:
    distance = abs(np.arange(size)[:, None] - np.arange(size)) / deviation
    weights = np.exp(-0.5 * np.minimum(distance, 5) ** 2) * (distance < 4.3)
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def smooth(values: np.ndarray, deviations: tuple[float, ...]) -> np.ndarray:
    """Gaussian smoothing along each axis whose deviation is not zero. The axes are short, so matrices are quickest."""
    shape = values.shape
    for axis, (size, deviation) in enumerate(zip(shape, deviations, strict=True)):
        if deviation and size > 1:
            matrix, after = _gaussian(size, deviation), math.prod(shape[axis + 1 :])
            values = matrix @ values.reshape(-1, size, after) if after > 1 else values.reshape(-1, size) @ matrix.T
    return values.reshape(shape)


class SpatialWindows:
    """Windows of one size that cover a grid (lines, traces) at half overlap or more, and their Fourier matrices."""

    def __init__(self, shape: tuple[int, ...], width: int) -> None:
        sizes = [min(width, size) for size in shape]
        starts = [
            np.unique(np.rint(np.linspace(0, size - span, math.ceil(2 * (size - span) / span) + 1)).astype(int))
            for size, span in zip(shape, sizes, strict=True)
        ]
        self.counts = tuple(map(len, starts))
        line, trace = np.indices(sizes).reshape(2, -1)
        self.members = [(y + line) * shape[1] + x + trace for y, x in itertools.product(*starts)]
        self.taper = np.outer(*map(sine_taper, sizes)).ravel()
        # Twice as many wavenumbers as traces, so that a covariance does not wrap round the window.
        self.wavenumbers = tuple(2 * size if size > 1 else 1 for size in sizes)
        self.waves = self._waves(line, trace)
        # Numbered so that the difference of two places names their lag in both directions at once.
        stride = 2 * sizes[1] - 1
        self.places = line * stride + trace
        lag_line, lag_trace = np.divmod(np.arange(self.places[-1] + 1) + sizes[1] - 1, stride)
        lag_waves = self._waves(lag_line, lag_trace - sizes[1] + 1)
        self.lag_waves = np.concatenate([lag_waves.real, lag_waves.imag])

    def _waves(self, line: np.ndarray, trace: np.ndarray) -> np.ndarray:
        ky, kx = np.indices(self.wavenumbers).reshape(2, -1)
        cycles = np.outer(line, ky) / self.wavenumbers[0] + np.outer(trace, kx) / self.wavenumbers[1]
        return np.exp(2j * np.pi * cycles).astype(np.complex64)

"""A window's warm start: the overlap with the window before, and that window's steady tones carried on."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.recovery.recipe import WarmStart
from rmpi_pipeline.recovery.window import Window

BLACKMAN_HARRIS = (0.35875, 0.48829, 0.14128, 0.01168)


@dataclass(frozen=True)
class Previous:
    signal: np.ndarray  # (planes, samples), from before the held-back measurements went in
    scale: float
    first: int  # the stream position of its first sample
    reliable: slice  # of the stream: where it was far enough from its ends


@dataclass(frozen=True)
class Tones:
    """Sum of amplitude * exp(i frequency t), with t counted from the end of the stretch that they were found in."""

    frequency: np.ndarray
    amplitude: np.ndarray

    def fill(self, planes: np.ndarray, ratio: float) -> None:
        count, precision = planes.shape[1], np.result_type(planes, np.complex64)
        coarse, fine = (np.exp(1j * np.outer(t, self.frequency)) for t in (np.arange(0, count, 256), np.arange(256)))
        values = ((coarse * self.amplitude * ratio).astype(precision) @ fine.astype(precision).T).ravel()[:count]
        for plane, part in zip(planes, (values.real, values.imag), strict=False):
            plane[:] = part


@dataclass(frozen=True)
class Start:
    previous: Previous
    first: int  # the stream position of the new window's first sample
    ratio: float  # of the two windows' scales
    tones: Tones | None = None

    def fill(self, planes: np.ndarray, origin: int) -> None:
        """Writes into zeros whose sample `origin` is the window's first. The unmeasured extensions get theirs too."""
        shift = self.previous.first - self.first + origin
        overlap = self.previous.signal[:, max(-shift, 0) : planes.shape[1] - shift]
        np.multiply(overlap, self.ratio, out=planes[:, max(shift, 0) :][:, : overlap.shape[1]])
        if self.tones is not None:
            self.tones.fill(planes[:, self.previous.reliable.stop - self.first + origin :], self.ratio)

    def misfit(self, window: Window) -> float:
        planes = np.zeros((window.planes, window.samples), window.dtype)
        self.fill(planes, 0)
        return float((((window.data - window.measure(planes)) * window.fitted) ** 2).sum())


class WarmStarts:
    """Follows one segment."""

    def __init__(self) -> None:
        self.previous: Previous | None = None
        self._resting = 0

    def remember(self, window: Window, signal: np.ndarray) -> None:
        first, kept = window.first_sample, window.kept
        self.previous = Previous(signal, window.scale, first, slice(first + kept.start, first + kept.stop))

    def start(self, window: Window) -> Start | None:
        previous = self.previous
        if previous is None or not 1e-3 < previous.scale / window.scale < 1e3:
            return None
        start = Start(previous, window.first_sample, previous.scale / window.scale)
        if self._resting:
            self._resting -= 1
            return start
        known = previous.signal[:, previous.reliable.start - previous.first : previous.reliable.stop - previous.first]
        carried = replace(start, tones=steady_tones(known))
        if carried.tones is not None and carried.misfit(window) < float((window.data**2).sum()) / 4:
            return carried
        self._resting = WarmStart.rest
        return start


def steady_tones(known: np.ndarray) -> Tones | None:
    """Those of `known`, which is one plane or two; None if they do not dominate it."""
    if known.shape[1] < 256:
        return None
    size = min(1 << (known.shape[1] // 2).bit_length() - 1, WarmStart.longest_frame)
    hop, is_real = size // 2, len(known) == 1
    tail = known[0, -2 * size :] if is_real else known[0, -2 * size :] + 1j * known[1, -2 * size :]
    pieces = known[:, -2 * size :].reshape(len(known), -1, min(size, 512))
    powers = np.vecdot(pieces, pieces).sum(0)
    if np.count_nonzero(powers < WarmStart.lull * powers.mean()) > len(powers) / 10:
        return None
    frames = np.stack([tail[k * hop :][:size] for k in range(3)]) * _taper(size, known.dtype)
    spectra = np.fft.rfft(frames) if is_real else np.fft.fft(frames)
    power = abs(spectra[2]) ** 2
    peaks = np.flatnonzero((power > np.roll(power, 1)) & (power > np.roll(power, -1)) & (power > 1e-9 * power.max()))
    peaks = peaks[np.argsort(-power[peaks], kind="stable")[: 2 * WarmStart.most_tones]]
    early, middle, late = spectra[:, peaks].astype(complex)
    steady = abs(early * late - middle**2) < WarmStart.steadiness * abs(middle) ** 2
    peaks, early, middle, late = (values[steady][: WarmStart.most_tones] for values in (peaks, early, middle, late))
    if (
        not len(peaks) or 2 * power[peaks].sum() < WarmStart.worthwhile * power.sum()
    ):  # a peak holds up to half of its tone
        return None

    # The phase gained over a hop, beyond that of the bin's centre, gives the offset from it in bins.
    offset = np.angle((middle * early.conj() + late * middle.conj()) * (-1.0) ** peaks) / np.pi
    response = sum(weight / 2 * (np.sinc(offset - k) + np.sinc(offset + k)) for k, weight in enumerate(BLACKMAN_HARRIS))
    frequency = 2 * np.pi * (peaks + offset) / size
    amplitude = late / (size * response) * np.exp(1j * np.pi * offset)
    if is_real:
        amplitude *= np.where((peaks == 0) | (peaks == size // 2), 1, 2)
    return Tones(frequency, amplitude)


@functools.lru_cache(maxsize=4)
def _taper(size: int, dtype: np.dtype) -> np.ndarray:
    angle = 2 * np.pi * np.arange(size) / size - np.pi
    return np.sum([weight * np.cos(k * angle) for k, weight in enumerate(BLACKMAN_HARRIS)], 0).astype(dtype)

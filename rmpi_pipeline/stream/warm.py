"""A window's warm start: the overlap with the window before, and that window's steady tones carried on."""

import functools
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.stream.sensing import Sensing

MOST_TONES = 32
LONGEST_FRAME = 1 << 15
STEADINESS = 0.05  # how far a tone's third frame may differ from what its first two predict
WORTHWHILE = 0.5  # share of the energy that the tones must hold
REST = 7  # windows without a look for tones, after a look that found none
BLACKMAN_HARRIS = (0.35875, 0.48829, 0.14128, 0.01168)


@dataclass(frozen=True)
class Previous:
    signal: np.ndarray  # (planes, samples), from before the held-back measurements went in
    scale: float
    first: int  # the stream position of its first sample
    reliable: slice  # of the stream: where it was far enough from its ends


class WarmStarts:
    """Follows one segment."""

    def __init__(self) -> None:
        self.previous: Previous | None = None
        self._resting = 0

    def start(self, sensing: Sensing) -> np.ndarray | None:
        """(planes, sensing.samples), in the units of `sensing.data`."""
        previous, first = self.previous, sensing.first_row * sensing.plan.block_size
        if previous is None:
            return None
        ratio = previous.scale / sensing.scale
        if not 1e-3 < ratio < 1e3:
            return None
        start = np.zeros((sensing.planes, sensing.samples), sensing.dtype)
        overlap = previous.signal[:, first - previous.first :][:, : sensing.samples]
        start[:, : overlap.shape[1]] = overlap * ratio
        if self._resting:
            self._resting -= 1
            return start
        known = previous.signal[:, previous.reliable.start - previous.first : previous.reliable.stop - previous.first]
        join = previous.reliable.stop - first
        tones = carried_on(known, sensing.samples - join)
        if tones is not None:
            longer = start.copy()
            longer[:, join:] = tones * ratio
            if sensing.misfit(longer) < sensing.misfit(start) / 2:
                return longer
        self._resting = REST
        return start


def carried_on(known: np.ndarray, count: int) -> np.ndarray | None:
    """The next `count` samples of the steady tones in `known`, or None if they do not dominate it."""
    if known.shape[1] < 256 or count <= 0:
        return None
    size = min(1 << (known.shape[1] // 2).bit_length() - 1, LONGEST_FRAME)
    hop, is_real = size // 2, len(known) == 1
    tail = known[0, -2 * size :] if is_real else known[0, -2 * size :] + 1j * known[1, -2 * size :]
    frames = np.stack([tail[k * hop :][:size] for k in range(3)]) * _taper(size, known.dtype)
    spectra = np.fft.rfft(frames) if is_real else np.fft.fft(frames)
    power = abs(spectra[2]) ** 2
    peaks = np.flatnonzero((power > np.roll(power, 1)) & (power > np.roll(power, -1)) & (power > 1e-9 * power.max()))
    peaks = peaks[np.argsort(-power[peaks], kind="stable")[: 2 * MOST_TONES]]
    early, middle, late = spectra[:, peaks].astype(complex)
    steady = abs(early * late - middle**2) < STEADINESS * abs(middle) ** 2
    peaks, early, middle, late = (values[steady][:MOST_TONES] for values in (peaks, early, middle, late))
    if not len(peaks) or 2 * power[peaks].sum() < WORTHWHILE * power.sum():  # a peak holds up to half of its tone
        return None

    # The phase gained over a hop, beyond that of the bin's centre, gives the offset from it in bins.
    offset = np.angle((middle * early.conj() + late * middle.conj()) * (-1.0) ** peaks) / np.pi
    response = sum(weight / 2 * (np.sinc(offset - k) + np.sinc(offset + k)) for k, weight in enumerate(BLACKMAN_HARRIS))
    frequency = 2 * np.pi * (peaks + offset) / size
    amplitude = late / (size * response) * np.exp(1j * np.pi * offset)
    if is_real:
        amplitude *= np.where((peaks == 0) | (peaks == size // 2), 1, 2)
    coarse, fine = (np.exp(1j * np.outer(steps, frequency)) for steps in (np.arange(0, count, 256), np.arange(256)))
    precision = np.result_type(known, np.complex64)
    tones = np.einsum("ak,bk->ab", (coarse * amplitude).astype(precision), fine.astype(precision)).ravel()[:count]
    return np.stack([tones.real, tones.imag][: len(known)])


@functools.lru_cache(maxsize=4)
def _taper(size: int, dtype: np.dtype) -> np.ndarray:
    angle = 2 * np.pi * np.arange(size) / size - np.pi
    return np.sum([weight * np.cos(k * angle) for k, weight in enumerate(BLACKMAN_HARRIS)], 0).astype(dtype)

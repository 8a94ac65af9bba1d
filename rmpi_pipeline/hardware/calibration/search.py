"""Finds a probe in a capture, when neither its delay nor the chip phase is known.

Moving the chips and the probe together only moves the ADC's sampling instants, and the correlation falls
slowly with that. So it is enough to try a few chip phases a sample, each against all delays by FFT.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from rmpi_pipeline.hardware.devices import RmpiDevice

_EXCERPT_SAMPLES = 1 << 18
_FFT_BUDGET = 1 << 31  # samples transformed before the search gives up
_ALWAYS_TRIED = 32  # chip phases; beyond these the search stops near a clear match
_CLEAR_MATCH = 0.15
_ZOOM_REACH, _ZOOM = 64, 8


@dataclass(frozen=True)
class Alignment:
    """The device saw turn * reference(t - delay - fraction), and met it with chips[t + phase]."""

    delay: int
    phase: int  # on top of the nominal device's
    fraction: float = 0.0
    turn: complex = 1.0  # a carrier phase, for IQ

    def sampled_later(self, shift: int) -> "Alignment":
        return replace(self, delay=self.delay - shift, phase=self.phase + shift)


@dataclass(frozen=True)
class Match:
    alignment: Alignment
    first_row: int  # of the excerpt that was matched
    phase_reach: int | None  # how far from the nominal phase the search went, if it could not try them all


def find_probe(measurements: np.ndarray, reference: np.ndarray, device: RmpiDevice, max_delay: int | None) -> Match:
    """`measurements` is (rows, channels), with NaN where one is not to be used."""
    span = device.chips_per_sample
    centred = np.nan_to_num(measurements - np.nanmean(measurements, axis=0))
    count = min(len(centred), max(64, min(_EXCERPT_SAMPLES, 2 * len(reference), 4096 * span) // span))
    first_row = _first_active_row(centred, count)
    start = first_row * span
    projected = _project_back(centred[first_row : first_row + count], device)
    low, high = 0, len(reference)
    if max_delay is not None:
        low, high = min(max(0, start - max_delay), high - 1), min(high, start + count * span + max_delay)
    correlator = _Correlator(projected, reference[low:high], device, start, low, max_delay)

    step = max(1, span // 4)
    needed = -(-device.period // step) if device.period else _FFT_BUDGET
    tries = min(needed, max(_ALWAYS_TRIED, _FFT_BUDGET // (2 * correlator.size * device.channels)))
    best, best_phase, clear_since = -1.0, 0, 0
    for index in range(tries):
        phase = step * ((index + 1) // 2) * (1 if index % 2 else -1)
        score = float(correlator.scores(phase).max())
        if score > best:
            best, best_phase, clear_since = score, phase, index
        if best > _CLEAR_MATCH and index > clear_since + _ALWAYS_TRIED:
            break
    delay = correlator.best_delay(best_phase)
    alignment = Alignment(round(delay), best_phase, delay - round(delay))
    return Match(alignment, first_row, None if tries == needed else tries // 2 * step)


def _first_active_row(centred: np.ndarray, count: int) -> int:
    """Where the first stretch of nearly full power starts, since the probe may begin after the capture."""
    total = np.r_[0, np.cumsum((np.abs(centred) ** 2).sum(axis=1))]
    energies = total[count:] - total[:-count]
    return int(np.argmax(energies >= 0.8 * energies.max()))


def _project_back(rows: np.ndarray, device: RmpiDevice) -> np.ndarray:
    """Each measurement spread over the samples that it integrated: (channels, samples), each of unit norm."""
    span, tiny = device.chips_per_sample, np.finfo(float).tiny
    if device.response is None:
        # An integrator that is never reset remembers earlier rows; taking that out sharpens the peak.
        memory = (rows[1:] * rows[:-1].conj()).real.sum(axis=0) / ((np.abs(rows) ** 2).sum(axis=0) + tiny)
        rows = np.r_[rows[:1] * 0, rows[1:] - np.clip(memory, 0, 1) * rows[:-1]]
        projected = np.repeat(rows.T, span, axis=1)
    else:
        pairs = zip(device.response, rows.T, strict=True)
        backwards = [signal.upfirdn(np.r_[taps, np.zeros(span)], column[::-1], span) for taps, column in pairs]
        projected = np.stack(backwards)[:, : len(rows) * span][:, ::-1]
    return projected / (np.linalg.norm(projected, axis=1, keepdims=True) + tiny)


class _Correlator:
    """Correlates the projected excerpt, which starts at sample `start`, with the reference from sample `low`."""

    def __init__(
        self,
        projected: np.ndarray,
        reference: np.ndarray,
        device: RmpiDevice,
        start: int,
        low: int,
        max_delay: int | None,
    ) -> None:
        is_complex = np.iscomplexobj(reference)
        single = np.complex64 if is_complex else np.float32
        self._forward, self._inverse = (fft.fft, fft.ifft) if is_complex else (fft.rfft, fft.irfft)
        self._projected, self._device, self._start = projected.astype(single), device, start
        length = projected.shape[1]
        self.size = fft.next_fast_len(length + len(reference), real=True)
        # Scaled so that an ideal device and a white probe score about 1.
        scale = np.sqrt(length / device.chips_per_sample * np.mean(np.abs(reference) ** 2)) or 1.0
        self._spectrum = self._forward((reference / scale).astype(single), self.size).conj()
        lags = np.arange(self.size)
        self._delays = np.where(lags < length, lags, lags - self.size) + start - low
        self._barred = np.abs(self._delays) > (np.inf if max_delay is None else max_delay)

    def _correlation(self, channel: int, chips: np.ndarray) -> np.ndarray:
        return self._inverse(self._forward(chips * self._projected[channel], self.size) * self._spectrum, self.size)

    def _chips(self, phase: int) -> np.ndarray:
        return self._device.chips_between(self._start + phase, self._start + phase + self._projected.shape[1])

    def scores(self, phase: int) -> np.ndarray:
        # Powers add, not amplitudes, because a channel may be wired with either sign.
        scores = np.zeros(self.size, np.float32)
        for channel, chips in enumerate(self._chips(phase)):
            scores += np.abs(self._correlation(channel, chips)) ** 2
        scores[self._barred] = 0
        return scores / self._device.channels

    def best_delay(self, phase: int) -> float:
        scores = self.scores(phase)
        ties = np.flatnonzero(scores >= 0.98 * scores.max())  # a repeating probe has many
        peak = ties[np.argmin(np.abs(self._delays[ties]))]
        near = np.arange(peak - _ZOOM_REACH, peak + _ZOOM_REACH) % self.size
        pieces = np.stack([self._correlation(*each)[near] for each in enumerate(self._chips(phase))])
        fine = (np.abs(signal.resample(pieces, _ZOOM * len(near), axis=1)) ** 2).sum(axis=0)
        return float(self._delays[peak] + np.argmax(fine) / _ZOOM - _ZOOM_REACH)

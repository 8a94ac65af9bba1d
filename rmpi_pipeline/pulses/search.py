"""Finds the pulses in one stretch of signal, strongest first, subtracting each before looking for the next."""

from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct
from scipy import fft, signal, special

from rmpi_pipeline.pulses.fit import FittedPulse, Sweep, fit_pulse
from rmpi_pipeline.pulses.tones import STEADY_PERCENTILE, remove_tones

_RIDGE_DEPTH = 0.15  # in power: a ridge ends where it falls this far below its peak
_OWN_BAND, _OWN_BAND_RANGE = 3, 10**-1.5  # bins either side of a pulse, and the power within them that is its own
_ECHO_WINDOWS, _ECHO_DB = 4, 10  # a pulse's errors spread this far beyond its ends, this much weaker
# A sparse reconstruction's error is no even floor, but faint blips that look like pulses and crowd around tones.
# So a cell must pass this share of the error's power (beside a tone, all), and a pulse this many samples' worth.
_ERROR_IN_CELL, _ERROR_SAMPLES = 1 / 400, 50
_MAX_ROUGHNESS = 0.5
_FEWEST_FRAMES = 64
_PRECISION = 1e-11  # in power, below the strongest sample


FAINT, ROUGH = "too near the reconstruction's error for --threshold", "not shaped like a pulse at this --window"


class PassedOver(NamedTuple):
    reason: str
    amplitude: float


class PulseSearch(Struct, frozen=True, kw_only=True):
    window: Annotated[int, Meta(ge=32, le=1 << 16, multiple_of=4)] = 512
    threshold_db: Annotated[float, Meta(ge=6, le=200)] = 16.0
    dynamic_range_db: Annotated[float, Meta(gt=0, le=200)] = 26.0
    min_amplitude: Annotated[float, Meta(ge=0)] = 0.0
    min_width: Annotated[float, Meta(ge=0)] = 128.0  # samples
    max_width: Annotated[float, Meta(gt=0, le=1 << 21)] = 131072.0


class Spectrogram:
    """The power of what has not been explained yet, and the level that a new pulse must pass in each cell."""

    def __init__(self, analytic: np.ndarray, is_complex: bool, search: PulseSearch, least: np.ndarray) -> None:
        self.size, self.hop = search.window, search.window // 4
        padded = np.pad(analytic, self.size // 2)
        self.samples = padded[self.size // 2 : -self.size // 2]  # a view, so that subtracting from it moves the frames
        self._frames = np.lib.stride_tricks.sliding_window_view(padded, self.size)[:: self.hop]
        window = signal.get_window("hann", self.size)
        self._window = (window / window.sum()).astype(np.float32)
        self.bins = self.size if is_complex else self.size // 2 + 1
        self.power = np.empty((len(self._frames), self.bins), np.float32)
        self._transform(slice(None))
        # Percentiles of noise power, turned into its mean.
        by_bin = np.percentile(self.power, STEADY_PERCENTILE, axis=0) / -np.log(1 - STEADY_PERCENTILE / 100)
        by_frame = np.median(self.power, axis=1, keepdims=True) / np.log(2)
        if len(self.power) < _FEWEST_FRAMES:
            by_bin[:] = 0  # too short to tell a pulse from the background
        self.bar = np.maximum(
            np.maximum(by_bin, by_frame) * 10 ** (search.threshold_db / 10), least[:, None].astype(np.float32)
        )
        if not is_complex:
            self.bar[:, :_OWN_BAND] = self.bar[:, -_OWN_BAND:] = np.inf  # where a pulse would meet its mirror image
        self._best = np.zeros(len(self.power), np.float32)
        self._modulation = np.zeros(self.bins, np.float32)

    def allow_for_tone(self, tone: float, doubt: np.ndarray, threshold: float, cuts: np.ndarray) -> int:
        """Beside a tone, a pulse must pass the error's whole power, and the modulation that the tone has left behind.

        That modulation spreads over all bins at the `cuts`, the samples at which the signal starts or stops.
        Returns how many stretches stood out before, and now fall short of the error.
        """
        bins = np.unique(self._wrap(round(tone * self.size) + np.arange(-_OWN_BAND, _OWN_BAND + 1)))
        power = self.power[:, bins]
        if len(power) >= _FEWEST_FRAMES:
            self._modulation[bins] = np.maximum(self._modulation[bins], np.median(power, axis=0) * threshold)
        apart = abs((np.arange(self.bins) - tone * self.size + self.size / 2) % self.size - self.size / 2)
        for frames in (self.frames_over(cut - self.size, cut + self.size) for cut in cuts):
            self.bar[frames] = np.maximum(self.bar[frames], self._modulation[bins].max() / (1 + apart**2))
        bar = np.maximum(self.bar[:, bins], self._modulation[bins])
        self.bar[:, bins] = np.maximum(bar, doubt[:, None])
        hidden = (power > bar).any(1) & ~(power > self.bar[:, bins]).any(1)
        return int(np.count_nonzero(np.diff(hidden.astype(int), prepend=0) > 0))

    def is_modulation(self, pulse: FittedPulse) -> bool:
        """A fit may settle on a carrier, though it started from a cell beside it."""
        carrier = pulse.sweep.frequency((pulse.start + pulse.stop) / 2)
        return pulse.amplitude**2 < self._modulation[self._wrap(np.array(round(carrier * self.size)))]

    def _transform(self, frames: slice) -> None:
        spectra = fft.fft(self._frames[frames] * self._window)[:, : self.bins]
        self.power[frames] = spectra.real**2 + spectra.imag**2

    def rank(self, frames: slice) -> None:
        self._best[frames] = np.where(self.power[frames] > self.bar[frames], self.power[frames], 0).max(axis=1)

    def strongest(self) -> tuple[int, int] | None:
        frame = int(np.argmax(self._best))
        return (frame, int(np.argmax(self.power[frame] == self._best[frame]))) if self._best[frame] > 0 else None

    def frames_over(self, start: float, stop: float) -> slice:
        """Those that overlap these samples."""
        return slice(max(0, int(start) // self.hop - 1), min(len(self.power), int(stop) // self.hop + 3))

    def subtract(self, pulse: FittedPulse) -> slice:
        self.samples[pulse.first : pulse.first + len(pulse.waveform)] -= pulse.waveform
        frames = self.frames_over(pulse.first, pulse.first + len(pulse.waveform))
        self._transform(frames)
        return frames

    def raise_bar(self, frames: np.ndarray, bins: np.ndarray, level: float | np.ndarray) -> None:
        """Along a track, whose bins may run past either end of the band."""
        cells = frames[:, None], self._wrap(bins[:, None] + np.arange(-_OWN_BAND, _OWN_BAND + 1))
        self.bar[cells] = np.maximum(self.bar[cells], level)

    def _wrap(self, bins: np.ndarray) -> np.ndarray:
        return bins % self.size if self.bins == self.size else bins.clip(0, self.bins - 1)

    def ridge(self, frame: int, peak: int) -> tuple[np.ndarray, np.ndarray]:
        """The frames and fractional bins of the crest through a cell."""
        floor, reach = self.power[frame, peak] * _RIDGE_DEPTH, np.arange(-2, 3)
        crest = {frame: peak}
        for direction in (-1, 1):
            at, centre = frame + direction, peak
            while 0 <= at < len(self.power):
                near = self.power[at, self._wrap(centre + reach)]
                if near.max() < floor:
                    break
                crest[at] = centre = centre + int(near.argmax()) - 2
                at += direction
        frames, bins = np.array(sorted(crest.items())).T
        below, top, above = (np.log(self.power[frames, self._wrap(bins + side)] + 1e-35) for side in (-1, 0, 1))
        return frames, bins + np.clip((above - below) / np.maximum(4 * top - 2 * (below + above), 1e-6), -0.5, 0.5)


def search_pulses(
    samples: np.ndarray,
    search: PulseSearch,
    error_power: Callable[[np.ndarray], np.ndarray],
    passed_over: list[PassedOver],
) -> Iterator[tuple[FittedPulse, float]]:
    """Each pulse and its amplitude. NaN samples were lost, and `error_power` is the samples' error at given times.

    Candidates that are not listed are added to `passed_over`.
    """
    lost = ~np.isfinite(samples)
    scale = float(np.abs(samples[~lost]).max(initial=0))
    if not scale:
        return
    is_complex = np.iscomplexobj(samples)
    scaled = np.where(lost, 0, samples).astype(complex if is_complex else float) / scale
    rest, tones = remove_tones(scaled, int(search.max_width))
    rest[lost] = 0
    analytic = rest.astype(np.complex64) if is_complex else _analytic(rest, search.window)
    # As a squared amplitude, times the threshold.
    doubt = error_power(np.arange(0, len(rest) + 1, search.window // 4)) / scale**2 * (1 if is_complex else 2)
    doubt *= 10 ** (search.threshold_db / 10)
    least = max(_PRECISION, (search.min_amplitude / scale * min(1, search.min_width / search.window)) ** 2 / 4)
    cells = Spectrogram(analytic, is_complex, search, np.maximum(least, _ERROR_IN_CELL * doubt))
    cuts = np.flatnonzero(np.diff(lost, prepend=True, append=True))
    for tone in tones:
        hidden = cells.allow_for_tone(tone, doubt, 10 ** (search.threshold_db / 10), cuts)
        passed_over += [PassedOver(FAINT, 0.0)] * hidden
    cells.rank(slice(None))
    while cell := cells.strongest():
        peak_power = float(cells.power[cell])
        frames, bins = cells.ridge(*cell)
        times = frames * float(cells.hop)
        pulse = fit_pulse(cells.samples, times[0], times[-1], _sweep_of(times, bins / cells.size), cells.size)
        touched = slice(frames[0], frames[-1] + 1)
        cells.bar[cell] = np.inf  # every round settles a cell, so the search ends
        if pulse is None or pulse.roughness > _MAX_ROUGHNESS:
            cells.raise_bar(frames, np.rint(bins).astype(int), peak_power)
            passed_over.append(PassedOver(ROUGH, peak_power**0.5 * scale))
        elif cells.is_modulation(pulse):
            cells.raise_bar(frames, np.rint(bins).astype(int), peak_power)
        else:
            for changed in (cells.subtract(pulse), _shade(cells, pulse, peak_power, search)):
                touched = slice(min(touched.start, changed.start), max(touched.stop, changed.stop))
            width, amplitude = pulse.stop - pulse.start, pulse.amplitude * scale
            faults = {
                FAINT: pulse.amplitude**2 * width < _ERROR_SAMPLES * doubt[cell[0]],
                "under --min-amplitude": amplitude < search.min_amplitude,
                "under --min-width": width < search.min_width,
                "over --max-width": width > search.max_width,
            }
            if reason := next((name for name, holds in faults.items() if holds), None):
                passed_over.append(PassedOver(reason, amplitude))
            else:
                yield pulse, amplitude
        cells.rank(touched)


def _analytic(samples: np.ndarray, window: int) -> np.ndarray:
    """The positive frequencies. A sharp cut would give every pulse a long tail at 0 and at half the rate."""
    size = fft.next_fast_len(len(samples) + 4 * window, real=True)
    frequencies = fft.fftfreq(size).astype(np.float32)
    gains = 1 + special.erf(np.sin(2 * np.pi * frequencies) * (window / (2 * np.pi)))
    return fft.ifft(fft.fft(samples.astype(np.float32), size) * gains)[: len(samples)]


def _sweep_of(times: np.ndarray, frequencies: np.ndarray) -> Sweep:
    """A line through a ridge, by medians, since part of it may follow another pulse."""
    half, centre = len(times) // 2, float(times.mean())
    chirp = float(np.median(frequencies[-half:] - frequencies[:half]) / (times[-half] - times[0])) if half > 1 else 0.0
    return Sweep(centre, float(np.median(frequencies - chirp * (times - centre))), chirp)


def _shade(cells: Spectrogram, pulse: FittedPulse, power: float, search: PulseSearch) -> slice:
    """While a pulse lasts, its spurs and the remains of its fit must not pass for weaker pulses."""
    span = cells.frames_over(pulse.start, pulse.stop)
    cells.bar[span] = np.maximum(cells.bar[span], power * 10 ** (-search.dynamic_range_db / 10))
    frames = np.arange(span.start, span.stop)
    bins = np.rint([pulse.sweep.frequency(frame * cells.hop) * cells.size for frame in frames]).astype(int)
    cells.raise_bar(frames, bins, power * _OWN_BAND_RANGE)
    echo = cells.frames_over(pulse.start - _ECHO_WINDOWS * cells.size, pulse.stop + _ECHO_WINDOWS * cells.size)
    cells.bar[echo] = np.maximum(cells.bar[echo], power * 10 ** (-(search.dynamic_range_db + _ECHO_DB) / 10))
    return echo

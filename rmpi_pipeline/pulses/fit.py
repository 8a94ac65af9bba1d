"""Fits one pulse: a trapezoid on a linear chirp. Times are in samples, frequencies in cycles a sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

_STEPS_PER_WINDOW = 64
_MAX_WIDENINGS = 6


class Sweep(NamedTuple):
    centre: float
    carrier: float  # at the centre
    chirp: float

    def wave(self, time: np.ndarray) -> np.ndarray:
        offset = time - self.centre
        return np.exp(2j * np.pi * offset * (self.carrier + offset * (self.chirp / 2)))

    def frequency(self, time: float) -> float:
        return self.carrier + self.chirp * (time - self.centre)


@dataclass(frozen=True)
class FittedPulse:
    start: float  # at half amplitude
    stop: float
    amplitude: float
    sweep: Sweep
    roughness: float  # RMS of what the fit leaves in the pulse's own band, over the amplitude
    first: int  # where `waveform` begins
    waveform: np.ndarray


def fit_pulse(analytic: np.ndarray, start: float, stop: float, sweep: Sweep, window: int) -> FittedPulse | None:
    """The pulse that runs roughly along `sweep` from `start` to `stop`, or None if no pulse fits."""
    step = max(1, window // _STEPS_PER_WINDOW)
    for attempt in range(_MAX_WIDENINGS):
        first = max(0, int(start) - (window << attempt))
        count = (min(len(analytic), int(stop) + (window << attempt)) - first) // step
        if count < 8:
            return None
        time = np.arange(first, first + count * step, dtype=float)
        coarse = time[::step] + (step - 1) / 2
        baseband = (analytic[first : first + len(time)] * sweep.wave(time).conj()).reshape(-1, step).mean(axis=1)
        inside = slice(*np.searchsorted(coarse, [start, stop]))
        correction, turn, inside = _lock_phase(baseband, coarse, inside, sweep, step, window)
        sweep = Sweep(sweep.centre, sweep.carrier + correction.carrier, sweep.chirp + correction.chirp)
        margin = window // step // 2
        open_left = inside.start < margin and first > 0
        open_right = inside.stop > count - margin and first + (count + 1) * step <= len(analytic)
        if not (open_left or open_right):
            break
        start, stop = coarse[inside.start], coarse[inside.stop - 1]
    locked = baseband * correction.wave(coarse).conj() / turn
    shape = _fit_trapezoid(coarse, locked.real, inside, step)
    narrow = _smooth(locked, window // step // 2)
    leftover = _energy(narrow - _smooth(_trapezoid(shape, coarse), window // step // 2))
    envelope = _trapezoid(shape, time).astype(complex)
    if leftover > 0.1 * _energy(narrow):
        # A phase code or a curved sweep defeats the coherent fit, but keeps the magnitude flat.
        size = np.abs(wide := _smooth(locked, window // step // 8))
        flat = _fit_trapezoid(coarse, size, _strongest_run(size - size.max() / 2), step)
        if (uneven := _energy(size - _trapezoid(flat, coarse))) < leftover / 5:
            shape, leftover = flat, uneven
            envelope = np.interp(time, coarse, wide) * (_trapezoid(flat, time) > 0)
    amplitude, begin, end = shape[:3]
    begin, end = max(begin, first), min(end, first + len(time))
    if not (amplitude > 0 and end > begin):
        return None
    roughness = float(np.sqrt(leftover * step / (end - begin)) / amplitude)
    return FittedPulse(begin, end, amplitude, sweep, roughness, first, envelope * turn * sweep.wave(time))


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)


def _smooth(values: np.ndarray, length: int) -> np.ndarray:
    weights = np.hanning((length | 1) + 2)[1:-1]
    return np.convolve(values, weights / weights.sum())[length // 2 :][: len(values)]


def _strongest_run(values: np.ndarray) -> slice:
    """The run with the largest sum."""
    totals = np.r_[0, np.cumsum(values)]
    stop = 1 + int(np.argmax(totals[1:] - np.minimum.accumulate(totals[:-1])))
    return slice(int(np.argmin(totals[:stop])), stop)


def _lock_phase(
    baseband: np.ndarray, time: np.ndarray, inside: slice, sweep: Sweep, step: int, window: int
) -> tuple[Sweep, complex, slice]:
    """The correction to `sweep`, and the phase, that make the pulse real; and the run in which it then is."""
    if inside.stop - inside.start < 4:
        inside = slice(max(0, inside.start - 4), min(len(time), inside.stop + 4))
    offset = time - sweep.centre
    phases = np.unwrap(np.angle(_smooth(baseband, window // step)[inside])) / (2 * np.pi)
    size = fft.next_fast_len(4 * len(phases))
    frequencies = fft.fftfreq(size, step)
    chirps = np.array([-sweep.chirp, 0, 2 * _quadratic(offset[inside], phases)[2]])  # none, the ridge's, the phase's
    spectra = np.abs(fft.fft(baseband[inside] * np.exp(-1j * np.pi * np.outer(chirps, offset[inside] ** 2)), size))
    spectra[:, np.abs(frequencies) > 2 / window] = 0
    which, line = np.unravel_index(np.argmax(spectra), spectra.shape)
    correction = Sweep(sweep.centre, frequencies[line], chirps[which])
    for final in (False, False, False, True):
        locked = baseband * correction.wave(time).conj()
        level = locked[inside].mean()
        turn = np.exp(1j * np.angle(level))
        locked /= turn
        inside = _strongest_run(locked.real - abs(level) / 2)
        if not final and inside.stop - inside.start > 4 and level:
            cycles = locked.imag[inside] / locked.real[inside].mean() / (2 * np.pi)
            _, carrier, curve = _quadratic(offset[inside], cycles)
            correction = Sweep(sweep.centre, correction.carrier + carrier, correction.chirp + 2 * curve)
    return correction, turn, inside


def _quadratic(offset: np.ndarray, values: np.ndarray) -> np.ndarray:
    scale = np.abs(offset).max() or 1.0
    return np.linalg.lstsq(np.vander(offset / scale, 3, increasing=True), values)[0] / scale ** np.arange(3)


def _ramps(shape: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, start, stop, rise, fall = shape
    return 0.5 + (time - start) / np.hypot(rise, 1), 0.5 + (stop - time) / np.hypot(fall, 1)


def _trapezoid(shape: np.ndarray, time: np.ndarray) -> np.ndarray:
    """`shape` is the amplitude, the two half-amplitude times, and the rise and fall times."""
    return shape[0] * np.minimum(*_ramps(shape, time)).clip(0, 1)


def _fit_trapezoid(time: np.ndarray, envelope: np.ndarray, inside: slice, step: int) -> np.ndarray:
    def slopes(shape: np.ndarray) -> np.ndarray:
        up, down = _ramps(shape, time)
        unit = np.minimum(up, down).clip(0, 1)
        sloping = (unit > 0) & (unit < 1)
        rise, fall = np.hypot(shape[3:], 1)
        rising, falling = shape[0] / rise * (sloping & (up < down)), shape[0] / fall * (sloping & (up >= down))
        widening = rising * (0.5 - up) * shape[3] / rise, falling * (0.5 - down) * shape[4] / fall
        return np.stack([unit, -rising, falling, *widening])

    scale = abs(envelope[inside].mean()) or 1.0
    start, stop = time[inside.start] - step / 2, time[inside.stop - 1] + step / 2
    edge = min(12 * step, (stop - start) / 2)
    origin = np.array([0, start, start, 0, 0])
    shape = optimize.leastsq(
        lambda shape: _trapezoid(shape + origin, time) - envelope / scale,
        np.array([1, 0, stop - start, edge, edge]),
        Dfun=lambda shape: slopes(shape + origin),
        col_deriv=True,
        ftol=1e-4,
        maxfev=30,
        full_output=True,  # or stopping at maxfev would warn
    )[0]
    # Ramps that meet below the top make a triangle, whose amplitude and edges are not those of its parameters.
    if shape[2] - shape[1] < (abs(shape[3]) + abs(shape[4])) / 2:
        drawn = _trapezoid(shape + origin, time)
        above = time[drawn >= drawn.max() / 2]
        middle = time[np.argmax(drawn)]
        return np.array([drawn.max() * scale, above[0], above[-1], 2 * (middle - above[0]), 2 * (above[-1] - middle)])
    return (shape + origin) * [scale, 1, 1, 1, 1]

"""Subtracts steady tones, so that a pulse far below one can be seen right beside it."""

import numpy as np
from scipy import fft, ndimage, signal

_FRAME = 4096
_MAX_TONES = 16
_PROMINENCE = 100  # in power, over the typical bin
_MOST_OVER_STEADY = 8  # in amplitude, which allows a carrier its full depth of modulation
STEADY_PERCENTILE = 15  # what is there for 85% of the time is background


def remove_tones(samples: np.ndarray, longest_pulse: int) -> tuple[np.ndarray, list[float]]:
    """The samples less their steady tones, and the tones' frequencies. A tone may drift, more slowly than any pulse."""
    frame = min(_FRAME, len(samples) // 32 * 2)
    if frame < 64:
        return samples, []
    is_complex, hop = np.iscomplexobj(samples), frame // 2
    window = signal.get_window("blackmanharris", frame)
    window /= window.sum()
    frames = np.lib.stride_tricks.sliding_window_view(samples, frame)[::hop]
    spectra = (fft.fft if is_complex else fft.rfft)(frames * window)
    steady = np.percentile(np.abs(spectra) ** 2, STEADY_PERCENTILE, axis=0)
    is_peak = steady == ndimage.maximum_filter1d(steady, 5, mode="wrap" if is_complex else "nearest")
    peaks = np.flatnonzero(is_peak & (steady > max(_PROMINENCE * np.median(steady), 1e-9 * steady.max())))
    rest, starts, carriers = samples.copy(), np.arange(len(frames)) * hop, []
    for peak in peaks[np.argsort(-steady[peaks])][:_MAX_TONES]:
        carrier = peak / frame + _offset(spectra[:, peak] * np.exp(-2j * np.pi * peak / frame * starts)) / hop
        frames = np.lib.stride_tricks.sliding_window_view(rest, frame)[::hop]
        atom = window * np.exp(-2j * np.pi * carrier * np.arange(frame))
        levels = (frames @ atom.real + 1j * (frames @ atom.imag)) * np.exp(-2j * np.pi * carrier * starts)
        # A median ignores a pulse at the tone's own frequency.
        size = min(2 * (longest_pulse // hop) + 3, len(levels) | 1)
        ceiling = _MOST_OVER_STEADY * ndimage.percentile_filter(abs(levels), STEADY_PERCENTILE, size)
        levels = ndimage.median_filter(levels.real, size) + 1j * ndimage.median_filter(levels.imag, size)
        # A coherent train of pulses can fill half of the frames, and so the median, but it does not stay on.
        levels[abs(levels) > ceiling] = 0
        if np.count_nonzero(levels) < len(levels) / 2:
            continue
        time = np.arange(len(rest))
        tone = np.interp(time, starts + frame / 2, levels) * np.exp(2j * np.pi * carrier * time)
        # A real tone is two lines, except at 0 and at half the rate, where the window sees both at once.
        rest -= tone if is_complex else tone.real * (1 if peak in (0, hop) else 2)
        carriers.append(carrier)
    return rest, carriers


def _offset(series: np.ndarray) -> float:
    """The frequency of one bin's series, in cycles a frame."""
    unit = np.exp(1j * np.angle(series))
    size, index = 16 * fft.next_fast_len(len(unit)), np.arange(len(unit))
    coarse = fft.fftfreq(size)[np.argmax(np.abs(fft.fft(unit, size)))]
    unit *= np.exp(-2j * np.pi * coarse * index)
    phases, half = np.angle(unit * unit.mean().conj()), len(unit) // 2
    return float(coarse + np.median(phases[half : 2 * half] - phases[:half]) / (2 * np.pi * half))

"""Cheap looks at a Gabor solve, which spare most signals the trial of other dictionaries."""

import numpy as np

from rmpi_pipeline.operators.sensing import from_planes
from rmpi_pipeline.recovery.names import IMPULSES
from rmpi_pipeline.recovery.recipe import Screening, Sweeps
from rmpi_pipeline.recovery.reconstructor import Choice
from rmpi_pipeline.recovery.scores import score
from rmpi_pipeline.recovery.sweep import FallingSolve


def power_spectrum(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unsigned frequencies in cycles per sample, and the power of the signal at each, by Welch's method."""
    signal = from_planes(planes)
    size = min(Screening.spectrum_length, len(signal))
    taper = np.sin(np.pi * (np.arange(size, dtype=planes.dtype) + 0.5) / size) ** 2
    pieces = signal[: len(signal) - len(signal) % size].reshape(-1, size) * taper
    power = (abs(np.fft.fft(pieces) if len(planes) == 2 else np.fft.rfft(pieces)) ** 2).mean(0)
    mirrored = np.r_[power, power[size - len(power) : 0 : -1]]
    return abs(np.fft.fftfreq(size)), mirrored / (size * (taper @ taper))


def low_bands(solve: FallingSolve) -> tuple[bool, bool]:
    """Whether the baseband, and the band next to DC, hold enough of the signal to matter beside its error.

    Wavelets and steps describe only those frequencies, so without them they have nothing to improve.
    """
    frequencies, power = power_spectrum(solve.signal)
    least = Screening.least_share * solve.window.squared_misfits(solve.residual, solve.window.validation).mean()
    return power[frequencies < Screening.baseband].sum() > least, power[frequencies < Screening.near_dc].sum() > least


def has_impulses(solve: FallingSolve) -> bool:
    """Whether a few sweeps for impulses in what the solve leaves unexplained predict its held-back residual."""
    rest = solve.window.with_data(solve.residual * solve.window.usable)
    trial = solve.sweeper.begin(rest, Choice(0, Sweeps.acquisition_threshold, dictionary=IMPULSES))
    before = score(trial)
    return score(trial.glance(Screening.impulse_sweeps)) < before - Screening.impulse_gain_db

"""Estimating the error of filled traces from that of hidden ones.

Hiding traces widens the gaps, so their error overstates the real one; and on raw data the few loud samples that decide
the SNR behave unlike the rest. A model of the error's variance is therefore calibrated on the hidden traces, separately
at each loudness, and then read at the real gaps.
"""

from typing import NamedTuple

import numpy as np

from rmpi_pipeline.seismic.methods.sampling import running_mean

COLUMNS = 4  # the energy of filled traces and of their error; then both after an AGC
LOUDNESS_STEPS = 12


class Graded(NamedTuple):
    """Arrays (traces, samples)."""

    values: np.ndarray  # filled traces; or for hidden ones, their errors
    variance: np.ndarray  # of the error, as modelled
    level: np.ndarray  # the RMS amplitude that the true traces have, or are expected to


def energies(hidden: Graded, real: Graded, silence: float, width: float) -> np.ndarray:
    """(traces, COLUMNS) for the real gaps. `width` is the AGC's, and `silence` is the level of a muted stretch."""
    hop = max(1, int(width / 6))

    def smoothed(power: np.ndarray) -> np.ndarray:
        return np.maximum(running_mean(power.astype(float), width)[:, ::hop], 1e-30)

    level, hidden_level = real.level[:, ::hop].astype(float), hidden.level[:, ::hop].astype(float).ravel()
    steps = np.linspace(np.log(level.min()), np.log(level.max()), LOUDNESS_STEPS)
    apart = (2 * (steps[:, None] - np.log(hidden_level))) ** 2
    likeness = (np.exp(-apart / 2) + 1e-4 / (1 + apart)) / hidden_level**2
    seen, modelled = (likeness @ smoothed(power).ravel() for power in (hidden.values**2, hidden.variance))
    error = np.minimum(smoothed(real.variance) * np.interp(np.log(level), steps, seen / modelled), 2 * level**2)
    # What a fill lacks in amplitude it must be wrong by, whatever the hidden traces showed.
    error = np.maximum(error, np.maximum(0.9 * (level - silence) - np.sqrt(smoothed(real.values**2)), 0) ** 2)
    filled, samples = np.square(real.values, dtype=float), real.values.shape[1]
    sums = filled.sum(1), samples * error.mean(1), (filled / real.level**2).sum(1), samples * (error / level**2).mean(1)
    return np.stack(sums, 1)


def snr_db(sums: np.ndarray) -> np.ndarray:
    """(..., COLUMNS) to (..., 2): raw and after gain. A fill and its error are uncorrelated, so the truth has both."""
    filled, error = sums[..., ::2], sums[..., 1::2]
    with np.errstate(all="ignore"):
        return 10 * np.log10((filled + error) / np.maximum(error, 1e-12 * filled))

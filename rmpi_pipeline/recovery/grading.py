"""Estimates the SNR of a result from the grading measurements, which its solve never saw.

They are orthogonal to the fitted ones, so each is a sample of the error in the directions that were not measured.
"""

import math
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.recovery.noise import cell_energies
from rmpi_pipeline.recovery.recipe import Grading
from rmpi_pipeline.recovery.window import Window


@dataclass(frozen=True)
class Energies:
    """The fields of a WindowRecord that end in _energy or _spread."""

    signal: float = 0.0
    error: float = 0.0
    spread: float = 0.0
    noise: float = 0.0


def effective_count(errors: np.ndarray) -> float:
    """How many equal errors would tell as much as these squared ones."""
    return float(errors.sum() ** 2 / ((errors**2).sum() + 1e-300))


def window_energies(
    window: Window, signal: np.ndarray, errors: np.ndarray, misfits: np.ndarray, noise: float, kept: np.ndarray
) -> Energies:
    """From the squared errors of grading measurements, for the `kept` samples of each cell, in the data's units.

    `misfits` is each cell's energy of the fitted residual.
    """
    measured = window.usable.sum(1, dtype=float)
    kept = kept * (measured > 0)
    if not len(errors) or not kept.any():
        return Energies()
    # Unseen measurements cannot fit better than fitted ones, unless they have missed a transient.
    variance = max(errors.mean(), (misfits / np.maximum(measured, 1)) @ kept / kept.sum())
    relative_spread = 1 / math.sqrt(max(effective_count(errors), 1))

    # Along the measured directions the last projection leaves the smaller of the error and the noise.
    fraction = (measured @ kept) / kept.sum() / window.cell
    noise = min(noise, variance)
    error = kept.sum() * ((1 - fraction) * variance + fraction * noise)
    hidden = min(kept.sum() * noise, error * (1 - 10 ** (-Grading.most_hidden_db / 10)))
    spread = relative_spread * error
    if window.stated_noise is not None:
        error, hidden = max(error - hidden, min(spread, error)), 0.0

    total = (cell_energies(window.data, window.usable) / np.maximum(measured, 1)) @ kept
    if error < total / 4:  # then the result is the better witness, since the device favours some frequencies
        by_cell = signal.reshape(len(signal), window.cells, window.cell)
        total = error + np.einsum("pcs,pcs->c", by_cell, by_cell) @ kept / window.cell
    return Energies(float(total), float(error), float(spread), float(hidden))


def decibels(signal: float, error: float) -> float:
    return 10 * math.log10(signal / max(error, 1e-30 * signal)) if signal > 0 else math.nan

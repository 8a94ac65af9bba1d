"""Estimates the SNR of a result from the grading measurements, which its solve never saw.

They are orthogonal to the fitted ones, so each is a sample of the error in the directions that were not measured.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rmpi_pipeline.stream.noise import cell_energies
from rmpi_pipeline.stream.records import OUTCOMES, WindowRecord
from rmpi_pipeline.stream.sensing import Sensing

DOUBTFUL_DB = 10.0
MODEL_ERROR_DB = 1.0  # widens the interval: the error is not spread quite evenly over the unmeasured directions
MOST_HIDDEN_DB = 20.0  # how far under the noise an error is still taken to be plausible
CAUSES = (
    "likely causes are a signal too dense for this compression, heavy noise, too short a --window or --latency, "
    "or a device file that does not match the capture (other chips, chip phase or channel order)"
)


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
    sensing: Sensing, signal: np.ndarray, errors: np.ndarray, misfits: np.ndarray, noise: float, kept: np.ndarray
) -> Energies:
    """From the squared errors of grading measurements, for the `kept` samples of each cell, in the data's units.

    `misfits` is each cell's energy of the fitted residual.
    """
    measured = sensing.usable.sum(1, dtype=float)
    kept = kept * (measured > 0)
    if not len(errors) or not kept.any():
        return Energies()
    # Unseen measurements cannot fit better than fitted ones, unless they have missed a transient.
    variance = max(errors.mean(), (misfits / np.maximum(measured, 1)) @ kept / kept.sum())
    relative_spread = 1 / math.sqrt(max(effective_count(errors), 1))

    # Along the measured directions the last projection leaves the smaller of the error and the noise.
    fraction = (measured @ kept) / kept.sum() / sensing.cell
    noise = min(noise, variance)
    error = kept.sum() * ((1 - fraction) * variance + fraction * noise)
    hidden = min(kept.sum() * noise, error * (1 - 10 ** (-MOST_HIDDEN_DB / 10)))
    spread = relative_spread * error
    if sensing.stated_noise is not None:
        error, hidden = max(error - hidden, min(spread, error)), 0.0

    total = (cell_energies(sensing.data, sensing.usable) / np.maximum(measured, 1)) @ kept
    if error < total / 4:  # then the result is the better witness, since the device favours some frequencies
        by_cell = signal.reshape(len(signal), sensing.cells, sensing.cell)
        total = error + np.einsum("pcs,pcs->c", by_cell, by_cell) @ kept / sensing.cell
    return Energies(float(total), float(error), float(spread), float(hidden))


def decibels(signal: float, error: float) -> float:
    return 10 * math.log10(signal / max(error, 1e-30 * signal)) if signal > 0 else math.nan


@dataclass(frozen=True)
class Grade:
    """Of a whole run. The interval spans two standard errors each way, and its top allows for the noise."""

    snr_db: float | None = None
    low_db: float | None = None
    high_db: float | None = None
    noise_level: float | None = None
    warnings: list[str] = field(default_factory=list)


def grade(records: Iterable[WindowRecord]) -> Grade:
    windows = [record for record in records if record.signal_energy > 0]
    if not windows:
        return Grade()
    signal, error, hidden = (
        math.fsum(getattr(record, name) for record in windows)
        for name in ("signal_energy", "error_energy", "noise_energy")
    )
    doubt = 1 + 2 * math.hypot(*(record.error_spread for record in windows)) / max(error, 1e-30 * signal)
    least = max(error / doubt - hidden, error / doubt * 10 ** (-MOST_HIDDEN_DB / 10))
    snr = decibels(signal, error)
    return Grade(
        snr,
        decibels(signal, error * doubt) - MODEL_ERROR_DB,
        decibels(signal, least) + MODEL_ERROR_DB,
        float(np.median([record.noise_level for record in windows])),
        _warnings(windows, snr),
    )


def is_doubtful(energies: np.ndarray, lengths: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    """Of each window. A quiet one has a low SNR only because it has nothing to recover."""
    return (snr_db < DOUBTFUL_DB) & (energies > 0.1 * lengths * energies.sum() / lengths.sum())


def _warnings(windows: list[WindowRecord], snr: float) -> list[str]:
    found = []
    columns = np.array([(each.signal_energy, each.stop - each.start, each.estimated_snr_db) for each in windows])
    doubtful = list(itertools.compress(windows, is_doubtful(*columns.T)))
    if snr < DOUBTFUL_DB:
        found.append(f"the estimated SNR is only {snr:.1f} dB, so do not trust this result; {CAUSES}")
    elif doubtful:
        found.append(
            f"{len(doubtful)} of {len(windows)} windows, the first at sample {doubtful[0].start:,}, "
            f"have an estimated SNR under {DOUBTFUL_DB:g} dB; {CAUSES}"
        )
    if shifts := [record.chip_phase_error for record in windows if record.chip_phase_error]:
        found.append(
            f"the capture fits much better with the chips shifted, so the result is delayed and its estimated SNR "
            f"too high; add {max(shifts, key=shifts.count)} to chip_phase in the device file"
        )
    if cut_short := sum(OUTCOMES[record.outcome] == "iteration limit" for record in windows):
        found.append(f"{cut_short} of {len(windows)} windows stopped at the iteration limit; raise --max-iterations")
    return found

"""Estimates the error of a window's signal, from two witnesses that are blind to different things.

The grading measurements, which the solve never saw, are orthogonal to the fitted ones. So each is a sample of the
error, plus the ADC's noise. They miss whatever the device cannot see. `examination` simulates the result again, which
shows those blind directions and how much of the noise gets into a result, but flatters a signal that is not sparse.
"""

import math
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.recovery.noise import error_profile
from rmpi_pipeline.recovery.recipe import Grading
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.window import Window, cell_energies


@dataclass(frozen=True)
class Examination:
    """What simulating one window again has shown. It is taken to hold for the like windows that follow."""

    ratio: float = 1.0  # the error of the finished signal, over that which the held-back measurements show
    noise_share: float = 1.0  # the error that noise causes, over the noise
    signal_floor: float = 0.0  # the share of the noise floor that is likely the signal's own, and so is error
    most_signal_floor: float = 0.0  # the share that might be
    blind_share: float = 0.0  # the error that no held-back measurement shows, over the signal
    simulated: float = 0.0  # the power of the error by this witness alone; 0 for any window but the examined one
    typical: float = 0.0  # the same, as the windows that follow inherit it


@dataclass(frozen=True)
class Energies:
    """The fields of a WindowRecord that end in _energy or _spread."""

    signal: float = 0.0
    error: float = 0.0
    spread: float = 0.0
    noise: float = 0.0
    floor: float = 0.0


@dataclass(frozen=True)
class Evidence:
    """What the held-back measurements show of the samples that a window keeps. Powers are per sample."""

    kept: np.ndarray  # samples of each cell; none where nothing was measured
    misfit: float  # the power of the error and the noise together
    relative_spread: float  # its standard error, as a share
    count: int
    fitted_misfit: float  # the same by generalised cross-validation, which is steadier but holds only for sparse fits
    power: float  # of the signal

    @classmethod
    def of(cls, window: Window, solution: Solution) -> "Evidence | None":
        measured, own = window.usable_counts, window.kept
        edges = np.minimum(np.maximum(np.arange(0, window.samples + 1, window.cell), own.start), own.stop)
        kept = (edges[1:] - edges[:-1]) * (measured > 0)
        if not len(window.grading) or not len(solution.errors) or not kept.any():
            return None

        shares = kept / (np.maximum(measured, 1) * kept.sum())

        def mean(energies: np.ndarray) -> float:
            return float(energies @ shares)

        # Unseen measurements cannot fit better than fitted ones, unless they have missed a transient.
        misfit = max(solution.errors.mean(), mean(cell_energies(solution.residual, window.fitted)))
        power = mean(window.energies)
        if misfit < power / 4:  # then the result is the better witness, since the device favours some frequencies
            power = misfit + mean_power(window, solution.signal, kept)
        energies, counts = error_profile(window, solution.residual, solution.freedom)
        steady = float(energies @ kept / max(counts @ kept, 1))
        spread = 1 / math.sqrt(max(effective_count(solution.errors), 1))
        return cls(kept, float(misfit), spread, len(solution.errors) * window.planes, steady, power)

    def share_above(self, noise: float) -> float:
        return max(1 - noise / self.misfit, 0) if self.misfit else 0.0


def effective_count(errors: np.ndarray) -> float:
    """How many equal errors would tell as much as these squared ones."""
    return float(errors.sum() ** 2 / ((errors**2).sum() + 1e-300))


def mean_power(window: Window, signal: np.ndarray, kept: np.ndarray) -> float:
    by_cell = signal.reshape(len(signal), window.cells, window.cell)
    return float(np.vecdot(by_cell, by_cell).sum(0) @ kept / window.cell / kept.sum())


def window_energies(evidence: Evidence, noise: float, found: Examination) -> Energies:
    """In the data's units. `noise` is the variance of the noise floor in one slot."""
    # The sample of the noise in the held-back measurements may by chance exceed its variance.
    chance = Grading.chance_deviations * noise * math.sqrt(2 / evidence.count)
    excess, let_in = max(evidence.misfit - noise, 0), found.noise_share * noise
    if excess > chance:
        error = max(found.ratio * (excess + found.signal_floor * noise), let_in)
    else:
        faint = min(max(evidence.fitted_misfit - Grading.floor_margin * noise, 0), excess + chance)
        error = max(found.ratio * found.signal_floor * noise, let_in) + faint

    # The two witnesses are weighted by their variances, in natural logarithms.
    sampling = (
        Grading.tail_factor * evidence.relative_spread**2 * evidence.share_above(noise * (1 - found.signal_floor))
    )
    held_back, simulated = sampling + Grading.held_back_deviation**2, Grading.simulated_deviation**2
    weight = held_back / (held_back + simulated) if found.simulated else 0.0
    least = error * math.exp(-Grading.most_deviations * math.sqrt(sampling))
    error = max(error ** (1 - weight) * found.simulated**weight, least)
    if evidence.relative_spread**-2 < Grading.lone_count and error > found.typical > 0:
        # One measurement on a transient holds the misfit, and is fitted in the end. Like windows say more than it does.
        share = held_back / (held_back + simulated)
        error = min(error, max(error ** (1 - share) * found.typical**share, least, evidence.fitted_misfit - noise))
    spread = error * math.sqrt(sampling * (1 - weight))

    blind, signal = (
        found.blind_share * evidence.power,
        max(evidence.power - noise * (1 - found.signal_floor), evidence.power / 2),
    )
    # A simulation shows that a blind error is possible, and hardly how large it is in the real signal.
    absent = Grading.blind_doubt * blind + max(min(found.signal_floor * noise, error) - let_in, weight * error / 2)
    further = blind + (found.most_signal_floor - found.signal_floor) * noise
    powers = signal, min(error + blind, 2 * signal), spread, absent, further
    samples = float(evidence.kept.sum())
    return Energies(*(float(power) * samples for power in powers))


def decibels(signal: float, error: float) -> float:
    return 10 * math.log10(signal / max(error, 1e-30 * signal)) if signal > 0 else math.nan

"""The noise estimate, the last projection and the grade of a window of pictures or records."""

import math

import numpy as np

from rmpi_pipeline.operators.sensing import from_planes
from rmpi_pipeline.recovery.grading import Energies, decibels, effective_count
from rmpi_pipeline.recovery.recipe import Grading
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.records import (
    DIAGNOSES,
    DICTIONARIES,
    OUTCOMES,
    RECORD_DICTIONARIES,
    RecoveredBlock,
    WindowRecord,
)
from rmpi_pipeline.recovery.shaped.window import ShapedWindow

_EXTRAPOLATION_SPREAD = 0.2  # the relative standard error of the energy in the fine patterns
_CHANCE = 2.0  # standard errors, by which a measured gain is discounted
_LEAST_NOISE = 0.1  # of that in the measurements, which stays in a result
_MOST_HIDDEN = 0.6  # of the error, that noise or a wrong trend is allowed to account for


def solve_nothing(window: ShapedWindow, outcome: str) -> Solution:
    zeros = np.zeros(window.signal_shape, window.dtype)
    return Solution(zeros, window.values, lambda: (zeros, window.values), np.zeros(0), outcome=outcome)


def conclude(window: ShapedWindow, solution: Solution, missing: int) -> RecoveredBlock:
    before, (signal, after) = solution.residual, solution.finish()
    unseen = np.square(before * window.examined).sum(0, dtype=float)
    noise = _noise_variance(window, before, after) if window.stated_noise is None else window.stated_noise
    kept = _kept_shares(window, unseen, after, noise)
    signal = signal + window.adjoint((after * kept[:, None]).astype(window.dtype))
    energies, power = _energies(window, signal, unseen, after, kept, noise), window.scale**2
    first, size = int(window.numbers[0]) * window.framing.size, float(np.square(window.values).sum(dtype=float))
    snr_db = decibels(energies.signal, energies.error)
    diagnosis = _diagnosis(window, solution, snr_db)
    record = WindowRecord(
        start=first,
        stop=first + window.count * window.framing.size,
        outcome=OUTCOMES.index(solution.outcome),
        iterations=solution.iterations,
        operator_calls=solution.operator_calls,
        tuning_calls=solution.tuning_calls,
        residual=math.sqrt(np.square(after).sum(dtype=float) / size) if size else 0.0,
        missing=missing,
        atom=0,
        second_atom=0,
        neighbourhood=0,
        threshold=solution.choice.threshold,
        noise_level=math.sqrt(noise * power / window.sensing.noise_gain),
        chip_phase_error=0,
        estimated_snr_db=math.nan if diagnosis == "unmeasured level" else snr_db,
        signal_energy=energies.signal * power,
        error_energy=energies.error * power,
        error_spread=energies.spread * power,
        noise_energy=energies.noise * power,
        floor_energy=energies.floor * power,
        dictionary=DICTIONARIES.index(solution.choice.dictionary),
        diagnosis=DIAGNOSES.index(diagnosis),
    )
    return RecoveredBlock(from_planes(signal).ravel() * window.dtype.type(window.scale), record)


def _noise_variance(window: ShapedWindow, before: np.ndarray, after: np.ndarray) -> float:
    """The mean product of a measurement's misfits before and after it is fitted, shared by the window's pictures.

    Under a Gaussian prior that is the noise's variance, whatever the energy of the row.
    """
    counts = window.examined.sum(1)
    products = (before * after * window.examined).sum((0, 2), dtype=float)[counts > 0] / counts[counts > 0]
    return max(float(np.median(products)), 0.0) if len(products) else 0.0


def _kept_shares(window: ShapedWindow, unseen: np.ndarray, after: np.ndarray, noise: float) -> np.ndarray:
    """(count,): how much of each picture's residual is put back.

    With a known noise level this is Wiener's share. Otherwise noise cannot be told from fine texture, so the share is
    the one that the fit itself gave to a new measurement. What stays out then never exceeds half of what the
    predictions have surely gained, so that the result is no worse than the plain inverse even if it was all texture.
    """
    left = window.power(after, window.present) + 1e-30
    if window.stated_noise is not None:
        return np.clip(1 - noise / left, 0, 1)
    fitted = window.power(after, window.examined) * window.examined.sum(1)
    omitted = np.sqrt(np.minimum(fitted / (unseen.sum(1) + 1e-30), 1))
    gains = np.square(window.values * window.examined).sum(0) - unseen
    chance = _CHANCE * np.linalg.norm(gains, axis=1) / np.maximum(window.examined.sum(1), 1)
    gained = _unmeasured(window, (gains - chance[:, None]) * window.examined)
    return 1 - np.minimum(omitted, np.sqrt(np.maximum(gained, 0) / 2 / (left * window.present.sum(1) + 1e-30)))


def _unmeasured(window: ShapedWindow, squares: np.ndarray) -> np.ndarray:
    """(count,): the energy in what was not measured, from that in the grading measurements."""
    typical = np.tile(window.coverage.can_hold_back, window.framing.tiles)
    graded = np.maximum(window.examined.sum(1), 1)
    lost = ~window.present @ np.tile(window.coverage.losses, window.framing.tiles)
    return (squares @ window.weights * typical.sum() + squares.sum(1) * lost) / graded


def _energies(
    window: ShapedWindow, signal: np.ndarray, unseen: np.ndarray, after: np.ndarray, kept: np.ndarray, noise: float
) -> Energies:
    """The error is that in the unmeasured part, and the noise in the measured part."""
    if not window.examined.any() or not window.scale:
        return Energies()
    missed = held_back = float(_unmeasured(window, unseen).sum())
    spread = missed / math.sqrt(max(effective_count((unseen * window.weights).ravel()), 1))
    if window.coverage.is_uneven:
        missed = max(missed, _missed_by_trend(window, signal))
        spread = math.hypot(spread, _EXTRAPOLATION_SPREAD * missed)
    if window.sensing.essential is not None:  # a picture that has lost its mean may be off by all that it has left
        has_lost_mean = (np.tile(window.sensing.essential, window.framing.tiles) & ~window.present).any(1)
        missed, held_back = (each + _energy(signal[:, has_lost_mean]) for each in (missed, held_back))
    # The held-back errors include the noise, which the unmeasured part does not suffer.
    included, measured = min(noise * float(window.weights.sum()) * window.count, missed), noise * window.present.sum()
    if window.stated_noise is None:
        # The floor is as likely the signal's own texture, and so error, as it is the instrument's noise.
        floor = (included + measured) / 2
        error = missed + measured - floor
    else:
        left_out = float(np.square(after).sum((0, 2), dtype=float) @ np.square(1 - kept))
        floor, error = (
            0.0,
            max(missed - included, min(spread, missed)) + max(measured - left_out, _LEAST_NOISE * measured),
        )
    total, hidden = (
        max(_energy(signal) + missed - included, error),
        min(floor + missed - held_back, _MOST_HIDDEN * error),
    )
    return Energies(total, float(error), spread, float(hidden), float(floor))


def _diagnosis(window: ShapedWindow, solution: Solution, snr_db: float) -> str:
    if solution.iterations and solution.choice.dictionary not in RECORD_DICTIONARIES and not window.sees_level:
        return "unmeasured level"
    return "poor frames" if snr_db < 2 * Grading.doubtful_db else "none"


def _missed_by_trend(window: ShapedWindow, signal: np.ndarray) -> float:
    """Coarse patterns predict each other far better than they do fine ones, so held-back errors would flatter.

    The fine ones' energy follows from the measured ones, by the slope of the spectrum that is likeliest for each
    picture. Whatever of that energy the result lacks is error.
    """
    typical = np.tile(window.coverage.can_hold_back, window.framing.tiles)
    weights = np.tile(window.coverage.trends, window.framing.tiles)[:, typical] + 1e-300
    present = window.present[:, typical] / np.maximum(window.present[:, typical].sum(1, keepdims=True), 1)
    means = (np.square(window.values[..., typical], dtype=float).sum(0) * present) @ weights.T + 1e-300
    likeliest = (np.log(means) - present @ np.log(weights).T).argmin(1)
    trend = float(means[np.arange(window.count), likeliest].sum() * typical.sum())
    return trend - (_energy(signal) - _energy(window.forward(signal) * window.present))


def _energy(values: np.ndarray) -> float:
    return float(np.square(values, dtype=float).sum())

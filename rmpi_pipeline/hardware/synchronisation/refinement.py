"""Refines a board's corners, gains and delays from a capture of an unknown signal."""

import math

import numpy as np

from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.synchronisation.locks import (
    SWEEPS,
    Lock,
    measurement_spacing,
    retimed,
    timed,
    timing_columns,
)
from rmpi_pipeline.hardware.synchronisation.sketch import Sketch, misfit
from rmpi_pipeline.randomness import Purpose, RandomSequence

LEAST_GAIN_DB = 0.5  # on held-back measurements, for a refinement to be taken
CORNER_STEP = 1e-3  # of its logarithm, for the derivative
_HELD_BACK = 1 / 8
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 12
_SETTLED = 0.01  # share of the misfit that a further step would remove
PART_TOLERANCE = 0.2  # of parts, as a weak prior


def refined(device: AnalogDevice, rows: np.ndarray, lock: Lock) -> tuple[AnalogDevice, Lock, float]:
    """The best model, its lock, and the decibels that it gains. The mean gain and delay cannot be seen, and stay."""
    trial, moved, error, rounds = _descend(device, rows, lock, _MOST_ROUNDS)
    gain_db = 10 * math.log10(_descend(device, rows, lock, rounds, is_free=False)[2] / error)
    return (trial, moved, gain_db) if gain_db >= LEAST_GAIN_DB else (device, lock, 0.0)


def _descend(
    device: AnalogDevice, rows: np.ndarray, lock: Lock, rounds: int, is_free: bool = True
) -> tuple[AnalogDevice, Lock, float, int]:
    """Also gives the held-back misfit, and the number of rounds that it took."""
    origin, channels, width = round(lock.position), np.eye(device.channels), measurement_spacing(device)
    sensing = timed(device, lock, origin).sensing(rows, 0, np.dtype(np.float32))
    sketch, ramp = Sketch(sensing, lock.atom), np.linspace(-1, 1, len(rows))[:, None]
    for round_ in range(1, rounds + 1):
        draws = RandomSequence(0, Purpose.PROBE, 2).uniform(0, sensing.rows * sensing.width)
        held_back = sensing.placed(draws.reshape(sensing.rows, -1) < _HELD_BACK) * sensing.usable
        fitted = sensing.usable - held_back
        residual = sketch.fit(sensing, SWEEPS, fitted)
        if round_ == rounds:
            break
        if not is_free:
            continue
        model, signal = timed(device, lock, origin), sketch.signal(sensing.samples)
        outputs, slope = timing_columns(model, signal, len(rows))
        wider = timing_columns(model.adjusted(corner=math.exp(CORNER_STEP)), signal, len(rows))[0]
        columns = [change * each for change in (outputs, slope, (wider - outputs) / CORNER_STEP) for each in channels]
        design = np.array([(sensing.whitened(each) * fitted).ravel() for each in (*columns, slope * ramp)], float)
        sizes = np.r_[np.repeat([PART_TOLERANCE, width, PART_TOLERANCE], device.channels), width]
        prior = np.diag(misfit(residual, sensing, fitted) / sizes**2)
        steps = np.linalg.solve(design @ design.T + prior, design @ residual.ravel())
        steps /= max(1, 3 * abs(steps / sizes).max())
        gain, later, corner = steps[:-1].reshape(3, -1)
        steps[: device.channels] -= gain.mean()
        if round_ >= _LEAST_ROUNDS and np.square(steps @ design).sum() < _SETTLED * np.square(residual * fitted).sum():
            break
        device = device.adjusted(np.exp(corner), np.exp(gain - gain.mean()), later.mean() - later)
        lock = retimed(lock, len(rows), later.mean(), steps[-1])
        sensing = timed(device, lock, origin).sensing(rows, 0, np.dtype(np.float32))
    return device, lock, misfit(residual, sensing, held_back), round_

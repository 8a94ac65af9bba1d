"""Fits an analog board to captures of known waveforms: its few parameters first, and then a free correction."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.calibration.played import Played, Trial
from rmpi_pipeline.hardware.synchronisation.locks import measurement_spacing
from rmpi_pipeline.hardware.synchronisation.refinement import CORNER_STEP, PART_TOLERANCE

FIRST_ROWS = 1024  # measurements of a channel, over which the first guess of the timing still holds
_GROWTH = 4  # of the rows from one stage to the next
_MOST_ROUNDS = 15
_SETTLED = 0.003  # share of the misfit that a further step would remove
_WAVE_STEP, _RISE_STEP = 1e-3, 1e-3  # in chips, and in squared chips
_USUAL_RISE = 0.5  # chips, as a weak prior
_CORRECTION_REACHES, _CORRECTION_LEAD = (2, 6, 14, 30), 2  # taps after the main one, and before it
_CORRECTION_SUPPORT = 0.85  # of the held-back error, which a correction must bring it under

Tick = Callable[[], None]


@dataclass(frozen=True)
class FilterFit:
    device: AnalogDevice
    played: list[Played]
    energies: np.ndarray  # (captures, 2, channels): of the error and of the measurements, on held-back rows


def stages(device: AnalogDevice, rows: int) -> list[int]:
    """Growing numbers of rows, so that the timing from each is a good start for the next."""
    first = FIRST_ROWS * measurement_spacing(device) / device.spacing
    return [int(first * _GROWTH**k) for k in range(max(math.ceil(math.log(rows / first / 2, _GROWTH)), 0))] + [rows]


def fit_filters(device: AnalogDevice, played: list[Played], tick: Tick) -> FilterFit:
    """Gains, delays and corners, the chips' rise time, and each capture's timing."""
    whole = [each.rows for each in played]
    for rows in stages(device, max(map(len, whole))):
        played = [replace(each, rows=all_rows[:rows]) for each, all_rows in zip(played, whole, strict=True)]
        device, trials = _descend(device, played)
        played = [trial.played for trial in trials]
        tick()
    return _summed_up(device, trials)


def fit_correction(fit: FilterFit) -> FilterFit | None:
    """With a short free filter in series, on the channels where rows that it has not seen are the better for it."""
    device = fit.device
    step, lags = device.correction_step, np.arange(-_CORRECTION_LEAD, _CORRECTION_REACHES[-1] + 1)
    trials = [Trial(device, each, int(lags[-1]) * step) for each in fit.played]
    columns = [np.stack([trial.cleared(each) for each in trial.delayed(lags * step)], 2) for trial in trials]
    corrections = np.array([_correction(trials, columns, channel) for channel in range(device.channels)])
    if not corrections.any():
        return None
    corrections[:, _CORRECTION_LEAD] += 1
    corrections = corrections[:, : np.flatnonzero(corrections.any(0))[-1] + 1]
    corrected = replace(device, correction=corrections).adjusted(delay=-_CORRECTION_LEAD * step)
    return _summed_up(*_descend(corrected, fit.played))


def _correction(trials: list[Trial], columns: list[np.ndarray], channel: int) -> np.ndarray:
    """A tone with short chips probes the filter at a few lines only. So each capture is predicted from the others."""

    def moments(rows: list[np.ndarray]) -> np.ndarray:
        parts = zip(columns, trials, rows, strict=True)
        tables = [np.c_[each[:, channel], trial.residual[:, channel]][used[:, channel]] for each, trial, used in parts]
        return np.array([table.T @ table for table in tables])

    def solved(gram: np.ndarray, taps: int) -> np.ndarray:
        ridge = 100 * gram[-1, -1] / FIRST_ROWS * np.eye(taps)  # each tap is expected to be a tenth at most
        return np.pad(np.linalg.solve(gram[:taps, :taps] + ridge, gram[:taps, -1]), (0, len(gram) - 1 - taps))

    fitted, held_back = moments([t.played.fitted for t in trials]), moments([t.played.held_back for t in trials])
    total = fitted.sum(0)
    best, least = np.zeros(len(total) - 1), held_back[:, -1, -1].sum()
    for taps in (_CORRECTION_LEAD + 1 + reach for reach in _CORRECTION_REACHES):
        weights = [np.r_[solved(total - own * (len(trials) > 1), taps), -1] for own in fitted]
        error = sum(each @ gram @ each for each, gram in zip(weights, held_back, strict=True))
        if error < _CORRECTION_SUPPORT * least:
            best, least = solved(total, taps), error
    return best


def _summed_up(device: AnalogDevice, trials: list[Trial]) -> FilterFit:
    device = replace(device, offset=np.mean([trial.offsets() for trial in trials], axis=0))
    energies = np.array([trial.energies(trial.played.held_back) for trial in trials])
    return FilterFit(device, [trial.played for trial in trials], energies)


def _descend(device: AnalogDevice, played: list[Played]) -> tuple[AnalogDevice, list[Trial]]:
    """Gauss-Newton. The parameters are three for each channel, the squared rise time, and four for each capture."""
    shared, width = 3 * device.channels + 1, measurement_spacing(device)
    sizes = np.repeat([PART_TOLERANCE * 5, width, PART_TOLERANCE], device.channels)
    sizes = np.r_[sizes, _USUAL_RISE**2 * 4, np.tile([width, width, 1, 1], len(played))]
    for round_ in range(_MOST_ROUNDS + 1):
        trials, gram = [Trial(device, each) for each in played], np.zeros((len(sizes) + 1,) * 2)
        if round_ == _MOST_ROUNDS:
            break
        for number, trial in enumerate(trials):
            for channel, table in enumerate(_columns(trial)):
                at = np.r_[channel : shared - 1 : device.channels, shared - 1, shared + 4 * number + np.arange(4), -1]
                gram[np.ix_(at, at)] += table.T @ table
        variance = gram[-1, -1] / sum(each.fitted.sum() for each in played)
        prior = np.diag(variance / sizes**2 + 1e-10 * np.diag(gram)[:-1])
        # The rise time is drawn to zero: one tone cannot tell it from the gain.
        pull = gram[:-1, -1] - prior[shared - 1] * device.rise**2
        steps = np.linalg.solve(gram[:-1, :-1] + prior, pull)
        if not 0 <= (square := device.rise**2 + steps[shared - 1]) <= 1:
            bound, free = np.clip(square, 0, 1) - device.rise**2, np.arange(len(sizes)) != shared - 1
            pull -= gram[:-1, shared - 1] * bound
            steps[free], steps[~free] = np.linalg.solve((gram[:-1, :-1] + prior)[free][:, free], pull[free]), bound
        if steps @ gram[:-1, :-1] @ steps < _SETTLED * gram[-1, -1]:
            break
        steps /= max(1, 3 * abs(steps / sizes).max())
        gain, later, corner = steps[: shared - 1].reshape(3, -1)
        rise = math.sqrt(max(device.rise**2 + steps[shared - 1], 0))
        device = device.adjusted(np.exp(corner), np.exp(gain), later.mean() - later)
        device = replace(device, chip_rise_s=min(rise, 1 - 1e-9) / device.nyquist_rate)
        own = steps[shared:].reshape(-1, 4) + np.array([later.mean(), 0, 0, 0])
        played = [each.moved(*step) for each, step in zip(played, own, strict=True)]
    return device, trials


def _columns(trial: Trial) -> list[np.ndarray]:
    """For each channel, the fitted rows' derivatives by its eight parameters, and their residual."""
    model, outputs = trial.model, trial.forward(trial.signal)
    wider = trial.through(model.adjusted(corner=math.exp(CORNER_STEP)))
    slower = trial.through(replace(model, chip_rise_s=math.sqrt(model.rise**2 + _RISE_STEP) / model.nyquist_rate))
    moving = trial.forward(trial.wave(_WAVE_STEP) - trial.wave(-_WAVE_STEP)) / (2 * _WAVE_STEP)
    ramp = np.linspace(-1, 1, len(outputs))[:, None]
    shared = outputs, trial.slope, (wider - outputs) / CORNER_STEP, (slower - outputs) / _RISE_STEP
    changes = [trial.cleared(each) for each in (*shared, trial.slope, trial.slope * ramp, moving, moving * ramp)]
    table = np.stack([*changes, trial.residual], axis=2)
    return [table[rows, channel] for channel, rows in enumerate(trial.played.fitted.T)]

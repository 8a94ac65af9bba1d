"""Finds a tone in an untriggered capture, and says which tones a calibration lacks."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.calibration.filter_fit import stages
from rmpi_pipeline.hardware.calibration.played import Played, Trial
from rmpi_pipeline.hardware.synchronisation.locks import nominal
from rmpi_pipeline.hardware.synchronisation.phases import Correlator, spread_back

FREQUENCY_TOLERANCE = 5e-4  # of a generator
_PARTS = 3  # of the band, each of which should hold a tone


def check_tones(tones: Sequence[float], device: AnalogDevice) -> None:
    for hz in tones:
        if not 0 < hz < device.nyquist_rate / 2:
            raise InputError(
                f"calibration: a tone at {hz:g} Hz lies outside the band; play one above 0 and under "
                f"{device.nyquist_rate / 2:g} Hz"
            )


def find_tone(device: AnalogDevice, rows: np.ndarray, hz: float, amplitude: float, label: str) -> Played:
    """Correlates the rows, turned down by the tone, with the chips. The tone's own phase is left to `with_phases`."""
    cycles, lines = hz / device.nyquist_rate, spread_back(device, rows[: stages(device, len(rows))[0]])
    length, paces = lines.shape[1], np.ones(1)
    if reach := int(4 * FREQUENCY_TOLERANCE * cycles * length):
        paces = 1 + np.linspace(-1, 1, 2 * reach + 1) * FREQUENCY_TOLERANCE
    correlator = Correlator(device.cycle or 1, length)
    chips = correlator.transformed(device.chips_between(0, correlator.needed))

    def match(pace: float) -> tuple[float, int, float]:
        turned = lines * np.exp(-2j * np.pi * cycles * pace * np.arange(length))
        if device.cycle is None or device.cycle > 1 << 22:  # the phase must then be as the device says
            return float((abs((turned * device.chips_between(0, length)).sum(1)) ** 2).sum()), 0, pace
        scores = (abs(correlator.sums(turned, chips)) ** 2).sum(0)
        return float(scores.max()), int(scores.argmax()), pace

    _, phase, pace = max(map(match, paces))
    origin = device.chip_phase + phase
    return Played(
        label,
        rows,
        lambda chip: amplitude * np.cos(2 * np.pi * cycles * chip),
        nominal(device, origin),
        origin,
        0,
        pace,
    )


def with_phases(
    device: AnalogDevice, played: list[Played], tones: Sequence[float]
) -> tuple[AnalogDevice, list[Played]]:
    """First guesses of each tone's phase, and of the gains with their signs. Most channels keep the nominal sign."""
    periods, found = device.nyquist_rate / np.array(tones), []
    for each, period in zip(played, periods, strict=True):
        trial = Trial(device, replace(each, rows=each.rows[: stages(device, len(each.rows))[0]]))
        analytic = trial.cleared(trial.outputs) + 1j * trial.cleared(trial.forward(trial.wave(period / 4)))
        found.append(2 * np.nansum(trial.measured * analytic, axis=0) / (abs(analytic) ** 2).sum(0))
    ratios = np.array(found)
    signs = np.sign(np.linalg.eigh((ratios.conj().T @ ratios).real)[1][:, -1]) + 0.0
    signs = np.where(signs * (np.sign(signs.sum()) or signs[0]) < 0, -1, 1)
    shifts = np.angle(ratios @ signs) / (2 * np.pi) * periods
    gains = signs * np.maximum(abs(ratios).mean(0), 1e-30)
    return device.adjusted(gain=gains), [replace(each, shift=by) for each, by in zip(played, shifts, strict=True)]


def missing_tones(device: AnalogDevice, tones: Sequence[float]) -> list[float]:
    """One for each third of the band that has none.

    Chips that repeat turn a tone into a comb of lines, so each is also put where its lines fall between the others'.
    """
    part, known = device.nyquist_rate / 2 / _PARTS, list(tones)
    comb = device.nyquist_rate / (device.cycle or math.inf) or part
    unit = 10.0 ** math.floor(math.log10(part / 100))
    for number in sorted(set(range(_PARTS)) - {int(hz // part) for hz in tones}):
        choices = unit * (round((number + 0.5) * part / unit) + np.arange(-20, 21))
        # A tone on a harmonic of the chips, or midway between two, would meet its own image.
        taken = np.array([0, comb / 2, *known, *(-hz for hz in known)])
        clearances = abs((choices[:, None] - taken + comb / 2) % comb - comb / 2).min(1)
        known.append(float(choices[clearances.argmax()]))
    return known[len(tones) :]

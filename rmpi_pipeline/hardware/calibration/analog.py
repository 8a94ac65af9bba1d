"""Calibrates an analog board, from tones or from a reference."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, signal

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.calibration.filter_fit import FilterFit, fit_correction, fit_filters, stages
from rmpi_pipeline.hardware.calibration.played import Played, Trial, settling
from rmpi_pipeline.hardware.calibration.result import REFUSED_BELOW_DB, Calibration, decibels, judge, read_measurements
from rmpi_pipeline.hardware.calibration.search import find_probe
from rmpi_pipeline.hardware.calibration.tones import check_tones, find_tone, missing_tones, with_phases
from rmpi_pipeline.hardware.rmpi import RmpiDevice
from rmpi_pipeline.hardware.synchronisation.locks import measurement_spacing, nominal

_MOST_MEASUREMENTS = 1 << 14  # of one capture, which fix a few parameters to about 80 dB
_OVERSAMPLING = 4  # of a reference, before a spline interpolates it
_FIGURES = 7  # significant ones, in the device file

Progress = Callable[[int, int | None], None]


def from_tones(
    device: AnalogDevice,
    captures: list[Capture],
    tones: Sequence[float],
    amplitudes: Sequence[float],
    corrects: bool,
    progress: Progress,
) -> Calibration:
    check_tones(tones, device)
    start = _starting_model(device, captures)
    rows = [_first_stretch(start, capture) for capture in captures]
    tick = _ticker(progress, len(rows) + len(stages(start, max(map(len, rows)))) + 1)
    played = []
    for capture, values, hz, amplitude in zip(captures, rows, tones, amplitudes, strict=True):
        played.append(find_tone(start, values, hz, amplitude, capture.label))
        tick()
    fit = fit_filters(*with_phases(start, played, tones), tick)
    for each, hz, (errors, sizes) in zip(fit.played, tones, fit.energies, strict=True):
        if (snr_db := decibels(errors / sizes)).max() < REFUSED_BELOW_DB:
            raise InputError(
                f"{each.label}: does not hold a tone at {hz:g} Hz under this model (at best {snr_db.max():.1f} dB); "
                "check that each --tone is in the order of the files, and the chips, rates and channel order"
            )
    result = _concluded(device, fit, corrects)
    tick()
    if missing := missing_tones(device, tones):
        listed = " and ".join(f"{hz:g}" for hz in missing)
        warn(f"calibration: these tones leave part of the band unmeasured; add captures of tones at {listed} Hz")
    measured = tuple(hz * each.pace for hz, each in zip(tones, fit.played, strict=True))
    return replace(result, tone_hz=measured, missing_tone_hz=tuple(missing))


def from_reference(
    device: AnalogDevice, capture: Capture, probe: np.ndarray, max_delay: int | None, corrects: bool, progress: Progress
) -> Calibration:
    start = _starting_model(device, [capture])
    rows, span, lead = read_measurements(capture, start), round(measurement_spacing(start)), settling(start)
    tick = _ticker(progress, 3)
    # The probe is found in the rows that lie nearest to those of a locked ADC, with the filters as plain tables.
    nearest = np.rint(np.arange(1, int(len(rows) * start.spacing / span) + 1) * span / start.spacing).astype(int) - 1
    match = find_probe(rows[nearest.clip(0, len(rows) - 1)], probe, _as_tables(start, span, lead), max_delay)
    tick()
    delay = match.alignment.delay + match.alignment.fraction
    first = int(max(match.first_row * span, delay + lead) / start.spacing)
    last = min(int((delay + len(probe) - lead) / start.spacing), first + _most_rows(start), len(rows))
    if last - first < 64 * span / start.spacing:
        raise InputError(f"{capture.label}: too few of its rows lie within the reference; use a longer probe")
    chip = round(first * start.spacing)
    origin, begin = start.chip_phase + match.alignment.phase + chip, max(int(chip - delay) - 4 * lead, 0)
    fine = signal.resample(
        part := probe[begin:][: int((last - first) * start.spacing) + 8 * lead], _OVERSAMPLING * len(part)
    )
    fine = ndimage.spline_filter1d(fine, 5)

    def wave(chips: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(fine, [_OVERSAMPLING * chips], order=5, prefilter=False)

    lock = nominal(start, origin + first * start.spacing - chip)
    played = Played(capture.label, rows[first:last], wave, lock, origin, chip - delay - begin)
    fit = fit_filters(_with_gains(start, played), [played], lambda: None)
    tick()
    result = _concluded(device, fit, corrects)
    tick()
    if not device.searches:
        phase = round(fit.played[0].lock.after(-first).position)
        result = replace(result, device=result.device.with_keys(chip_phase=phase % (device.cycle or 2**62)))
    late = fit.played[0].lock.position - lock.position  # which the ADC's own timing accounts for
    return replace(result, delay=float(chip - begin - fit.played[0].shift - late))


def _with_gains(device: AnalogDevice, played: Played) -> AnalogDevice:
    trial = Trial(device, replace(played, rows=played.rows[: stages(device, len(played.rows))[0]]))
    outputs = trial.cleared(trial.outputs)
    return device.adjusted(gain=np.nansum(trial.measured * outputs, axis=0) / np.square(outputs).sum(0))


def _as_tables(device: AnalogDevice, span: int, taps: int) -> RmpiDevice:
    response = np.array(
        [np.convolve(each.chip_responses(np.arange(1, taps + 1) - each.delay)[0], each.taps) for each in device.filters]
    )
    return replace(device, block_size=span, response=response[:, :taps])


def _starting_model(device: AnalogDevice, captures: list[Capture]) -> AnalogDevice:
    """At the captures' rate, and without the correction of an earlier calibration."""
    for capture in captures:
        if capture.is_complex:
            raise InputError(f"{capture.label}: is complex; calibrate an analog board from real captures")
    rates = [capture.sample_rate or device.adc_rate for capture in captures]
    for capture, rate in zip(captures, rates, strict=True):
        if abs(rate / rates[0] - 1) > 1e-4:
            raise InputError(
                f"{capture.label}: is sampled at {rate:g} Hz and {captures[0].label} at {rates[0]:g} Hz; use one rate"
            )
    delay_s = device.delay_s - device.delay_s.mean()
    return device.with_keys(
        captures[0].label, adc_rate=float(rates[0]), correction=None, adc_clock=None, delay_s=delay_s
    )


def _most_rows(device: AnalogDevice) -> int:
    return int(max(_MOST_MEASUREMENTS / device.channels, 2048) * measurement_spacing(device) / device.spacing)


def _first_stretch(device: AnalogDevice, capture: Capture) -> np.ndarray:
    """The longest run of rows without a gap, since a gap's length may be unknown."""
    rows = read_measurements(capture, device)
    edges = np.flatnonzero(np.diff(np.isfinite(capture.read(0, len(rows))).any(1), prepend=False, append=False))
    start, stop = max(edges.reshape(-1, 2), key=lambda pair: pair[1] - pair[0])
    if (stop - start) * device.spacing < 64 * measurement_spacing(device):
        raise InputError(f"{capture.label}: has too few rows in one stretch to fit and test a model; capture longer")
    return rows[start:stop][: _most_rows(device)]


def _ticker(progress: Progress, total: int) -> Callable[[], None]:
    steps = itertools.count(1)
    progress(0, total)
    return lambda: progress(next(steps), total)


def _concluded(nominal_device: AnalogDevice, fit: FilterFit, corrects: bool) -> Calibration:
    def snr_db(each: FilterFit) -> np.ndarray:
        return decibels(np.divide(*each.energies.sum(0)))

    labels = ", ".join(each.label for each in fit.played)
    fits = {"filter": fit}
    if corrects and snr_db(fit).min() >= REFUSED_BELOW_DB and (corrected := fit_correction(fit)):
        fits["corrected filter"] = corrected
    totals = {name: float(decibels(np.divide(*each.energies.sum(0)).mean())) for name, each in fits.items()}
    model = max(totals, key=totals.__getitem__)
    fit = fits[model]
    judge(snr_db(fit), labels, "what was played")
    found = fit.device
    figures = found.figures() | {
        "offset": found.offset,
        "chip_rise_s": found.chip_rise_s,
        "correction": found.correction,
    }
    description = f"Calibrated: {model} model, {totals[model]:.1f} dB on held-back rows"
    return Calibration(
        device=nominal_device.with_keys(**_rounded(figures), description=description),
        nominal=nominal_device,
        model=model,
        delay=0.0,
        snr_db=totals[model],
        channel_snr_db=tuple(snr_db(fit).tolist()),
        model_snr_db=totals,
        capture_snr_db=tuple(decibels(np.divide(*fit.energies.sum(2).T)).tolist()),
        fitted_rows=sum(int(each.fitted.any(1).sum()) for each in fit.played),
        held_back_rows=sum(int(each.held_back.any(1).sum()) for each in fit.played),
        left_out=sum(int(np.isnan(each.rows).sum()) for each in fit.played),
    )


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | np.ndarray):
        rounded = [_rounded(each) for each in value]
        return rounded if isinstance(value, list) else np.array(rounded)
    return float(f"{value:.{_FIGURES}g}") if isinstance(value, float) else value

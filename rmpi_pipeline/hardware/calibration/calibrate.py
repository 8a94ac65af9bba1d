"""Fits a device file to a capture of a known signal."""

import contextlib
import os
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, linalg

from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.formats.capture import Capture, open_capture
from rmpi_pipeline.hardware.calibration.bench import Bench
from rmpi_pipeline.hardware.calibration.models import Fit, UndeterminedError, fit_poles, fit_scaled
from rmpi_pipeline.hardware.calibration.refine import first_carrier_phase, settle, settle_response
from rmpi_pipeline.hardware.calibration.search import Alignment, Match, find_probe
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.device_writer import device_text
from rmpi_pipeline.hardware.devices import DeviceLike, RmpiDevice, device_from_fields, load_device
from rmpi_pipeline.tomlfile import suggest

MODELS = ("auto", "ideal", "pole", "response")
MAX_TAPS = 2048
MAX_SAMPLES = 1 << 22  # searched, at the start of the capture and of the reference
_FITTED_SAMPLES, _FITTED_ROWS = 1 << 20, 1 << 14
_MIN_ROWS, _ROWS_PER_TAP = 64, 3
_PROBE_LAGS, _MIN_PROBE_RANK = 128, 12
_REFUSED_BELOW_DB, _DOUBTED_BELOW_DB = 10, 30
_BETTER_PROBE = "use a longer or wider probe, such as the scene probe-noise"

Source = str | os.PathLike[str] | np.ndarray


@dataclass(frozen=True)
class Calibration:
    device: RmpiDevice
    model: str  # "ideal", "pole" or "response"
    delay: float  # Nyquist samples by which the device saw the reference late
    snr_db: float  # of the fit, on rows that were held back from it
    channel_snr_db: tuple[float, ...]
    model_snr_db: dict[str, float]  # of each model that was tried
    fitted_rows: int
    held_back_rows: int
    left_out: int  # clipped or missing measurements


def calibrate(
    capture: Source,
    reference: Source,
    device: DeviceLike,
    output: str | os.PathLike[str] | None = None,
    *,
    model: str = "auto",
    taps: int | None = None,
    max_delay: int | None = None,
    overwrite: bool = False,
    **capture_options: Any,
) -> Calibration:
    """Fits an RMPI's gains, offsets, integrators and chip phase to its `capture` of the signal `reference`.

    device: the nominal device, which gives the chips and the rates. output: the device file to write.
    model: "ideal" (reset integrators), "pole", "response", or "auto" for the simplest that fits as well as any.
    taps: the length of a response; by default it ends where it sinks into the noise.
    max_delay: the largest delay to look for, either way, in Nyquist samples.
    capture_options: how to read the capture, as for `open_capture`.
    """
    model = _check_options(model, taps, max_delay)
    nominal = load_device(device)
    if not isinstance(nominal, RmpiDevice):
        raise InputError(
            f"a {nominal.fields()['kind']} device has no gains or integrators to fit; calibrate an rmpi device"
        )
    if output is not None:
        if Path(output).suffix.lower() != ".toml":
            raise InputError(f"{output}: is not the name of a device file; end it with .toml")
        check_output(output, overwrite)
    row_rate = nominal.nyquist_rate / nominal.block_size
    opened = open_capture(capture, channels=nominal.channels, row_rate=row_rate, **capture_options)
    measurements = _read_measurements(opened, nominal)
    known = open_capture(reference, channels=1, row_rate=nominal.nyquist_rate)
    probe = _read_probe(known, opened)

    match = find_probe(measurements, probe, nominal, max_delay)
    bench = _lay_out(measurements, probe, nominal, match, taps, opened.label)
    _check_breadth(bench.signal, known.label)
    fits = _fit_models(bench, model, taps)
    errors = {name: bench.relative_errors(fit.predicted, bench.held_back) for name, (fit, _) in fits.items()}
    allowed = [name for name in fits if model in ("auto", name)]
    least = min(errors[name].mean() for name in allowed or fits)
    chosen = next(name for name in allowed or fits if errors[name].mean() <= 1.05 * least + 1e-12)
    _judge(_decibels(errors[chosen]), match, opened.label, known.label)
    if not allowed:
        raise InputError(f"{known.label}: cannot determine a response of that length; lower --taps, or {_BETTER_PROBE}")

    fit, alignment = fits[chosen]
    snr_db = float(_decibels(errors[chosen].mean()))
    result = Calibration(
        device=_fitted_device(nominal, fit, alignment, snr_db),
        model=chosen,
        delay=alignment.delay + alignment.fraction,
        snr_db=snr_db,
        channel_snr_db=tuple(_decibels(errors[chosen]).tolist()),
        model_snr_db={name: float(_decibels(error.mean())) for name, error in errors.items()},
        fitted_rows=int(bench.fitted.any(axis=1).sum()),
        held_back_rows=int(bench.held_back.any(axis=1).sum()),
        left_out=int(np.isnan(bench.measurements).sum()),
    )
    if output is not None:
        with atomic_output(output, overwrite) as partial_file:
            partial_file.write_text(device_text(result.device), encoding="utf-8")
    return result


def _check_options(model: str, taps: int | None, max_delay: int | None) -> str:
    if model not in MODELS:
        raise InputError(f"calibration: unknown model {model!r}; {suggest(model, MODELS)}")
    if taps is not None and model in ("ideal", "pole"):
        raise InputError(f"calibration: the model {model!r} has no taps; leave out --taps")
    if taps is not None and not 1 <= taps <= MAX_TAPS:
        raise InputError(f"calibration: cannot fit {taps} taps; give 1 to {MAX_TAPS}")
    if max_delay is not None and max_delay < 0:
        raise InputError(f"calibration: --max-delay is {max_delay}; give 0 or more, since it counts either way")
    return model if taps is None else "response"


def _read_measurements(capture: Capture, device: RmpiDevice) -> np.ndarray:
    """In double precision, with NaN in place of what is clipped."""
    count = min(MAX_SAMPLES // device.block_size, MAX_SAMPLES // device.channels)
    levels = [
        level
        for level in (device.full_scale, (capture.device or {}).get("full_scale"))
        if isinstance(level, int | float)
    ]
    rows = Clipping(capture.clip_levels, min(levels, default=None)).blanked(capture.read(0, count))
    rows = rows.astype(complex if capture.is_complex else float)
    if len(rows) < _MIN_ROWS:
        raise InputError(f"{capture.label}: has {len(rows)} rows, too few to fit and test a model; {_BETTER_PROBE}")
    for number, column in enumerate(rows.T, 1):
        values = column[np.isfinite(column)]
        if len(values) < _MIN_ROWS // 2 or (values == values[0]).all():
            raise InputError(f"{capture.label}: channel {number} is constant or clipped; check its wiring and level")
    return rows


def _read_probe(reference: Capture, capture: Capture) -> np.ndarray:
    if capture.is_complex != reference.is_complex:
        raise InputError(f"{reference.label}: one of it and the capture is real and one complex; give two of a kind")
    probe = reference.read(0, MAX_SAMPLES)[:, 0].astype(complex if reference.is_complex else float)
    if not np.isfinite(probe).all():
        raise InputError(f"{reference.label}: has gaps or NaN; give the whole signal that was played")
    _check_breadth(probe, reference.label)
    return probe


def _check_breadth(probe: np.ndarray, label: str) -> None:
    """A narrow probe looks the same after a shift, so it can fix neither the delay nor the sign of a gain."""
    power = np.abs(fft.fft(probe - probe.mean(), fft.next_fast_len(len(probe) + _PROBE_LAGS))) ** 2
    strengths = linalg.eigvalsh(linalg.toeplitz(fft.ifft(power)[:_PROBE_LAGS]))
    if np.count_nonzero(strengths > 1e-2 * strengths.max()) < _MIN_PROBE_RANK:
        raise InputError(
            f"{label}: is too narrow in frequency to determine the device; "
            "use noise, six or more tones, or a chirp over a tenth of the band, such as the scene probe-noise"
        )


def _longest_response(device: RmpiDevice, taps: int | None) -> int:
    return taps or min(MAX_TAPS, max(6 * device.block_size, 0 if device.response is None else device.response.shape[1]))


def _lay_out(
    measurements: np.ndarray, probe: np.ndarray, device: RmpiDevice, match: Match, taps: int | None, label: str
) -> Bench:
    span, delay = device.block_size, match.alignment.delay
    settling = -(-_longest_response(device, taps) // span) + 2
    most = min(_FITTED_ROWS, max(_FITTED_SAMPLES // span, 16 * _MIN_ROWS))
    # Nothing is known of the input outside the reference, and the alignment may still move by a row or two.
    last = min(len(measurements), (delay + len(probe)) // span - 2)
    first = max(0, -(-delay // span), min(match.first_row, last - most))
    last = max(first, min(last, first + most))
    bench = Bench(measurements[first:last], first, settling, probe, device)
    if bench.fitted.sum(axis=0).min() < _MIN_ROWS // 2 or bench.held_back.sum(axis=0).min() < _MIN_ROWS // 8:
        raise InputError(f"{label}: too few of its unclipped rows lie within the reference; {_BETTER_PROBE}")
    bench.align(match.alignment)
    return bench


def _fit_models(bench: Bench, model: str, taps: int | None) -> dict[str, tuple[Fit, Alignment]]:
    """The fits from the simplest up. Each starts from the alignment of the best before it."""
    known = bench.device.response
    if np.iscomplexobj(bench.measurements):
        first_carrier_phase(bench, partial(fit_scaled, response=known))
    fits: dict[str, tuple[Fit, Alignment]] = {}

    def keep(fit: Fit) -> None:
        fits[fit.model] = fit, bench.alignment
        errors = {name: bench.relative_errors(each.predicted, bench.fitted).mean() for name, (each, _) in fits.items()}
        bench.align(fits[min(errors, key=errors.__getitem__)][1])

    start = bench.alignment
    keep(settle(bench, fit_scaled))
    if model != "ideal":
        keep(settle(bench, fit_poles))
    if model in ("auto", "response"):
        if known is not None:
            bench.align(start)
            settle(bench, partial(fit_scaled, response=known))
        affordable = int(bench.fitted.sum(axis=0).min()) // _ROWS_PER_TAP - bench.span
        length = taps or min(_longest_response(bench.device, None), affordable)
        if min(bench.span, length) <= affordable >= length > 0 and bench.span <= MAX_TAPS:
            with contextlib.suppress(UndeterminedError):
                keep(settle_response(bench, length, lead=bench.span, trim=taps is None))
    return fits


def _decibels(error: np.ndarray) -> np.ndarray:
    return -10 * np.log10(np.maximum(error, 1e-30))


def _judge(channel_snr_db: np.ndarray, match: Match, capture: str, reference: str) -> None:
    worst, number = channel_snr_db.min(), channel_snr_db.argmin() + 1
    if not channel_snr_db.max() >= _REFUSED_BELOW_DB:
        searched = (
            f"; chip phases were searched only {match.phase_reach:,} either side of chip_phase, so set it closer "
            "or narrow --max-delay"
            if match.phase_reach
            else ""
        )
        raise InputError(
            f"{capture}: does not match {reference} under this model (at best {channel_snr_db.max():.1f} dB); "
            f"check the chips, the channel order, the reference, and that both ran from one clock{searched}"
        )
    if not worst >= _REFUSED_BELOW_DB:
        raise InputError(f"{capture}: channel {number} does not follow the probe ({worst:.1f} dB); check its chips")
    if worst < _DOUBTED_BELOW_DB:
        warnings.warn(
            f"{capture}: channel {number} fits to only {worst:.1f} dB; noise, jitter, crosstalk, clipping or too "
            "simple a model limits it",
            RmpiWarning,
            stacklevel=3,
        )


def _fitted_device(nominal: RmpiDevice, fit: Fit, alignment: Alignment, snr_db: float) -> RmpiDevice:
    phase = nominal.chip_phase + alignment.phase
    fields = nominal.fields() | fit.fields(nominal.nyquist_rate)
    if np.iscomplexobj(fit.predicted):
        # Half a turn of the carrier and a change of every gain's sign are the same thing.
        fields["gain"] = fields["gain"] * (np.sign(fields["gain"] @ nominal.gain) or 1)
    fields["chip_phase"] = phase % nominal.period if nominal.period else phase
    fields["description"] = f"Calibrated: {fit.model} model, {snr_db:.1f} dB on held-back rows"
    device = device_from_fields(fields)
    assert isinstance(device, RmpiDevice)
    return device

"""Fits a device file to a capture of a known signal."""

import contextlib
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, linalg

from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.capture import Capture, open_capture
from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.calibration.analog import Progress, from_reference, from_tones
from rmpi_pipeline.hardware.calibration.bench import Bench
from rmpi_pipeline.hardware.calibration.models import Fit, UndeterminedError, fit_poles, fit_scaled
from rmpi_pipeline.hardware.calibration.refine import first_carrier_phase, settle, settle_response
from rmpi_pipeline.hardware.calibration.result import (
    MAX_SAMPLES,
    MIN_ROWS,
    Calibration,
    decibels,
    judge,
    read_measurements,
)
from rmpi_pipeline.hardware.calibration.search import Alignment, Match, find_probe
from rmpi_pipeline.hardware.device_writer import device_text
from rmpi_pipeline.hardware.devices import DeviceLike, RmpiDevice, device_from_fields, load_device
from rmpi_pipeline.tomlfile import suggest

MODELS = ("auto", "ideal", "pole", "response", "filter")
MAX_TAPS = 2048
_FITTED_SAMPLES, _FITTED_ROWS = 1 << 20, 1 << 14
_ROWS_PER_TAP = 3
_PROBE_LAGS, _MIN_PROBE_RANK = 128, 12
_BETTER_PROBE = "use a longer or wider probe, such as the scene probe-noise"

Source = str | os.PathLike[str] | np.ndarray


def calibrate(
    capture: Source | Sequence[Source],
    reference: Source | None = None,
    device: DeviceLike | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    model: str = "auto",
    taps: int | None = None,
    max_delay: int | None = None,
    tones: Sequence[float] = (),
    amplitude: float | Sequence[float] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **capture_options: Any,
) -> Calibration:
    """Fits an RMPI's gains, offsets, integrators and chip phase to its capture of a known signal.

    The result holds the fitted `device`, and the quality of the fit as `snr_db`.

    capture: a file or an array. With `tones`, it is a list of one capture per tone.
    reference: the signal that was played, at the Nyquist rate, as a file or an array.
    device: the nominal device, which gives the chips and the rates.
    output: the device file to write.
    model: "ideal" for integrators that are reset, "pole", "response", or "auto" for the simplest that fits as well as
        any. On an analog board the filters are fitted instead, and "filter" rules out a free correction filter.
    taps: the length of a fitted impulse response. By default it ends where it sinks into the noise.
    max_delay: the largest delay to look for in either direction, in Nyquist samples.
    tones, amplitude: for an analog board, in place of a reference. `tones` has the frequency in each capture, in hertz.
        `amplitude` is the peak level of all the tones, or of each.
    overwrite: replace the output if it exists.
    progress: a function that is called with the work done and the total.
    capture_options: how to read the capture, as for `open_capture`.
    """
    model = _check_options(model, taps, max_delay)
    sources: list[Any] = list(capture) if isinstance(capture, list | tuple) else [capture]
    amplitudes = _check_signals(len(sources), reference, tones, amplitude, max_delay)
    if device is None:
        raise InputError("calibration: needs the nominal device, for its chips and rates; pass --device")
    nominal = load_device(device)
    if not isinstance(nominal, RmpiDevice):
        raise InputError(
            f"a {nominal.fields()['kind']} device has no gains or integrators to fit; calibrate an rmpi device"
        )
    if output is not None:
        if Path(output).suffix.lower() != ".toml":
            raise InputError(f"{output}: is not the name of a device file; end it with .toml")
        check_output(output, overwrite)
    if isinstance(nominal, AnalogDevice) and model not in ("auto", "filter"):
        raise InputError("calibration: an analog board's model is its filter; leave out --model and --taps")
    if not isinstance(nominal, AnalogDevice) and (reference is None or model == "filter"):
        raise InputError(
            "calibration: the device has no analog filter to fit; give it lowpass or highpass_hz, or use --reference"
        )
    row_rate, progress = None if nominal.takes_any_rate else nominal.row_rate, progress or (lambda done, total: None)
    opened = [open_capture(each, channels=nominal.channels, row_rate=row_rate, **capture_options) for each in sources]
    known = None if reference is None else open_capture(reference, channels=1, row_rate=nominal.nyquist_rate)
    if not isinstance(nominal, AnalogDevice):
        assert known
        result = _fit_integrators(nominal, opened[0], known, model, taps, max_delay)
    elif known:
        result = from_reference(nominal, opened[0], _read_probe(known, opened[0]), max_delay, model == "auto", progress)
    else:
        result = from_tones(nominal, opened, tones, amplitudes, model == "auto", progress)
    if output is not None:
        with atomic_output(output, overwrite) as partial_file:
            partial_file.write_text(device_text(result.device), encoding="utf-8")
    return result


def _check_signals(
    captures: int, reference: object, tones: Sequence[float], amplitude: Any, max_delay: int | None
) -> list[float]:
    """Returns each tone's amplitude."""
    if (reference is None) == (not len(tones)):
        raise InputError("calibration: say what was played; give either --reference, or a --tone for each capture")
    if reference is not None:
        if captures != 1 or amplitude is not None:
            raise InputError("calibration: a reference goes with one capture and no --amplitude; leave the rest out")
        return []
    if len(tones) != captures:
        raise InputError(f"calibration: has {captures} captures and {len(tones)} tones; give one --tone for each")
    if max_delay is not None:
        raise InputError("calibration: a tone has no delay to look for; leave out --max-delay")
    amplitudes = np.ravel(np.nan if amplitude is None else amplitude).astype(float)
    if len(amplitudes) not in (1, captures) or not ((amplitudes > 1e-30) & (amplitudes < 1e30)).all():
        raise InputError("calibration: needs the tones' peak amplitude; give one --amplitude above 0, or one for each")
    return np.broadcast_to(amplitudes, captures).tolist()


def _fit_integrators(
    nominal: RmpiDevice, opened: Capture, known: Capture, model: str, taps: int | None, max_delay: int | None
) -> Calibration:
    measurements, probe = read_measurements(opened, nominal), _read_probe(known, opened)
    match = find_probe(measurements, probe, nominal, max_delay)
    bench = _lay_out(measurements, probe, nominal, match, taps, opened.label)
    _check_breadth(bench.signal, known.label)
    fits = _fit_models(bench, model, taps)
    errors = {name: bench.relative_errors(fit.predicted, bench.held_back) for name, (fit, _) in fits.items()}
    allowed = [name for name in fits if model in ("auto", name)]
    least = min(errors[name].mean() for name in allowed or fits)
    chosen = next(name for name in allowed or fits if errors[name].mean() <= 1.05 * least + 1e-12)
    judge(decibels(errors[chosen]), opened.label, known.label, _hint(match))
    if not allowed:
        raise InputError(f"{known.label}: cannot determine a response of that length; lower --taps, or {_BETTER_PROBE}")

    fit, alignment = fits[chosen]
    if fit.is_cut_short:
        warn(
            f"{opened.label}: the response has not decayed within the taps that can be fitted; capture longer, or "
            "describe the filter by lowpass"
        )
    snr_db = float(decibels(errors[chosen].mean()))
    return Calibration(
        nominal=nominal,
        device=_fitted_device(nominal, fit, alignment, snr_db),
        model=chosen,
        delay=alignment.delay + alignment.fraction,
        snr_db=snr_db,
        channel_snr_db=tuple(decibels(errors[chosen]).tolist()),
        model_snr_db={name: float(decibels(error.mean())) for name, error in errors.items()},
        fitted_rows=int(bench.fitted.any(axis=1).sum()),
        held_back_rows=int(bench.held_back.any(axis=1).sum()),
        left_out=int(np.isnan(bench.measurements).sum()),
    )


def _check_options(model: str, taps: int | None, max_delay: int | None) -> str:
    if model not in MODELS:
        raise InputError(f"calibration: unknown model {model!r}; {suggest(model, MODELS)}")
    if taps is not None and model in ("ideal", "pole", "filter"):
        raise InputError(f"calibration: the model {model!r} has no taps; leave out --taps")
    if taps is not None and not 1 <= taps <= MAX_TAPS:
        raise InputError(f"calibration: cannot fit {taps} taps; give 1 to {MAX_TAPS}")
    if max_delay is not None and max_delay < 0:
        raise InputError(
            f"calibration: --max-delay is {max_delay}; give 0 or more, since it covers both early and late"
        )
    return model if taps is None else "response"


def _read_probe(reference: Capture, capture: Capture) -> np.ndarray:
    if capture.is_complex != reference.is_complex:
        raise InputError(
            f"{reference.label}: must be real if the capture is real, and complex if it is complex; check --iq"
        )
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
    settling = _settling(_longest_response(device, taps), span)
    most = min(_FITTED_ROWS, max(_FITTED_SAMPLES // span, 16 * MIN_ROWS))
    # Nothing is known of the input outside the reference, and the alignment may still move by a row or two.
    last = min(len(measurements), (delay + len(probe)) // span - 2)
    first = max(0, -(-delay // span), min(match.first_row, last - most))
    last = max(first, min(last, first + most))
    bench = Bench(measurements[first:last], first, settling, probe, device)
    if bench.fitted.sum(axis=0).min() < MIN_ROWS // 2 or bench.held_back.sum(axis=0).min() < MIN_ROWS // 8:
        raise InputError(f"{label}: too few of its unclipped rows lie within the reference; {_BETTER_PROBE}")
    bench.align(match.alignment)
    return bench


def _fit_models(bench: Bench, model: str, taps: int | None) -> dict[str, tuple[Fit, Alignment]]:
    """The fits from the simplest up. Each starts from the alignment of the best before it."""
    known = bench.device.response
    if np.iscomplexobj(bench.measurements):
        first_carrier_phase(bench, partial(fit_scaled, response=known))
    fits: dict[str, tuple[Fit, Alignment]] = {}

    def best() -> str:
        return min(fits, key=lambda name: bench.relative_errors(fits[name][0].predicted, bench.fitted).mean())

    def keep(fit: Fit) -> None:
        fits[fit.model] = fit, bench.alignment
        bench.align(fits[best()][1])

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
                longest = min(MAX_TAPS, affordable - affordable // (_ROWS_PER_TAP * bench.span))
                # A ringing filter needs more taps. A pole does not, since its own model fits better.
                while fits["response"][0].is_cut_short and length < longest and "response" in (model, best()):
                    length = min(2 * length, longest)
                    bench.skip(_settling(length, bench.span))
                    bench.align(fits["response"][1])
                    keep(settle_response(bench, length, lead=bench.span, trim=True))
    return fits


def _settling(taps: int, span: int) -> int:
    return -(-taps // span) + 2


def _hint(match: Match) -> str:
    searched = (
        f"; chip phases were searched only {match.phase_reach or 0:,} either side of chip_phase, so set it closer "
        "or narrow --max-delay"
    )
    return ", and that both ran from one clock" + searched * bool(match.phase_reach)


def _fitted_device(nominal: RmpiDevice, fit: Fit, alignment: Alignment, snr_db: float) -> RmpiDevice:
    phase = nominal.chip_phase + alignment.phase
    fields = nominal.fields() | fit.fields(nominal.nyquist_rate)
    if np.iscomplexobj(fit.predicted):
        # Half a turn of the carrier and a change of every gain's sign are the same thing.
        fields["gain"] = fields["gain"] * (np.sign(fields["gain"] @ nominal.gain) or 1)
    if not nominal.searches:
        fields["chip_phase"] = phase % nominal.period if nominal.period else phase
    fields["description"] = f"Calibrated: {fit.model} model, {snr_db:.1f} dB on held-back rows"
    device = device_from_fields(fields)
    assert isinstance(device, RmpiDevice)
    return device

"""Streams a scene or a recording through a device into a capture file."""

import math
import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.atomic import check_output
from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.formats.arrays.writer import array_writer
from rmpi_pipeline.formats.capture import Capture, open_capture
from rmpi_pipeline.formats.sigmf.metadata import DATA_SUFFIX, META_SUFFIX, partner
from rmpi_pipeline.hardware.devices import Device, DeviceLike, describe, device_from_fields, load_device
from rmpi_pipeline.hardware.simulation.measure import Acquisition, check_imperfections
from rmpi_pipeline.hardware.simulation.pictures import SHAPED_SCENES, Pictures, open_pictures
from rmpi_pipeline.hardware.simulation.scenes import SCENES, Setting, make_scene, make_tone
from rmpi_pipeline.hardware.simulation.signals import FiniteSignal, Scaled, Signal
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.tomlfile import suggest

DEFAULT_SAMPLES = 1 << 20
MAX_SAMPLES = 1 << 44  # a tone's phase is still good to a hundredth of a radian

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Simulation:
    capture: Path
    truth: Path | None
    device: Device  # as the capture describes it
    rows: int
    samples: int  # Nyquist samples, a whole number of rows
    noise_level: float  # standard deviation of the noise added at the ADC
    clipped: int  # measurements


class Recording(FiniteSignal):
    def __init__(self, capture: Capture) -> None:
        self.capture, self.length, self.is_complex = capture, capture.rows, capture.is_complex

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self.capture.read(start, stop)[:, 0]


def simulate(
    source: PathLike | np.ndarray,
    device: DeviceLike,
    output: PathLike,
    *,
    samples: int | None = None,
    duration_s: float | None = None,
    frames: int | None = None,
    seed: int = 0,
    snr_db: float | None = 60.0,
    input_snr_db: float | None = None,
    jitter_s: float = 0.0,
    crosstalk_db: float | None = None,
    bits: int | None = None,
    full_scale: float | None = None,
    tone_hz: float | None = None,
    amplitude: float | None = None,
    mid_stream: bool = False,
    dropout_s: float | None = None,
    adc_rate: float | None = None,
    clock_ppm: float = 0.0,
    feedthrough: float = 0.0,
    distortion: float = 0.0,
    truth: PathLike | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
    **capture_options: Any,
) -> Simulation:
    """Writes the capture that a device would record of a signal.

    source: the name of a scene, a recording, or an array.
    device: anything that `load_device` takes.
    output: a .sigmf-meta file, which carries the device, or a .npy file, which does not.
    samples, duration_s: the length, which is rounded up to whole rows. The default is 2^20 samples of a scene, or all
        of a recording.
    frames: for a device with a shape, how many pictures or records to take from a scene, a PNG, a TIFF or an array.
    seed: draws the scene and the noise. The device has a seed of its own.
    snr_db, input_snr_db: add white noise at the ADC, and ahead of the mixer, this far below the RMS at that point.
    jitter_s: the RMS timing error of the Nyquist clock.
    crosstalk_db: the leak from each neighbouring channel, such as -40.
    bits, full_scale: the ADC's resolution and clipping level. With `bits` alone, the full scale lies just above the
        largest measurement.
    tone_hz: the frequency of the scene "tone".
    amplitude: a factor on any scene or recording.
    mid_stream: the signal and the integrators were running before the capture began, as an analog board's always are.
    dropout_s: midway through, the chips run on for this long while the capture shows a gap of four rows.
    adc_rate, clock_ppm: the rate that an analog board's ADC states, and how much faster than that it runs.
    feedthrough: the RMS of the offsets in an analog board's mixers, which let the chips leak through.
    distortion: those mixers subtract this multiple of the cube of their input.
    truth: also save the Nyquist-rate signal to this .sigmf-meta or .npy file.
    overwrite: replace the output if it exists.
    progress: a function that is called with the work done and the total.
    capture_options: how to read a recording, as for `open_capture`. `iq=True` makes a scene complex.
    """
    faults = check_imperfections(
        snr_db=snr_db,
        input_snr_db=input_snr_db,
        jitter_s=jitter_s,
        crosstalk_db=crosstalk_db,
        bits=bits,
        full_scale=full_scale,
        seed=seed,
        mid_stream=mid_stream,
        dropout_s=dropout_s,
        adc_rate=adc_rate,
        clock_ppm=clock_ppm,
        feedthrough=feedthrough,
        distortion=distortion,
    )
    if (tone_hz is None) == (isinstance(source, str) and source == "tone"):
        raise InputError("simulation: the scene tone and --tone go together; give both or neither")
    if amplitude is not None and not 0 < amplitude < 1e30:
        raise InputError(f"simulation: --amplitude is {amplitude}; give a number above 0")
    signal: Signal
    device = load_device(device)
    if device.framing:
        lengths = {"samples": samples, "duration": duration_s}
        signal = _open_shaped(source, device.framing, frames, faults.seed, capture_options | lengths, truth)
        samples = signal.length
    elif frames is not None:
        raise InputError("simulation: --frames needs a device with a shape; give --samples or --duration")
    else:
        signal, device = _open_source(source, device, faults.seed, tone_hz, capture_options)
    pictures = signal if isinstance(signal, Pictures) else None
    recording = signal.capture if isinstance(signal, Recording) else None
    read = recording.path if recording else Path(source) if pictures and not isinstance(source, np.ndarray) else None
    _check_outputs([output] if truth is None else [output, truth], read, overwrite)
    rows = -(-_length(samples, duration_s, device, recording) // device.block_size)
    total = rows * device.block_size
    acquisition = Acquisition(signal if amplitude is None else Scaled(signal, amplitude), device, rows, faults)
    rows = acquisition.running.row_at(rows)
    name = Path(recording.label).name if recording else pictures.label if pictures else f"the scene {source}"
    common: dict[str, Any] = {
        "datatype": "cf32_le" if signal.is_complex else "rf32_le",
        "overwrite": overwrite,
        "centre_frequency": recording.centre_frequency if recording else None,
    }
    done = clipped = 0
    with ExitStack() as stack:
        capture = stack.enter_context(
            array_writer(
                Path(output),
                (rows, device.width),
                sample_rate=acquisition.running.row_rate,
                device=describe(acquisition.device),
                description=f"Simulated measurements of {name}, seed {seed}",
                **common,
            )
        )
        kept = None
        if truth is not None:
            shape = (pictures.count, *pictures.framing.whole) if pictures else (total,)
            kept = stack.enter_context(array_writer(Path(truth), shape, sample_rate=device.nyquist_rate, **common))
        for piece in acquisition:
            if progress:
                progress(done, total)
            capture.append(piece.rows)
            if kept and not pictures:
                kept.append(piece.truth)
            done, clipped = done + len(piece.truth), clipped + piece.clipped
        if kept and pictures:
            for number in range(pictures.count):
                kept.append(pictures.picture(number).ravel() + 0.0)
    truth_path = kept.path if kept else None
    return Simulation(capture.path, truth_path, acquisition.device, rows, total, acquisition.noise_level, clipped)


def _open_shaped(
    source: PathLike | np.ndarray,
    framing: Framing,
    frames: int | None,
    seed: int,
    options: dict[str, Any],
    truth: PathLike | None,
) -> Pictures:
    if unused := sorted(name for name, value in options.items() if value is not None and name != "iq"):
        raise InputError(
            f"simulation: --{unused[0].replace('_', '-')} does not apply to a device with a shape; omit it"
        )
    if truth is not None and Path(truth).suffix.lower() != ".npy":
        raise InputError(f"{truth}: cannot hold pictures or records; end the name with .npy")
    return open_pictures(source, framing, frames, seed, bool(options.get("iq")))


def _open_source(
    source: PathLike | np.ndarray, device: Device, seed: int, tone_hz: float | None, options: dict[str, Any]
) -> tuple[Signal, Device]:
    if isinstance(source, str) and not (Path(source).is_file() or Path(source).suffix):
        if source in SCENES or tone_hz is not None:
            if unused := sorted(set(options) - {"iq"}):
                raise InputError(f"{source}: is a scene, so --{unused[0].replace('_', '-')} does not apply; omit it")
            if tone_hz is not None:
                return make_tone(tone_hz, Setting(device.nyquist_rate, seed, bool(options.get("iq")))), device
            return make_scene(source, device.nyquist_rate, seed=seed, is_complex=bool(options.get("iq"))), device
        if source in SHAPED_SCENES:
            raise InputError(f"{source}: this scene needs a device with a shape; try --device camera or spectrometer")
        if not Path(source + META_SUFFIX).is_file():
            raise InputError(f"{source}: no such file or scene; {suggest(source, SCENES)}")
    capture = open_capture(source, channels=1, **options)
    if capture.device is not None:
        raise InputError(f"{capture.label}: holds a device's measurements; give a Nyquist-rate recording")
    rate = capture.sample_rate
    if rate and device.takes_any_rate and not math.isclose(rate, device.nyquist_rate, rel_tol=1e-6):
        raise InputError(
            f"{capture.label}: is sampled at {rate:.7g} Hz, and the board's filters are made for chips at "
            f"{device.nyquist_rate:.7g} Hz; resample it, or change the device"
        )
    if rate and not math.isclose(rate, device.nyquist_rate, rel_tol=1e-6):
        warnings.warn(
            f"{capture.label}: is sampled at {rate:.7g} Hz and the device at {device.nyquist_rate:.7g} Hz; "
            "running the device at the recording's rate",
            RmpiWarning,
            stacklevel=3,
        )
        fields = {**device.fields(), "nyquist_rate": rate}
        if "pole_hz" in fields:
            fields["pole_hz"] = fields["pole_hz"] * (rate / device.nyquist_rate)
        device = device_from_fields(fields)
    return Recording(capture), device


def _length(samples: int | None, duration_s: float | None, device: Device, recording: Capture | None) -> int:
    if samples is not None and duration_s is not None:
        raise InputError("simulation: --samples and --duration both set the length; give one")
    wanted = samples if duration_s is None else duration_s * device.nyquist_rate
    if wanted is None:
        return recording.rows if recording else DEFAULT_SAMPLES
    if not 1 <= wanted <= MAX_SAMPLES:
        raise InputError(f"simulation: cannot make {wanted:.6g} samples; give a length from 1 to {MAX_SAMPLES:.3g}")
    return min(round(wanted), recording.rows) if recording else round(wanted)


def _files(path: Path) -> list[Path]:
    is_sigmf = path.suffix.lower() in (META_SUFFIX, DATA_SUFFIX)
    return [partner(path, suffix) for suffix in (META_SUFFIX, DATA_SUFFIX)] if is_sigmf else [path]


def _check_outputs(outputs: list[PathLike], source: Path | None, overwrite: bool) -> None:
    taken = {file.resolve() for file in _files(source)} if source else set()
    for path in map(Path, outputs):
        if path.suffix.lower() not in (META_SUFFIX, DATA_SUFFIX, ".npy"):
            raise InputError(f"{path}: cannot write that format; end the name with {META_SUFFIX} or .npy")
        for file in _files(path):
            if file.resolve() in taken:
                raise InputError(f"{path}: is named twice in this command; give each file its own name")
            taken.add(check_output(file, overwrite).resolve())

"""`rmpi simulate`"""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.text import say_of
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays.npy import read_header
from rmpi_pipeline.hardware.devices import Device, load_device
from rmpi_pipeline.hardware.mask import samples_traces, trace_sampler
from rmpi_pipeline.hardware.simulation.pictures import SHAPED_SCENES
from rmpi_pipeline.hardware.simulation.scenes import SCENES
from rmpi_pipeline.hardware.simulation.simulate import simulate

_TRACE_OPTIONS = ("source", "device", "output", "seed", "overwrite")


@click.command(
    epilog=f"The scenes for a converter are {', '.join(SCENES)} and tone; --iq makes one complex.\n\n"
    f"For a camera or a spectrometer (a device with a shape), give {' or '.join(SHAPED_SCENES)}, or a PNG, TIFF or "
    ".npy file.\n\nThe seismic scenes are gather and land."
)
@click.argument("source", metavar="SCENE_OR_RECORDING")
@click.option(
    "--device",
    metavar="DEVICE",
    help="Simulate this device file or shipped name, such as caltech. Every scene but land needs one.",
)
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="Write the capture as this .sigmf-meta or .npy. Seismic traces may also be .sgy or .su.",
)
@click.option(
    "--samples",
    type=float,
    metavar="N",
    help="Simulate this many samples at the Nyquist rate.  [default: 1,048,576, or all of a recording]",
)
@click.option(
    "--duration", "duration_s", type=float, metavar="SECONDS", help="Simulate this much signal, in place of --samples."
)
@click.option(
    "--frames", type=int, metavar="N", help="Simulate this many pictures or records, for a camera or a spectrometer."
)
@click.option(
    "--seed", type=int, default=0, show_default=True, help="Draw the scene and the noise from this random seed."
)
@click.option(
    "--snr",
    "snr_db",
    default=60.0,
    show_default=True,
    metavar="DB",
    help="Add noise at the ADC to give this SNR; inf adds none.",
)
@click.option(
    "--input-snr", "input_snr_db", type=float, metavar="DB", help="Add noise ahead of the mixer to give this SNR."
)
@click.option(
    "--jitter", "jitter_s", default=0.0, metavar="SECONDS", help="Give the Nyquist clock this RMS timing error."
)
@click.option(
    "--crosstalk",
    "crosstalk_db",
    type=float,
    metavar="DB",
    help="Let neighbouring channels leak into each other at this level, such as -40.",
)
@click.option("--bits", type=int, help="Quantise the measurements to this many bits.")
@click.option("--full-scale", type=float, metavar="LEVEL", help="Clip the measurements at this level.")
@click.option("--tone", "tone_hz", type=float, metavar="HZ", help="Give the scene called tone this frequency.")
@click.option("--amplitude", type=float, metavar="FACTOR", help="Multiply the signal by this factor.")
@click.option("--mid-stream", is_flag=True, help="Start the capture with the integrators already running.")
@click.option(
    "--dropout",
    "dropout_s",
    type=float,
    metavar="SECONDS",
    help="Stop recording for this long halfway through, while the chip sequences run on.",
)
@click.option("--adc-rate", type=float, metavar="HZ", help="Give an analog board's ADC this nominal sample rate.")
@click.option(
    "--clock-ppm",
    default=0.0,
    metavar="PPM",
    help="Make an analog board's ADC run fast by this many parts per million.",
)
@click.option(
    "--feedthrough",
    default=0.0,
    metavar="LEVEL",
    help="Give an analog board's mixers offsets of this RMS level, which let the chips leak through.",
)
@click.option(
    "--distortion",
    default=0.0,
    metavar="SHARE",
    help="Give an analog board's mixers cubic distortion, so that an input x becomes x - SHARE * x^3.",
)
@click.option(
    "--truth", metavar="FILE", help="Also save the true signal, at the Nyquist rate, as this .sigmf-meta or .npy."
)
@click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
@capture_options
def command(source: str, device: str | None, output: str, **options: Any) -> None:
    """Pass a scene or a recording through a device, and save the capture.

    A scene is a built-in test signal, and a recording is a file sampled at the full (Nyquist) rate.

    Given a seismic file or the scene gather, a mask device such as traces-random removes traces instead. The scene
    land is a 3-D survey that is irregular already, so it takes no device.
    """
    if source == "land" and not Path(source).is_file():
        return _write_land_survey(output, options)
    if device is None:
        raise click.MissingParameter(param_hint="'--device'", param_type="option")
    loaded = load_device(device)
    if source not in SCENES and not loaded.shape and _is_traces(source, loaded, output):
        return _remove_traces(source, loaded, output, options)
    reading = take_capture_options(options)
    with progress_bar() as progress:
        result = simulate(source, loaded, output, progress=progress, **options, **reading)
    ratio = result.device.block_size / result.device.width
    say_of(
        result.capture,
        f"{result.rows:,} x {result.device.width:,} measurements of {result.samples:,} samples "
        f"({ratio:.3g}x compression)" + (f", {result.clipped:,} clipped" if result.clipped else ""),
    )


def _is_traces(source: str, device: Device, output: str) -> bool:
    from rmpi_pipeline.seismic.decimate import is_seismic

    if not output.lower().endswith(".npy"):
        return is_seismic(source, output)
    # Streams and traces can both be saved as .npy, so the source decides.
    path = Path(source)
    if samples_traces(device) and path.suffix.lower() == ".npy" and path.is_file():
        with path.open("rb") as file:
            return sum(length > 1 for length in read_header(file, path).shape) > 1
    return path.suffix.lower() == ".zarr" or is_seismic(source, "")


def _refuse_options(source: str, allowed: tuple[str, ...], occasion: str) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if given and option.name not in allowed:
            raise InputError(f"{source}: {option.opts[0]} does not apply {occasion}; leave it out")


def _write_land_survey(output: str, options: dict[str, Any]) -> None:
    from rmpi_pipeline.seismic.land_survey import LandSurvey

    _refuse_options("land", ("source", "output", "seed", "overwrite"), "to this scene")
    survey = LandSurvey(seed=options["seed"])
    count = survey.write(output, options["overwrite"])
    say_of(output, f"{count:,} traces; to regularise them, give rmpi interpolate this flag:")
    click.echo(f"  --onto {survey.onto}")


def _remove_traces(source: str, device: Device, output: str, options: dict[str, Any]) -> None:
    from rmpi_pipeline.seismic.decimate import decimate

    trace_sampler(device, source)
    _refuse_options(source, _TRACE_OPTIONS, "when traces are removed")
    result = decimate(source, device, output, seed=options["seed"], overwrite=options["overwrite"])
    say_of(result.output, f"removed {result.removed:,} of {result.traces:,} traces")

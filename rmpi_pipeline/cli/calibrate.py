"""`rmpi calibrate`"""

from pathlib import Path
from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.text import say, say_of, table_lines
from rmpi_pipeline.hardware.calibration.calibrate import MODELS, calibrate
from rmpi_pipeline.hardware.calibration.result import Calibration


@click.command()
@click.argument("capture", nargs=-1, required=True)
@click.option(
    "--reference", metavar="SIGNAL", help="This file holds the signal that was played, sampled at the Nyquist rate."
)
@click.option(
    "--tone",
    "tones",
    type=float,
    multiple=True,
    metavar="HZ",
    help="A tone of this frequency was played. Give it once for each capture, in order, in place of --reference.",
)
@click.option(
    "--amplitude",
    type=float,
    multiple=True,
    metavar="VOLTS",
    help="The tones had this peak amplitude. Give it once for all, or once for each.",
)
@click.option(
    "--device",
    required=True,
    metavar="NOMINAL",
    help="Start from this device file or shipped name. Its chip sequences must be right.",
)
@click.option("-o", "--output", required=True, metavar="FITTED.toml", help="Write the fitted device file here.")
@click.option("--plot", metavar="FILE", help="Draw the fitted response in this file.  [default with tones: FITTED.png]")
@click.option(
    "--model",
    type=click.Choice(MODELS),
    default="auto",
    show_default=True,
    help="Fit an ideal integrator, one with a pole, or a free impulse response. auto keeps the simplest that fits.",
)
@click.option("--taps", type=int, metavar="N", help="Fit an impulse response of this many samples.")
@click.option(
    "--max-delay",
    type=int,
    metavar="SAMPLES",
    help="Look for a delay of up to this many Nyquist samples, early or late.",
)
@click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
@capture_options
def command(plot: str | None, amplitude: tuple[float, ...], **options: Any) -> None:
    """Fit a device file to captures of known signals.

    Give either one CAPTURE with the --reference that was played, or several with a --tone for each. The delay and the
    chip phase need not be known. The fit is graded on rows that are held back from it.
    """
    reading, output = take_capture_options(options), options["output"]
    if options["tones"] and plot is None and output.lower().endswith(".toml"):
        plot = str(Path(output).with_suffix(".png"))
    if plot:
        from rmpi_pipeline.views.plot import check_picture
        from rmpi_pipeline.views.plot import plot as draw

        check_picture(plot, options["overwrite"])
    with progress_bar(" steps") as progress:
        result = calibrate(**options, amplitude=amplitude or None, progress=progress, **reading)
    say_of(output, f"{result.model} model, {result.snr_db:.1f} dB on {result.held_back_rows:,} held-back rows")
    say(f"{result.fitted_rows:,} rows were fitted; {result.left_out:,} measurements were clipped or missing")
    for name, asked, hz, snr_db in zip(
        options["capture"], options["tones"], result.tone_hz, result.capture_snr_db, strict=False
    ):
        say_of(name, f"tone at {hz:.8g} Hz ({round(1e6 * (hz / asked - 1), 1) + 0.0:+.1f} ppm), {snr_db:.1f} dB")
    if not result.tone_hz:
        phase = result.device.fields()["chip_phase"]
        click.echo(f"delay {round(result.delay, 3) + 0.0:.3f} samples, chip phase {phase}")
    _echo_parameters(result)
    if plot:
        draw(result, plot, overwrite=options["overwrite"])
        say_of(plot, "the fitted response beside the nominal one")


def _echo_parameters(result: Calibration) -> None:
    say("models tried: " + ", ".join(f"{name} {snr:.1f} dB" for name, snr in result.model_snr_db.items()))
    if rise := getattr(result.device, "chip_rise_s", None):
        click.echo(f"chip rise time {rise:.3g} s")
    names = ("gain", "offset", "pole_hz", "corner_hz", "delay_s")
    shown = {name: values for name in names if (values := getattr(result.device, name, None)) is not None}
    rows = [
        (index + 1, *(f"{values[index]:.5g}" for values in shown.values()), f"{snr_db:.1f}")
        for index, snr_db in enumerate(result.channel_snr_db)
    ]
    click.echo("\n".join(table_lines(("channel", *shown, "fit_db"), rows)))

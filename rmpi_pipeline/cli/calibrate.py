"""`rmpi calibrate`"""

from pathlib import Path
from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.hardware.calibration.calibrate import MODELS, calibrate
from rmpi_pipeline.hardware.calibration.result import Calibration


@click.command()
@click.argument("capture", nargs=-1, required=True)
@click.option("--reference", metavar="SIGNAL", help="The signal that was played, at the Nyquist rate.")
@click.option("--tone", "tones", type=float, multiple=True, metavar="HZ", help="Or a tone, once for each capture.")
@click.option("--amplitude", type=float, multiple=True, metavar="VOLTS", help="The peak of all tones, or of each.")
@click.option("--device", required=True, metavar="NOMINAL", help="A device file or shipped name with the right chips.")
@click.option("-o", "--output", required=True, metavar="FITTED.toml", help="The device file to write.")
@click.option("--plot", metavar="FILE", help="Draw the fitted response.  [default with tones: FITTED.png]")
@click.option("--model", type=click.Choice(MODELS), default="auto", show_default=True, help="What to fit.")
@click.option("--taps", type=int, metavar="N", help="Fit a response of this length.")
@click.option("--max-delay", type=int, metavar="SAMPLES", help="The largest delay to look for, either way.")
@click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
@capture_options
def command(plot: str | None, amplitude: tuple[float, ...], **options: Any) -> None:
    """Fit a device file to captures of known signals. The delay and chip phase need not be known."""
    reading, output = take_capture_options(options), options["output"]
    if options["tones"] and plot is None and output.lower().endswith(".toml"):
        plot = str(Path(output).with_suffix(".png"))
    if plot:
        from rmpi_pipeline.views.plot import check_picture
        from rmpi_pipeline.views.plot import plot as draw

        check_picture(plot, options["overwrite"])
    with progress_bar(" steps") as progress:
        result = calibrate(**options, amplitude=amplitude or None, progress=progress, **reading)
    click.echo(
        f"{output}: {result.model} model, {result.snr_db:.1f} dB on {result.held_back_rows:,} held-back rows"
        f" ({result.fitted_rows:,} fitted, {result.left_out:,} measurements clipped or missing)"
    )
    for name, asked, hz, snr_db in zip(
        options["capture"], options["tones"], result.tone_hz, result.capture_snr_db, strict=False
    ):
        click.echo(f"{name}: tone at {hz:.8g} Hz ({round(1e6 * (hz / asked - 1), 1) + 0.0:+.1f} ppm), {snr_db:.1f} dB")
    if not result.tone_hz:
        phase = result.device.fields()["chip_phase"]
        click.echo(f"delay {round(result.delay, 3) + 0.0:.3f} samples, chip phase {phase}")
    _echo_parameters(result)
    if plot:
        draw(result, plot, overwrite=options["overwrite"])
        click.echo(f"{plot}: the fitted response beside the nominal one")


def _echo_parameters(result: Calibration) -> None:
    click.echo("models tried: " + ", ".join(f"{name} {snr:.1f} dB" for name, snr in result.model_snr_db.items()))
    if rise := getattr(result.device, "chip_rise_s", None):
        click.echo(f"chip rise time {rise:.3g} s")
    names = ("gain", "offset", "pole_hz", "corner_hz", "delay_s")
    shown = {name: values for name in names if (values := getattr(result.device, name, None)) is not None}
    click.echo("channel" + "".join(f"{name:>13}" for name in (*shown, "fit_db")))
    for index, snr_db in enumerate(result.channel_snr_db):
        click.echo(
            f"{index + 1:7}" + "".join(f"{values[index]:13.5g}" for values in shown.values()) + f"{snr_db:13.1f}"
        )

"""`rmpi calibrate`"""

from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.hardware.calibration.calibrate import MODELS, calibrate


@click.command()
@click.argument("capture")
@click.option("--reference", required=True, metavar="SIGNAL", help="The signal that was played, at the Nyquist rate.")
@click.option("--device", required=True, metavar="NOMINAL", help="A device file or shipped name with the right chips.")
@click.option("-o", "--output", required=True, metavar="FITTED.toml", help="The device file to write.")
@click.option("--model", type=click.Choice(MODELS), default="auto", show_default=True, help="Of the integrators.")
@click.option("--taps", type=int, metavar="N", help="Fit a response of this length.")
@click.option("--max-delay", type=int, metavar="SAMPLES", help="The largest delay to look for, either way.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
@capture_options
def command(**options: Any) -> None:
    """Fit a device file to a capture of a known signal. The delay and chip phase need not be known."""
    reading = take_capture_options(options)
    result = calibrate(**options, **reading)
    device = result.device
    click.echo(
        f"{options['output']}: {result.model} model, {result.snr_db:.1f} dB on {result.held_back_rows:,} held-back rows"
        f" ({result.fitted_rows:,} fitted, {result.left_out:,} measurements clipped or missing)"
    )
    click.echo(f"delay {round(result.delay, 3) + 0.0:.3f} samples, chip phase {device.chip_phase}")
    click.echo("models tried: " + ", ".join(f"{name} {snr:.1f} dB" for name, snr in result.model_snr_db.items()))
    columns = {"gain": device.gain, "offset": device.offset, "pole_hz": device.pole_hz}
    shown = {name: values for name, values in columns.items() if values is not None}
    click.echo("channel" + "".join(f"{name:>13}" for name in (*shown, "fit_db")))
    for index, snr_db in enumerate(result.channel_snr_db):
        click.echo(
            f"{index + 1:7}" + "".join(f"{values[index]:13.5g}" for values in shown.values()) + f"{snr_db:13.1f}"
        )

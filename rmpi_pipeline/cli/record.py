from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.stream.recording import record


@click.command()
@click.option("--device", required=True, metavar="DEVICE", help="A device file or shipped name.")
@click.option("-o", "--output", required=True, metavar="CAPTURE", help="The capture to write, ending in .sigmf-meta.")
@click.option("--card", metavar="NAME", help="Part of the input's name, or its number.  [default: the system's]")
@click.option("--duration", type=float, metavar="SECONDS", help="How long to record.  [default: until Ctrl-C]")
@click.option("--nyquist", is_flag=True, help="The card hears the signal itself, and the device is simulated.")
@click.option("--columns", metavar="LIST", help="The card's inputs to use, counted from 1: 1,3 or 2-9.")
@click.option("--iq", is_flag=True, help="Neighbouring inputs are I and Q.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier capture.")
def command(output: str, **options: Any) -> None:
    """Save a capture from a sound card, which by default is the ADC behind the device's mixer."""
    with progress_bar() as progress:
        made = record(output, progress=progress, **options)
    click.echo(
        f"{made.capture}: {made.rows:,} rows, {made.seconds:.2f} s; "
        f"{made.missing:,} measurements missing in {made.gaps:,} gaps, {made.clipped:,} clipped"
    )

from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.text import say_of
from rmpi_pipeline.stream.recording import record


@click.command()
@click.option("--device", required=True, metavar="DEVICE", help="Record for this device file or shipped name.")
@click.option(
    "-o", "--output", required=True, metavar="CAPTURE", help="Write this capture, whose name ends in .sigmf-meta."
)
@click.option(
    "--card",
    metavar="NAME",
    help="Use the sound input with this number, or with this text in its name.  [default: the system's]",
)
@click.option("--duration", type=float, metavar="SECONDS", help="Record for this long.  [default: until Ctrl-C]")
@click.option(
    "--nyquist",
    is_flag=True,
    help="The sound card records the signal itself, so simulate the device on what it records.",
)
@click.option("--columns", metavar="LIST", help="Use these inputs of the card, counted from 1, as in 1,3 or 2-9.")
@click.option("--iq", is_flag=True, help="Read each pair of neighbouring inputs as I and Q.")
@click.option("--overwrite", is_flag=True, help="Replace an earlier capture.")
def command(output: str, **options: Any) -> None:
    """Save a capture from a sound card, which is taken to be the ADC that follows the device's mixer."""
    with progress_bar() as progress:
        made = record(output, progress=progress, **options)
    say_of(
        made.capture,
        f"{made.rows:,} rows, {made.seconds:.2f} s; "
        f"{made.missing:,} measurements missing in {made.gaps:,} gaps, {made.clipped:,} clipped",
    )

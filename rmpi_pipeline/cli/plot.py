"""`rmpi plot`"""

from pathlib import Path
from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.views.plot import plot
from rmpi_pipeline.views.selection import short_name


@click.command()
@click.argument("store", metavar="STORE_OR_FILE")
@click.option(
    "-o", "--output", metavar="FILE", help="Write this .png, .pdf or .svg.  [default: the input's name, as .png]"
)
@click.option(
    "--device",
    metavar="DEVICE",
    help="This device file or shipped name made the capture. It gives the row length, the rate and the full scale.",
)
@click.option(
    "--channels",
    type=int,
    metavar="N",
    help="Read a raw or 1-D capture as this many channels, if there is no --device.",
)
@click.option(
    "--truth",
    metavar="FILE",
    help="Compare a store with this true signal or these complete traces, and show the error.",
)
@click.option("--start", type=float, metavar="SECONDS", help="Show from this time.")
@click.option("--stop", type=float, metavar="SECONDS", help="Show up to this time.")
@click.option("--frame", type=int, metavar="N", help="Show only this picture or record, counted from 0.")
@click.option(
    "--gather",
    type=int,
    metavar="N",
    help="Show this gather of a seismic store, counted from 0.  [default: the middle one]",
)
@click.option(
    "--line",
    type=int,
    metavar="N",
    help="Show this line of a seismic volume, counted from 0.  [default: the middle one]",
)
@click.option("--first-trace", type=int, metavar="N", help="Start the seismic section at this trace, counted from 0.")
@click.option("--title", metavar="TEXT", help="Head the picture with this text in place of the input's name.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
@capture_options
def command(store: str, output: str | None, **options: Any) -> None:
    """Draw a raw capture, a store or a seismic file, and save the picture.

    For a capture, it shows the levels, any clipping and each channel's spectrum. For a store, it shows the recovered
    signal with its spectrogram and SNR, the recovered pictures or spectra, or seismic traces before and after filling.

    The flags for reading a file apply to the capture, or with a store to --truth.
    """
    output = output or f"{Path(short_name(store)).stem}.png"
    reading = take_capture_options(options)
    plot(store, output, **options, **reading)
    click.echo(output)

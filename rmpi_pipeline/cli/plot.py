"""`rmpi plot`"""

from pathlib import Path
from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.views.plot import plot
from rmpi_pipeline.views.selection import short_name


@click.command()
@click.argument("store")
@click.option("-o", "--output", metavar="FILE", help="A .png, .pdf or .svg.  [default: the store's name, as .png]")
@click.option("--truth", metavar="FILE", help="The true signal or the complete traces, to add the error.")
@click.option("--start", type=float, metavar="SECONDS", help="Show from this time.")
@click.option("--stop", type=float, metavar="SECONDS", help="Show up to this time.")
@click.option("--frame", type=int, metavar="N", help="Show only this picture or record, from 0.")
@click.option("--gather", type=int, metavar="N", help="Of a seismic store, from 0.  [default: the middle one]")
@click.option("--line", type=int, metavar="N", help="Of a seismic cube, from 0.  [default: the middle one]")
@click.option("--first-trace", type=int, metavar="N", help="Where a seismic section starts, from 0.")
@click.option("--title", metavar="TEXT", help="In place of the store's name.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
@capture_options
def command(store: str, output: str | None, **options: Any) -> None:
    """Draw a stream's waveform, spectrogram, spectrum and SNR; pictures or contour spectra; or seismic traces.

    STORE may also be a seismic file. The flags for reading a capture apply to --truth.
    """
    output = output or f"{Path(short_name(store)).stem}.png"
    reading = take_capture_options(options)
    plot(store, output, **options, **reading)
    click.echo(output)

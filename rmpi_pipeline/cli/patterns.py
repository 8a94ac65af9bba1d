"""`rmpi patterns`"""

from typing import Any

import click

from rmpi_pipeline.hardware.patterns import write_patterns


@click.command()
@click.argument("device")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="Write this .npy, .txt, .csv, .tif or .zip file. The name nuslist gives an NMR sampling schedule.",
)
@click.option(
    "--scale",
    default=1,
    show_default=True,
    metavar="N",
    help="Draw each pixel as a square of N by N mirrors, in a .tif or .zip.",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(**options: Any) -> None:
    """Write the patterns that a camera must show, or the points that a spectrometer must sample, in order.

    DEVICE is a device file or a shipped name. A .tif has a 1-bit page for each pattern, and a .zip a 1-bit PNG.
    """
    click.echo(write_patterns(**options))

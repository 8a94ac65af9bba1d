"""`rmpi export`"""

from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.text import say_of
from rmpi_pipeline.views.export import export


@click.command()
@click.argument("store")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="Write this file. Its name ends in .sigmf-meta, .wav, .npy, .tif or .png.",
)
@click.option("--start", type=float, metavar="SECONDS", help="Export from this time.")
@click.option("--stop", type=float, metavar="SECONDS", help="Export up to this time.")
@click.option("--frame", type=int, metavar="N", help="Export only this picture or record, counted from 0.")
@click.option("--bits", type=int, help="Write integers of this many bits, with full scale at 1.  [default: floats]")
@click.option("--normalize", is_flag=True, help="Scale the signal so that its peak is at full scale.")
@click.option(
    "--wav-rate",
    type=int,
    metavar="HZ",
    help="Label a WAV file with this sample rate in place of the true one. The samples do not change.",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(**options: Any) -> None:
    """Write the signal in STORE as SigMF, WAV or .npy. A signal that would clip is refused.

    Pictures and spectrometer records go to .npy, TIFF or PNG. When they are written as integers, they are scaled so
    that their lowest and highest values use the whole integer range.
    """
    with progress_bar() as progress:
        done = export(progress=progress, **options)
    say_of(done.output, f"{done.samples:,} samples" + (f", multiplied by {done.gain:.9g}" * (done.gain != 1)))

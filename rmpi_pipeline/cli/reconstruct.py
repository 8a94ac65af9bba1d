from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.summary import conclude, stream_options
from rmpi_pipeline.stream.api import IDLE_SECONDS, reconstruct


@click.command()
@click.argument("capture")
@click.option("--device", metavar="DEVICE", help="A device file or shipped name, unless the capture carries its own.")
@stream_options
@capture_options
@click.option("--follow", is_flag=True, help="CAPTURE is still being written: keep reading as it grows.")
@click.option(
    "--idle",
    type=float,
    metavar="SECONDS",
    help=f"With --follow, stop once the file has not grown for this long.  [default: {IDLE_SECONDS:g}]",
)
@click.option("--duration", type=float, metavar="SECONDS", help="End a live source after this much signal.")
@click.option("--nyquist", is_flag=True, help="The sound card hears the signal itself, and the device is simulated.")
def command(capture: str, output: str, min_snr: float | None, **options: Any) -> None:
    """Recover the signal from CAPTURE into a zarr store.

    CAPTURE is a file, - for raw samples on standard input, or soundcard[:NAME]. Ctrl-C ends a live source and
    solves what was recorded; a second Ctrl-C stops at once, and --resume finishes later.
    """
    reading = take_capture_options(options)
    with progress_bar() as progress:
        summary = reconstruct(capture, output, progress=progress, **reading, **options)
    conclude(summary, min_snr)

from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.summary import conclude, stream_options
from rmpi_pipeline.stream.api import IDLE_SECONDS, reconstruct


@click.command()
@click.argument("capture")
@click.option(
    "--device",
    metavar="DEVICE",
    help="This device file or shipped name made the capture. It is needed unless the capture carries its own; "
    "rmpi info lists the names.",
)
@stream_options
@capture_options
@click.option("--follow", is_flag=True, help="Keep reading CAPTURE as it grows, because it is still being written.")
@click.option(
    "--idle",
    type=float,
    metavar="SECONDS",
    help=f"With --follow, stop once the file has not grown for this long.  [default: {IDLE_SECONDS:g}]",
)
@click.option("--duration", type=float, metavar="SECONDS", help="Stop a live source after this much signal.")
@click.option(
    "--nyquist",
    is_flag=True,
    help="The sound card records the signal itself, so simulate the device on what it records.",
)
def command(capture: str, output: str, min_snr: float | None, **options: Any) -> None:
    """Recover the signal from CAPTURE into a zarr store.

    CAPTURE is a file of measurements, or - for raw samples on standard input, or soundcard[:NAME]. The settings are
    chosen from the data unless you give them. Look at a capture first with rmpi plot.

    With a live source, Ctrl-C ends the recording and solves what was recorded. A second Ctrl-C stops at once, and
    --resume finishes the work later.
    """
    reading = take_capture_options(options)
    with progress_bar() as progress:
        summary = reconstruct(capture, output, progress=progress, **reading, **options)
    conclude(summary, min_snr)

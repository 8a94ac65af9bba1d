from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.summary import conclude, stream_options
from rmpi_pipeline.stream.replay import replay


@click.command()
@click.argument("store")
@click.option(
    "--device",
    metavar="DEVICE",
    help="Use this other description of the same hardware, such as a calibrated device file.",
)
@stream_options
@click.option("--start", type=float, metavar="SECONDS", help="Replay from this time.")
@click.option("--stop", type=float, metavar="SECONDS", help="Replay up to this time.")
@click.option(
    "--paced",
    is_flag=True,
    help="Go no faster than the original stream did, and save each window as soon as it is solved.",
)
def command(store: str, output: str, min_snr: float | None, **options: Any) -> None:
    """Reconstruct again from the measurements kept in STORE.

    The device and settings are the store's own, except where flags replace them.
    """
    with progress_bar() as progress:
        summary = replay(store, output, progress=progress, **options)
    conclude(summary, min_snr)

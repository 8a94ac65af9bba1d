"""`rmpi pulses`"""

from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.pulses.table import find_pulses, worded


@click.command()
@click.argument("source", metavar="STORE")
@click.option("-o", "--output", required=True, metavar="FILE", help="A .csv table, or an annotated .sigmf-meta.")
@click.option("--window", type=int, metavar="N", help="Samples a spectrogram frame.  [default: 512]")
@click.option("--threshold", "threshold_db", type=float, metavar="DB", help="Over the background.  [default: 16]")
@click.option(
    "--dynamic-range", "dynamic_range_db", type=float, metavar="DB", help="Below a simultaneous pulse.  [default: 26]"
)
@click.option("--min-amplitude", type=float, metavar="LEVEL", help="Leave out weaker pulses.")
@click.option(
    "--min-width", "min_width_s", type=float, metavar="SECONDS", help="Leave out shorter pulses.  [default: window / 4]"
)
@click.option(
    "--max-width", "max_width_s", type=float, metavar="SECONDS", help="Leave out longer ones.  [default: 2^17 samples]"
)
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(**options: Any) -> None:
    """List the arrival time, width, carrier, amplitude and chirp rate of each pulse in a store."""
    with progress_bar() as progress:
        pulses = find_pulses(progress=progress, **{key: value for key, value in options.items() if value is not None})
    click.echo(f"{options['output']}: {len(pulses):,} pulse{'s' * (len(pulses) != 1)}")
    if pulses.passed_over:
        click.echo(worded(pulses.passed_over))

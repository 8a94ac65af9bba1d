"""`rmpi demo`."""

import click

from rmpi_pipeline.cli.text import say_labelled
from rmpi_pipeline.views.demo import demo
from rmpi_pipeline.views.units import snr_text


@click.command("demo")
@click.option(
    "-o", "--output", default="rmpi-demo", show_default=True, metavar="FOLDER", help="Write the files in this folder."
)
@click.option("--seismic", is_flag=True, help="Fill the missing traces of a synthetic shot instead.")
def command(output: str, seismic: bool) -> None:
    """Simulate a radar scene through the Caltech RMPI, reconstruct it and save a picture beside the truth.

    The first run also compiles the kernels, which takes some seconds.
    """
    result = demo(output, seismic=seismic)
    lines = {
        "scene": result.description,
        "true SNR": snr_text(result.snr_db),
        "estimated SNR": snr_text(result.estimated_snr_db, result.estimated_snr_interval_db),
        "speed": f"{float(f'{result.samples_per_second:.3g}'):,.0f} samples computed per second",
        "store": result.store,
        "picture": result.picture,
    }
    say_labelled(lines)

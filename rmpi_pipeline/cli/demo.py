"""`rmpi demo`."""

import click

from rmpi_pipeline.views.demo import demo
from rmpi_pipeline.views.units import si, snr_text


@click.command("demo")
@click.option("-o", "--output", default="rmpi-demo", show_default=True, metavar="FOLDER", help="Where its files go.")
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
        "rate": si(result.samples_per_second, "S/s"),
        "store": result.store,
        "picture": result.picture,
    }
    for name, text in lines.items():
        click.echo(f"{name:15}{text}")

"""`rmpi report`"""

from pathlib import Path
from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.views.report import report
from rmpi_pipeline.views.selection import short_name


@click.command()
@click.argument("stores", nargs=-1, required=True, metavar="STORE...")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write this page.  [default: the store's name as .html, or report.html for several]",
)
@click.option("--title", metavar="TEXT", help="Head the page with this text.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(stores: tuple[str, ...], output: str | None, **options: Any) -> None:
    """Write one self-contained HTML page about one or more stores.

    The page gives a verdict in words, the warnings, a picture, and the command that repeats the run. If STORE is a
    folder of stores, all of them are included.
    """
    stem = Path(short_name(stores[0])).stem if len(stores) == 1 else ""
    with progress_bar(" stores") as progress:
        path = report(stores, output or f"{stem.strip('.') or 'report'}.html", progress=progress, **options)
    click.echo(path)

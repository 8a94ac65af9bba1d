"""`rmpi report`"""

from pathlib import Path
from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.views.report import report
from rmpi_pipeline.views.selection import short_name


@click.command()
@click.argument("stores", nargs=-1, required=True, metavar="STORE...")
@click.option("-o", "--output", metavar="FILE", help="The page.  [default: the store's name as .html, or report.html]")
@click.option("--title", metavar="TEXT", help="The page's heading.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(stores: tuple[str, ...], output: str | None, **options: Any) -> None:
    """Write one self-contained HTML page with the picture, settings, warnings and command of each STORE.

    A folder stands for the stores in it.
    """
    stem = Path(short_name(stores[0])).stem if len(stores) == 1 else ""
    with progress_bar(" stores") as progress:
        path = report(stores, output or f"{stem.strip('.') or 'report'}.html", progress=progress, **options)
    click.echo(path)

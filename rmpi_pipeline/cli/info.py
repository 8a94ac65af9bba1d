"""`rmpi info`"""

import json
from typing import Any

import click

from rmpi_pipeline.cli.capture_options import capture_options, take_capture_options
from rmpi_pipeline.errors import RunError
from rmpi_pipeline.views.facts import as_lines
from rmpi_pipeline.views.info import copy_shipped, info


@click.command()
@click.argument("target", required=False, metavar="[STORE_FILE_OR_NAME]")
@click.option("--json", "as_json", is_flag=True, help="Print the facts as JSON.")
@click.option("--verify", is_flag=True, help="Read a whole store or capture, and exit with 1 if it is damaged.")
@click.option("--copy", metavar="FILE", help="Copy a shipped device or config to this file, so that you can edit it.")
@click.option("--overwrite", is_flag=True, help="With --copy, replace an existing file.")
@click.option("--channels", type=int, metavar="N", help="Read a raw or 1-D capture as this many channels.")
@capture_options
def command(target: str | None, as_json: bool, verify: bool, copy: str | None, overwrite: bool, **options: Any) -> None:
    """Show how a store, a capture, a seismic file, a device file or a config is understood.

    With no argument, list the devices and configs that are shipped with the package. A config is a file of settings.
    """
    if copy is not None:
        if target is None:
            raise click.UsageError("--copy needs the name of a shipped device or config; `rmpi info` lists them")
        click.echo(copy_shipped(target, copy, overwrite=overwrite))
        return
    reading = take_capture_options(options) | {name: value for name, value in options.items() if value is not None}
    facts = info(target, verify=verify, **reading)
    click.echo(json.dumps(facts, indent=2) if as_json else "\n".join(as_lines(facts)))
    if faults := facts.get("faults"):
        raise RunError(f"{target}: is damaged: {faults[0]}" + f", and {len(faults) - 1} more" * (len(faults) > 1))

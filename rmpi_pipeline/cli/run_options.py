"""The options of every command that writes a store."""

from collections.abc import Callable
from typing import Any

import click

_OPTIONS = (
    click.option("--workers", type=int, metavar="N", help="Use this many local cores.  [default: all]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address."),
    click.option("--resume", is_flag=True, help="Finish an interrupted run."),
    click.option("--overwrite", is_flag=True, help="Replace an earlier result."),
)


def run_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command

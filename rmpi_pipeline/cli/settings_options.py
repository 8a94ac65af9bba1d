"""The flags that override a config. Each is named after its field of `Settings`, and is None when not given."""

from collections.abc import Callable
from typing import Any

import click

_OPTIONS = (
    click.option("--config", metavar="FILE|NAME", help="A recipe: a TOML file, or fast, default, best, ..."),
    click.option("--solver", metavar="NAME", help="falling (default), nesta, cgist, fista, gpsr-bb, pgcg, ..."),
    click.option("--dictionary", metavar="NAME", help="gabor, impulses, total-variation, ... [default: chosen]"),
    click.option("--atom", "--window", "atom", type=int, metavar="N", help="Gabor atom length. [default: tuned]"),
    click.option("--neighbourhood", metavar="NAME", help="narrow, wide or lasting. [default: tuned]"),
    click.option("--threshold", type=float, help="Last threshold, in multiples of the interference. [default: tuned]"),
    click.option("--noise", type=float, help="Standard deviation of a measurement's noise. [default: estimated]"),
    click.option("--latency", type=float, metavar="SECONDS", help="Bound on the delay from measurement to output."),
    click.option("--precision", metavar="NAME", help="single (default, compiled) or double (NumPy, slow)."),
    click.option("--max-iterations", type=int, metavar="N", help="Limit for one window."),
    click.option("--form", metavar="NAME", help="analysis or synthesis, for the l1 solvers."),
    click.option("--reweightings", type=int, metavar="N", help="Rounds of reweighting, for the l1 solvers."),
)


def settings_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command

"""The flags that override a config. Each is named after its field of `Settings`, and is None when not given."""

from collections.abc import Callable
from typing import Any

import click

_OPTIONS = (
    click.option(
        "--config",
        metavar="FILE|NAME",
        help="Take settings from this TOML file or shipped name, such as fast, default or best. Other flags "
        "override it.",
    ),
    click.option(
        "--solver",
        metavar="NAME",
        help="Use this solver: nesta, cgist, fista, gpsr-bb, pgcg and so on.  "
        "[default: falling, which is iterative shrinkage with a falling threshold]",
    ),
    click.option(
        "--dictionary",
        metavar="NAME",
        help="Take the signal to be sparse in this dictionary: gabor, impulses, total-variation and so on.  "
        "[default: chosen from the data]",
    ),
    click.option(
        "--atom",
        "--window",
        "atom",
        type=int,
        metavar="N",
        help="Use Gabor atoms of this many samples, like the FFT length of a spectrogram.  "
        "[default: chosen from the data]",
    ),
    click.option(
        "--neighbourhood",
        metavar="NAME",
        help="Keep or drop each Gabor coefficient by the energy in the next bins (narrow), two bins each way "
        "(wide), or the times around it too (lasting).  [default: chosen from the data]",
    ),
    click.option(
        "--threshold",
        type=float,
        help="End the shrinkage at this multiple of the energy of the local noise and aliasing. A higher value "
        "gives a sparser result.  [default: chosen from the data]",
    ),
    click.option(
        "--noise",
        type=float,
        help="Each measurement has noise of this standard deviation, in the capture's units.  [default: estimated]",
    ),
    click.option(
        "--latency",
        type=float,
        metavar="SECONDS",
        help="Keep the delay from a measurement to its output under this, by solving shorter windows.",
    ),
    click.option(
        "--precision",
        metavar="NAME",
        help="Compute in single precision, or in double, which is much slower.  [default: single]",
    ),
    click.option(
        "--max-iterations",
        type=int,
        metavar="N",
        help="Stop solving a window of the signal after this many iterations.",
    ),
    click.option(
        "--form", metavar="NAME", help="Pose the l1 problem in analysis or synthesis form, for solvers such as nesta."
    ),
    click.option(
        "--reweightings",
        type=int,
        metavar="N",
        help="Reweight the l1 penalty this many times, for solvers such as nesta.",
    ),
)


def settings_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command

"""`rmpi interpolate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from rmpi_pipeline.cli.main import tell
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.run_options import run_options
from rmpi_pipeline.cli.text import say, say_labelled, table_lines
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.seismic.settings import METHODS, SOLVERS, STATICS
from rmpi_pipeline.views.facts import WIDTH
from rmpi_pipeline.views.units import counted

WORST_GATHERS = 10
LISTED_SUSPECTS = 20  # of each kind
_NOTES = {"copied": " (nothing to fill: copied through)", "kept": " (already finished)"}


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "-o",
    "--output",
    required=True,
    help="Write this .sgy, .su, .npy or .zarr. For several inputs, give a folder or a pattern such as "
    "'out/{name}.zarr'.",
)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="auto",
    show_default=True,
    help="Fill the traces by this method. auto blends several.",
)
@click.option(
    "--solver", type=click.Choice(SOLVERS), help="Use this solver for the curvelet, fk, wavelet or slices method."
)
@click.option(
    "--missing", metavar="LIST", help="Replace these traces too, counted from 0 in file order, as in 3,10-14."
)
@click.option(
    "--gather",
    metavar="KEYS",
    help="Split the file into gathers by these trace header keys. A key is a name such as ffid or a byte such "
    "as 9; none keeps the file whole.",
)
@click.option(
    "--grid",
    metavar="KEYS",
    help="Place each trace in its gather by these header keys, such as offset or 189,193; none uses the order "
    "in the file.",
)
@click.option(
    "--onto",
    metavar="GRID",
    help="Regularise traces from their true coordinates onto this grid. Each axis is KEY=STEP or "
    "KEY=FIRST:LAST:STEP, as in offset=25 or mx=0:900:25,my=25.",
)
@click.option("--origin", metavar="X,Y", help="Put the origin of the --onto grid here, in the file's coordinates.")
@click.option(
    "--rotation",
    type=float,
    metavar="DEGREES",
    help="Turn the --onto grid by this angle, anticlockwise from the file's x axis.",
)
@click.option("--axes", type=int, metavar="N", help="Treat this many of an array's axes as spatial, up to 4.")
@click.option("--by-line", is_flag=True, help="Treat each line of a volume as a 2-D gather.")
@click.option(
    "--upsample",
    default="1",
    metavar="N",
    help="Divide the trace spacing by N. In 3-D, N,M gives one factor for lines and one for traces.",
)
@click.option(
    "--reach",
    type=int,
    metavar="N",
    help="Fill only traces that lie within N traces of a live one.  [default: 64; fewer in 3-D and up]",
)
@click.option("--denoise", is_flag=True, help="Also replace each live trace with its coherent part.")
@click.option("--repair", is_flag=True, help="Replace live traces that are spiky, noisy, dead or reversed.")
@click.option(
    "--statics",
    type=click.Choice(STATICS),
    default="residual",
    show_default=True,
    help="Take these static shifts off while filling. residual finds them from the data, and header also uses "
    "bytes 99-104.",
)
@click.option(
    "--velocity",
    metavar="V",
    help="Correct for moveout with this RMS velocity, as in 1800, or with SECONDS:VELOCITY pairs, as in "
    "0:1500,2.5:3100.",
)
@click.option(
    "--sample-interval-ms", type=float, metavar="MS", help="Use this sample interval for an input that states none."
)
@click.option(
    "--sample-format",
    metavar="NAME",
    help="Read SEG-Y samples in this format, whatever the header says: ibm, ieee, int16, uint8 and so on.",
)
@click.option("--list-gathers", is_flag=True, help="Print every gather's estimate, and every suspect trace.")
@run_options
def command(inputs: tuple[str, ...], output: str, list_gathers: bool, **options: Any) -> int:
    """Fill the missing traces of SEG-Y, SU, .npy or zarr inputs.

    A trace is missing if it is flagged dead, all zero, NaN, listed with --missing, or absent from the header grid.
    """
    from rmpi_pipeline.seismic.interpolate import interpolate

    with progress_bar("%") as bar:
        results = interpolate(
            list(inputs), output, progress=lambda done, total: bar(int(100 * done / (total or 1)), 100), **options
        )
    errors = [result.error for result in results if result.error]
    if errors and len(results) == 1:
        raise errors[0]
    if len(results) == 1:
        _print_one(results[0])
    else:
        _print_batch(results)
    for result in results:
        if len(result.gathers) > 1 and result.filled:
            _print_gathers(result, list_gathers)
        if result.suspects:
            _print_suspects(result, options, list_gathers)
    for error in errors:
        tell("error", error)
    return 0 if not errors else 2 if all(isinstance(error, InputError) for error in errors) else 1


def _print_one(result: Any) -> None:
    lines = {
        "input": result.source,
        "output": result.output,
        "geometry": result.geometry,
        "filled": f"{result.filled:,} of {counted(result.traces, 'trace')}{_NOTES.get(result.outcome, '')}",
    }
    raw, gained = _estimates(result)
    if result.estimated_snr_db is not None:
        lines["estimated SNR"] = f"{raw} on the filled traces"
    elif result.outcome == "filled":
        lines["estimated SNR"] = "not estimated"
    if result.estimated_gained_snr_db is not None:
        lines["after gain"] = f"{gained} once an AGC lets weak events count too"
    say_labelled(lines | {"run time": f"{result.seconds:.1f} s"})


def _print_batch(results: Sequence[Any]) -> None:
    """The geometry and the output are of any length, so they go under each row of numbers."""
    rows = [
        (Path(r.source).name[-30:], "-" if r.error else f"{r.filled:,}", *_estimates(r), f"{r.seconds:.1f} s")
        for r in results
    ]
    heading, *lines = table_lines(("input", "filled", "estimated SNR", "after gain", "run time"), rows, left=[0])
    click.echo(heading)
    for line, result in zip(lines, results, strict=True):
        click.echo(line)
        for note in ["failed"] if result.error else [result.geometry + _NOTES.get(result.outcome, ""), result.output]:
            say(note, "  ")


def _estimates(result: Any) -> list[str]:
    return [
        "-" if value is None else f"{value:.1f} dB"
        for value in (result.estimated_snr_db, result.estimated_gained_snr_db)
    ]


def _print_suspects(result: Any, options: dict[str, Any], every: bool) -> None:
    fate = "left out of the fit" + " and copied as they are; --repair replaces them" * (not options["onto"])
    fate = "replaced" if options["repair"] or options["denoise"] else fate
    click.echo()
    say(f"{result.source}: suspect traces, counted from 0, were {fate}")
    for kind in sorted(set(result.suspects.values())):
        traces = [str(trace) for trace, fault in result.suspects.items() if fault == kind]
        unlisted = 0 if every else max(len(traces) - LISTED_SUSPECTS, 0)
        more = f" and {unlisted} more; --list-gathers prints all" * bool(unlisted)
        listed = traces[: len(traces) - unlisted]
        # Commas alone, as --missing takes them. Only a list too long for one line has spaces, at which it wraps.
        step = (WIDTH - 14) // (len(traces[-1]) + 1)
        say(", ".join(",".join(listed[at : at + step]) for at in range(0, len(listed), step)) + more, f"  {kind}: ")


def _print_gathers(result: Any, every: bool) -> None:
    gathers = [gather for gather in result.gathers if every or gather.filled]
    title = result.source
    if len(gathers) > WORST_GATHERS and not every:
        title += f": the {WORST_GATHERS} worst of {len(gathers)} gathers; --list-gathers prints all"
        gathers = sorted(gathers, key=lambda gather: gather.estimated_snr_db or 0)[:WORST_GATHERS]
    click.echo()
    say(title)
    rows = [(gather.label, gather.traces, gather.filled, *_estimates(gather)) for gather in gathers]
    click.echo("\n".join(table_lines(("gather", "traces", "filled", "estimated SNR", "after gain"), rows, left=[0])))

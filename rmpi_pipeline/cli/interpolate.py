"""`rmpi interpolate`."""

from collections.abc import Sequence
from typing import Any

import click

from rmpi_pipeline.cli.main import tell
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.run_options import run_options
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.seismic.settings import METHODS, SOLVERS, STATICS

WORST_GATHERS = 10
LISTED_SUSPECTS = 20  # of each kind


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-o", "--output", required=True, help="A .sgy, .su, .npy or .zarr; a folder; or 'out/{name}.zarr'.")
@click.option("--method", type=click.Choice(METHODS), default="auto", show_default=True, help="auto blends several.")
@click.option("--solver", type=click.Choice(SOLVERS), help="For the curvelet, fk, wavelet and slices methods.")
@click.option("--missing", metavar="LIST", help="More traces to replace, counted from 0 in file order: 3,10-14.")
@click.option("--gather", metavar="KEYS", help="Header keys that split the file into gathers: ffid, 9, none.")
@click.option("--grid", metavar="KEYS", help="Keys that place a trace in its gather: offset, 189,193, none.")
@click.option("--onto", metavar="GRID", help="Predict a grid from true positions: offset=25, mx=0:900:25,my=25,...")
@click.option("--origin", metavar="X,Y", help="Of the frame of --onto, in the file's coordinates.")
@click.option("--rotation", type=float, metavar="DEGREES", help="Of that frame, anticlockwise from the file's x axis.")
@click.option("--axes", type=int, metavar="N", help="How many of an array's axes are spatial, up to 4.")
@click.option("--by-line", is_flag=True, help="Treat each line of a volume as a 2-D gather.")
@click.option("--upsample", default="1", metavar="N", help="Divide the trace spacing by N; N,M for lines and traces.")
@click.option("--reach", type=int, metavar="N", help="Fill no further from a live trace.  [default: 64; fewer in 3-D]")
@click.option("--denoise", is_flag=True, help="Replace live traces too, by their coherent part.")
@click.option("--repair", is_flag=True, help="Replace live traces that are spiky, noisy, dead or reversed.")
@click.option(
    "--statics",
    type=click.Choice(STATICS),
    default="residual",
    show_default=True,
    help="Shifts to take off while filling; header adds those of bytes 99-104.",
)
@click.option("--velocity", metavar="V", help="RMS velocity for moveout: 1800, or by seconds, 0:1500,2.5:3100.")
@click.option("--sample-interval-ms", type=float, metavar="MS", help="For an input that gives none.")
@click.option("--sample-format", metavar="NAME", help="What SEG-Y samples really are: ibm, ieee, int16, uint8, ...")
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
    rows = [(r.source, r.geometry, r.filled, *_estimates(r), f"{r.seconds:.1f} s", _ending(r)) for r in results]
    _print_table(("input", "geometry", "filled", "estimated SNR", "after gain", "time", "output"), rows)
    for result in results:
        if len(result.gathers) > 1 and result.filled:
            _print_gathers(result, list_gathers)
        if result.suspects:
            _print_suspects(result, options, list_gathers)
    for error in errors:
        tell("error", error)
    return 0 if not errors else 2 if all(isinstance(error, InputError) for error in errors) else 1


def _ending(result: Any) -> str:
    notes = {"copied": " (nothing to fill: copied through)", "kept": " (already finished)"}
    return "failed" if result.error else result.output + notes.get(result.outcome, "")


def _estimates(result: Any) -> list[str]:
    return [
        "-" if value is None else f"{value:.1f} dB"
        for value in (result.estimated_snr_db, result.estimated_gained_snr_db)
    ]


def _print_suspects(result: Any, options: dict[str, Any], every: bool) -> None:
    fate = "left out of the fit" + " and copied as they are; --repair replaces them" * (not options["onto"])
    fate = "replaced" if options["repair"] or options["denoise"] else fate
    click.echo(f"\n{result.source}: suspect traces, counted from 0, were {fate}")
    for kind in sorted(set(result.suspects.values())):
        traces = [str(trace) for trace, fault in result.suspects.items() if fault == kind]
        unlisted = 0 if every else max(len(traces) - LISTED_SUSPECTS, 0)
        more = f" and {unlisted} more; --list-gathers prints all" * bool(unlisted)
        click.echo(f"  {kind}: {','.join(traces[: len(traces) - unlisted])}{more}")


def _print_gathers(result: Any, every: bool) -> None:
    gathers = [gather for gather in result.gathers if every or gather.filled]
    title = result.source
    if len(gathers) > WORST_GATHERS and not every:
        title += f": the {WORST_GATHERS} worst of {len(gathers)} gathers; --list-gathers prints all"
        gathers = sorted(gathers, key=lambda gather: gather.estimated_snr_db or 0)[:WORST_GATHERS]
    click.echo(f"\n{title}")
    rows = [(gather.label, gather.traces, gather.filled, *_estimates(gather)) for gather in gathers]
    _print_table(("gather", "traces", "filled", "estimated SNR", "after gain"), rows)


def _print_table(titles: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    widths = [max(len(str(cell)) for cell in column) for column in zip(titles, *rows, strict=True)]
    for row in (titles, *rows):
        click.echo("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())

"""`rmpi pulses`"""

import math
from collections.abc import Sequence
from typing import Any

import click

from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.cli.text import say, say_of, table_lines
from rmpi_pipeline.hardware.simulation.signals import Pulse
from rmpi_pipeline.pulses.table import find_pulses, worded
from rmpi_pipeline.views.units import counted, unit_for


@click.command()
@click.argument("source", metavar="STORE")
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    help="Write a .csv table, or a .sigmf-meta recording of the signal with an annotation for each pulse.",
)
@click.option(
    "--window",
    type=int,
    metavar="N",
    help="Search a spectrogram whose FFT has this many samples. Shorten it for short pulses.  [default: 512]",
)
@click.option(
    "--threshold",
    "threshold_db",
    type=float,
    metavar="DB",
    help="A pulse must stand this far above the spectrogram's background.  [default: 16]",
)
@click.option(
    "--dynamic-range",
    "dynamic_range_db",
    type=float,
    metavar="DB",
    help="A pulse may be this much weaker than another at the same time.  [default: 26]",
)
@click.option(
    "--min-amplitude", type=float, metavar="LEVEL", help="Leave out pulses weaker than this, in the signal's units."
)
@click.option(
    "--min-width",
    "min_width_s",
    type=float,
    metavar="SECONDS",
    help="Leave out pulses shorter than this.  [default: a quarter of --window]",
)
@click.option(
    "--max-width",
    "max_width_s",
    type=float,
    metavar="SECONDS",
    help="Leave out pulses longer than this.  [default: 131,072 samples]",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing output.")
def command(**options: Any) -> None:
    """List the arrival time, width, carrier, amplitude and chirp rate of each pulse in STORE.

    The table is printed, unless -o names a file for it.
    """
    with progress_bar() as progress:
        pulses = find_pulses(progress=progress, **{key: value for key, value in options.items() if value is not None})
    if options["output"] is None and pulses:
        click.echo("\n".join(_table(pulses)))
    say_of(options["output"] or options["source"], counted(len(pulses), "pulse"))
    if pulses.passed_over:
        say(worded(pulses.passed_over))


def _table(pulses: Sequence[Pulse]) -> list[str]:
    """Each column has one unit. Times have the decimals that give the shortest pulse's width to four digits."""
    shortest = min(pulse.width_s for pulse in pulses)
    seconds, time = unit_for(max(1e-6, *(pulse.width_s for pulse in pulses)), "s")
    hertz, frequency = unit_for(max(abs(pulse.carrier_hz) for pulse in pulses), "Hz")
    swept, sweep = unit_for(max(1.0, *(abs(pulse.chirp_hz_per_s) * seconds for pulse in pulses)), "Hz")
    decimals = max(0, 3 - math.floor(math.log10(shortest / seconds)))
    titles = f"start ({time})", f"width ({time})", f"carrier ({frequency})", "amplitude", f"chirp ({sweep}/{time})"
    rows = [
        (
            f"{pulse.start_s / seconds:.{decimals}f}",
            f"{pulse.width_s / seconds:.{decimals}f}",
            f"{pulse.carrier_hz / hertz:.6f}",
            f"{pulse.amplitude:#.4g}",
            f"{pulse.chirp_hz_per_s * seconds / swept:z.3f}",
        )
        for pulse in pulses
    ]
    return table_lines([title.replace("\N{MICRO SIGN}", "u") for title in titles], rows)

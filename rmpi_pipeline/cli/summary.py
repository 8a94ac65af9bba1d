"""The closing summary of a reconstruction, and the flags that `reconstruct` and `replay` share."""

from collections.abc import Callable
from typing import Any

import click

from rmpi_pipeline.cli.run_options import run_options
from rmpi_pipeline.cli.settings_options import settings_options
from rmpi_pipeline.stream.summary import Summary
from rmpi_pipeline.views.units import si, snr_text


def stream_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option("--min-snr", type=float, metavar="DB", help="Exit with 1 if the estimated SNR is below this."),
        click.option(
            "--no-measurements",
            "keep_measurements",
            flag_value=False,
            default=True,
            help="Leave the raw measurements out of the store, which then cannot be replayed.",
        ),
        run_options,
        settings_options,
        click.option("-o", "--output", required=True, metavar="STORE", help="The zarr store: a path or a URL."),
    ):
        command = option(command)
    return command


def conclude(summary: Summary, min_snr: float | None) -> None:
    resumed = f", resumed from sample {summary.resumed_from:,}" if summary.resumed_from else ""
    gaps = f" ({summary.gaps:,} gap{'s' * (summary.gaps > 1)})" if summary.gaps else ""
    size, rate = (
        {"samples": f"{summary.samples:,} at {si(summary.sample_rate, 'Hz')}"},
        si(summary.samples_per_second, "S/s"),
    )
    if summary.frames:
        each = summary.samples // summary.frames
        size, rate = (
            {"frames": f"{summary.frames:,} of {each:,} samples"},
            f"{summary.samples_per_second / each:.3g} frames/s",
        )
    lines = {
        "store": summary.output,
        **size,
        "rate": f"{rate} over {summary.seconds:.2f} s{resumed}",
        "dictionary": ", ".join(name + f" ({share:.0%})" * (share < 1) for name, share in summary.dictionaries.items())
        or "none",
        "estimated SNR": snr_text(summary.estimated_snr_db, summary.estimated_snr_interval_db),
        "noise level": "unknown" if summary.noise_level is None else f"{summary.noise_level:.3g}",
        "measurements": f"{summary.missing:,} missing{gaps}, {summary.clipped:,} clipped",
        **summary.findings,
    }
    for name, text in lines.items():
        click.echo(f"{name:15}{text}")
    if min_snr is not None:
        summary.require_snr(min_snr)

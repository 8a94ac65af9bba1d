"""The closing summary of a reconstruction, and the flags that `reconstruct` and `replay` share."""

from collections.abc import Callable
from typing import Any

import click

from rmpi_pipeline.cli.run_options import run_options
from rmpi_pipeline.cli.settings_options import settings_options
from rmpi_pipeline.cli.text import run_time, say_labelled
from rmpi_pipeline.stream.summary import Summary
from rmpi_pipeline.views.units import counted, si, snr_text


def stream_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in (
        click.option(
            "--min-snr",
            type=float,
            metavar="DB",
            help="Exit with status 1 if the estimated SNR is below this, or cannot be estimated.",
        ),
        click.option(
            "--no-measurements",
            "keep_measurements",
            flag_value=False,
            default=True,
            help="Leave the raw measurements out of the store, which then cannot be replayed.",
        ),
        run_options,
        settings_options,
        click.option(
            "-o",
            "--output",
            required=True,
            metavar="STORE",
            help="Write the zarr store at this path or URL, such as out.zarr.",
        ),
    ):
        command = option(command)
    return command


def conclude(summary: Summary, min_snr: float | None) -> None:
    gaps = f" ({counted(summary.gaps, 'gap')})" if summary.gaps else ""
    each, computed = summary.samples // (summary.frames or summary.samples or 1), summary.samples - summary.resumed_from
    if summary.frames:
        size = {"frames": f"{summary.frames:,} of {each:,} samples each"}
        timing = run_time(summary.seconds, computed / each, "frames")
    else:
        size = {"samples": f"{summary.samples:,} at {si(summary.sample_rate, 'Hz')}"}
        timing = run_time(summary.seconds, computed, "samples")
    used = (name + f" ({share:.0%})" * (share < 1) for name, share in summary.dictionaries.items())
    noise = summary.noise_level
    say_labelled(
        {
            "store": summary.output,
            **size,
            "estimated SNR": snr_text(summary.estimated_snr_db, summary.estimated_snr_interval_db),
            "noise level": "unknown" if noise is None else f"{noise:.3g} RMS per measurement, in the capture's units",
            "measurements": f"{summary.missing:,} missing{gaps}, {summary.clipped:,} clipped",
            "dictionary": ", ".join(used) or "none",
            **summary.findings,
            **({"this run": f"resumed from sample {summary.resumed_from:,}"} if summary.resumed_from else {}),
            "run time": timing,
        }
    )
    if min_snr is not None:
        summary.require_snr(min_snr)

"""Recording a capture from a sound card."""

import contextlib
import itertools
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmpi_pipeline.atomic import check_output
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.devices import DeviceLike, describe, load_device
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.stream import feeds
from rmpi_pipeline.stream.counts import CaptureCounts
from rmpi_pipeline.stream.job import Progress
from rmpi_pipeline.stream.recorder import COMMIT_SECONDS


@dataclass(frozen=True, kw_only=True)
class Recording:
    capture: Path
    rows: int  # gaps included
    seconds: float
    gaps: int
    missing: int
    clipped: int


def record(
    output: Location,
    *,
    device: DeviceLike,
    card: str | None = None,
    duration: float | None = None,
    nyquist: bool = False,
    columns: str | Sequence[str | int] | None = None,
    iq: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    stop: threading.Event | None = None,
) -> Recording:
    """Saves a sound card's input as a SigMF capture that carries its device, and can be followed as it grows.

    output: the .sigmf-meta file to write.
    device: a device file or a profile's name.
    card: part of the input's name, or its number.
    duration: in seconds. Without it the recording runs until Ctrl-C, or until the event `stop` is set.
    nyquist: the card samples the signal itself, and the device is simulated. Otherwise the card is the device's ADC.
    columns: which of the card's inputs to use, counted from 1.
    iq: those inputs are pairs of I and Q.
    overwrite: replace the output if it exists.
    """
    check_output(output, overwrite)
    loaded, report = load_device(device), progress or (lambda done, total: None)
    rows = feeds.rows_in(duration, loaded)
    feed = feeds.soundcard_feed(
        "soundcard" if card is None else f"soundcard:{card}", loaded, rows, nyquist, columns, iq
    )
    row_rate, clipping = loaded.row_rate, Clipping(feed.clip_levels, loaded.full_scale)
    counts, flushed_at = CaptureCounts(clipping), time.monotonic()
    with feeds.stop_requests(stop) as should_stop, contextlib.closing(feed.blocks(should_stop)) as blocks:
        first = feeds.first_rows(feed, blocks)
        with SigmfWriter(
            output,
            width=loaded.width,
            datatype="cf32_le" if iq else "rf32_le",
            sample_rate=row_rate,
            device=describe(loaded),
            overwrite=overwrite,
            live=True,
        ) as writer:
            for block in filter(len, itertools.chain([first], blocks)):
                counts.add(block)
                lost = np.isnan(block).all(axis=1)
                for run in np.split(block, np.flatnonzero(np.diff(lost)) + 1):
                    if np.isnan(run[0]).all():
                        writer.mark_gap(len(run))
                    else:
                        writer.append(run)
                if time.monotonic() - flushed_at > COMMIT_SECONDS:
                    writer.flush()
                    flushed_at = time.monotonic()
                report(counts.rows * loaded.block_size, rows and rows * loaded.block_size)
    return Recording(
        capture=writer.path,
        rows=counts.rows,
        seconds=counts.rows / row_rate,
        gaps=len(counts.gaps),
        missing=counts.missing,
        clipped=counts.clipped,
    )

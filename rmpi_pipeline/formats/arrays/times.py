"""Time that is saved with an array, as one of its columns or as a vector beside it. It is never a channel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.arrange import find_columns
from rmpi_pipeline.formats.arrays.memory import MOST_CHANNELS
from rmpi_pipeline.formats.axis import Axis, UnevenAxis, rises_evenly, since_epoch
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.derived import Derived, levels_of_columns
from rmpi_pipeline.formats.headings import Column
from rmpi_pipeline.formats.spans import Span, SpannedCapture

HEAD_ROWS = 4096
_ROWS_PER_READ = 2**16
_ROWS_TO_PROVE_UNEVEN_TIME = 200


class _Timed(Derived, SpannedCapture):
    """The source's `channels`, with gaps where `times(start, stop)` skips."""

    def __init__(
        self,
        source: Capture,
        channels: list[int] | None,
        times: Callable[[int, int], np.ndarray],
        column: Column,
        options: Options,
    ) -> None:
        super().__init__(source)
        self.channels, self.time_name = channels, column.name
        if channels:
            self.width, self.clip_levels = len(channels), levels_of_columns(source, channels)
            self.names, self.units = (each and [each[i] for i in channels] for each in (source.names, source.units))
        self.place_around([], source.rows)
        if options.interleaved and self.width == 1 < (options.channels or 1):
            return  # These are the instants of single values, which a mask spaces unevenly on purpose.
        head = times(0, HEAD_ROWS).real.astype(float)
        try:
            with np.errstate(all="ignore"):
                axis = Axis(since_epoch(column, head[0]), head, source.label, "row")
                for start in range(0, source.rows, _ROWS_PER_READ):
                    block = times(start, start + _ROWS_PER_READ).real.astype(float)
                    axis.follow(np.where(np.isfinite(block), block, np.nan), np.arange(len(block)) + start)
        except UnevenAxis as error:
            warn(f"{source.label}: {error.cause}; the rows are taken as evenly spaced, so check that they are")
            return
        self.place_around(axis.jumps, source.rows)
        self.warn_of_gaps("time or index")
        # Whole numbers with no unit may as well count samples.
        if not self.sample_rate and (axis.column.unit or (head % 1).any()):
            self.sample_rate = axis.rate()

    def _read_span(self, span: Span, skip: int, rows: int) -> np.ndarray:
        block = self.source.read(span.offset + skip, span.offset + skip + rows)
        return np.ascontiguousarray(block[:, self.channels]) if self.channels else block

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "time_column" if self.channels else "time_vector": self.time_name}


def with_time_vector(capture: Capture, times: Capture, column: Column, options: Options) -> Capture:
    return _Timed(capture, None, lambda start, stop: times.read(start, stop)[:, 0], column, options)


def with_time_column(capture: Capture, options: Options) -> Capture:
    """Leaves out the columns that are time. With `--columns` they stay, since an array's positions count them."""
    if options.time_column == "none" or capture.width < 2 or not capture.rows:
        return capture
    if options.time_column:
        axes = find_columns([options.time_column], capture.names, capture.width, capture.label)[:1]
    elif capture.width > MOST_CHANNELS or (options.interleaved and capture.width == options.channels):
        return capture  # One ADC fills such rows, and the sums of a slow signal may well rise.
    elif not (axes := _rising_columns(capture.read(0, HEAD_ROWS))):
        return capture
    if options.columns and {*axes} & {*find_columns(options.columns, capture.names, capture.width, capture.label)}:
        raise InputError(
            f"{capture.label}: column {axes[0] + 1} is time, as it always rises; leave it out of --columns, "
            "or pass --time-column none if it is a channel"
        )
    channels = None if options.columns else [index for index in range(capture.width) if index not in axes]
    column = Column(axes[0], capture.names[axes[0]] if capture.names else f"column {axes[0] + 1}", "", 1.0, False)
    return _Timed(capture, channels, lambda start, stop: capture.read(start, stop)[:, axes[0]], column, options)


def _rising_columns(head: np.ndarray) -> list[int]:
    """None rise in a sound capture, unless the signal is a ramp, which leaves no column that rises and falls."""
    with np.errstate(all="ignore"):
        steps = np.diff(head.real, axis=0)
        if not ((steps > 0).any(axis=0) & (steps < 0).any(axis=0)).any():
            return []
        rising = np.flatnonzero((steps >= 0).all(axis=0))
        axes = [int(index) for index in rising if rises_evenly(head[:, index])]
    is_uneven_time = len(head) >= _ROWS_TO_PROVE_UNEVEN_TIME and (steps[:, 0] > 0).all()
    return axes or [0] * bool(is_uneven_time)

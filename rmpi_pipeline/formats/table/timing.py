"""Which columns of a table tell time, and what they show once every row has passed."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import warn
from rmpi_pipeline.formats.axis import Axis, UnevenAxis, choose_axes, since_epoch
from rmpi_pipeline.formats.base import Options
from rmpi_pipeline.formats.table.cells import counted_from
from rmpi_pipeline.formats.table.layout import Layout
from rmpi_pipeline.formats.table.rows import Rows, parse_rows

_FLAG_COLUMN = "TRIGGER"  # of a logic analyser


class Timing:
    """`axis` is a column of numbers, which must advance evenly. `clock` is one of dates or times of day.

    A clock is often the computer's and not the ADC's, so one that is uneven is only warned of.
    """

    def __init__(self, lines: list[str], layout: Layout, options: Options, path: Path) -> None:
        self.path, self.doubt = path, ""
        is_clock_named = bool(layout.clock and layout.clock.name == options.time_column)
        if options.time_column and not is_clock_named:
            layout = replace(layout, clock=None)
        options = replace(options, time_column=None) if is_clock_named else options
        columns, head = list(layout.columns), parse_rows(lines, 1, layout, path).values
        epochs = {position: head[0, position].real for position in range(len(columns)) if _is_epoch(head[:, position])}
        exact = [
            counted_from(since_epoch(column, epochs[position]), epochs[position]) if position in epochs else column
            for position, column in enumerate(columns)
        ]
        if epochs:
            head = parse_rows(lines, 1, replace(layout, columns=tuple(exact)), path).values
        axes = choose_axes(exact, head, options, path)
        self.position = axes[0] if axes else 0
        self.axis = None
        if axes:
            columns[self.position] = exact[self.position]
            self.axis = Axis(exact[self.position], head[:, self.position], path)
        self.channels = [
            position
            for position, column in enumerate(columns)
            if position not in axes and not (column.parse and column.name.upper() == _FLAG_COLUMN)
        ]
        if self.axis and self.axis.is_time:
            layout = replace(layout, clock=None)
        self.clock = Axis(layout.clock, head[:, -1], path) if layout.clock else None
        self.layout = replace(layout, columns=tuple(columns))

    def follow(self, rows: Rows, rows_before: int, filled: int, parts: int) -> None:
        """Takes a piece whose first `filled` rows end with its last measurement."""
        values, lines = rows.values[:filled], rows.lines[:filled]
        if self.axis:
            self.axis.follow(values[:, self.position], lines, parts)
        try:
            if self.clock and self.clock.rows != rows_before:
                raise UnevenAxis("", f"line {lines[0] - 1}: the time is missing")
            if self.clock:
                self.clock.follow(values[:, -1], lines, parts)
        except UnevenAxis as error:
            self.clock, self.doubt = None, error.cause

    def conclude(self) -> tuple[Axis | None, float | None]:
        """The column to believe about lost rows, and the sample rate."""
        stated = self.layout.stated_rate
        if self.doubt and not self.axis:
            warn(
                f"{self.path}: {self.doubt}, so its times cannot show lost rows; the rows are taken as evenly spaced, "
                "and --time-column none says so without a warning"
            )
        rate = self.clock.rate() if self.clock else None
        if self.clock and (not stated or math.isclose(rate or 0, stated, rel_tol=0.01)):
            return self.axis if self.axis and self.axis.jumps else self.clock, stated or rate
        return self.axis, (self.axis and self.axis.rate()) or stated


def _is_epoch(values: np.ndarray) -> bool:
    """Whether a column's numbers are too large beside their changes to be measurements."""
    values = values.real
    return len(values) > 1 and values[0] >= 1e9 and bool(abs(values - values[0]).max() < 1e-3 * values[0])

"""Time and index columns: which they are, the rate they give, and the rows they show to be lost."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrange import find_columns
from rmpi_pipeline.formats.base import Options
from rmpi_pipeline.formats.headings import Column
from rmpi_pipeline.formats.limits import MAX_LOST_ROWS

# Headings only settle close calls: a column that rises in even steps is an axis in any language.
_TIME = re.compile(
    r"t|x-axis|(time|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|시간)(\b.*|stamp)?", re.IGNORECASE
)
_INDEX = re.compile(r"index|idx|sequence|samples?|nr|no\.?|#", re.IGNORECASE)
_ANALYSER_COUNTS = ("sample in window", "sample in buffer")  # The first starts again at each trigger.
_CHANNEL = re.compile(r"(c|ch|chan|channel|kanal|adc)[ _]?(\d+|[a-h])", re.IGNORECASE)
_JITTER = 0.3  # of a step
_ROWS_TO_PROVE_A_RAMP = 12  # Noise rises this many times running about once in 10^9 tries.
_IGNORE = "to take the rows as they stand, pass --time-column none and pick the channels with --columns"
_EPOCH_UNITS = (1.0, 1e-3, 1e-6, 1e-9)


class UnevenAxis(InputError):
    """An axis does not advance by whole steps. `cause` says where."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


def choose_axes(columns: Sequence[Column], head: np.ndarray, options: Options, path: Path) -> list[int]:
    """Which columns are not measurements, given their first rows. The one that tells time best comes first."""
    wanted = options.time_column
    if wanted == "none":
        return []
    if wanted is not None:
        return find_columns([wanted], [column.name for column in columns], len(columns), path)
    if len(columns) == 1:
        return []
    axes = []
    for position, column in enumerate(columns):
        values = head[:, position].real
        values = values[np.isfinite(values)]
        is_long = len(values) >= _ROWS_TO_PROVE_A_RAMP
        rises = len(values) > 2 and values[-1] > values[0] and np.diff(values).min() >= 0
        if _tells_time(column) or column.name.lower() in _ANALYSER_COUNTS or (_INDEX.fullmatch(column.name) and rises):
            axes.append(position)
        elif column.unit or _CHANNEL.fullmatch(column.name) or not rises:
            continue
        elif _step(values) and (is_long or position == 0):
            if not column.name and not options.columns and options.channels == len(columns):
                raise _doubt(path, position, "rises in even steps, yet the device needs every column")
            axes.append(position)
        elif position == 0 and is_long and np.diff(values).min() > 0:
            raise _doubt(path, position, "always rises, but in uneven steps")

    def rank(position: int) -> tuple[bool, ...]:
        column = columns[position]
        return not _tells_time(column), _is_whole(head[:, position]), column.name.lower() != _ANALYSER_COUNTS[0]

    return sorted(axes, key=rank)


def rises_evenly(values: np.ndarray) -> bool:
    """Whether the start of a vector that has no telling name proves it to be time or an index."""
    if len(values) < _ROWS_TO_PROVE_A_RAMP or values.imag.any() or not np.isfinite(values).all():
        return False
    values = values.real.astype(float)
    return bool(values[0] < values[-1] < 1e100 and values[0] > -1e100 and np.diff(values).min() >= 0 and _step(values))


def _doubt(path: Path, position: int, reason: str) -> InputError:
    return InputError(
        f"{path}: column {position + 1} may be time or a channel: it {reason}; "
        f"pass --time-column {position + 1} or --time-column none"
    )


def _tells_time(column: Column) -> bool:
    return column.unit == "s" or (not column.unit and bool(_TIME.fullmatch(column.name)))


def since_epoch(column: Column, first: float) -> Column:
    """Gives a unit to a time that has none, if its size is that of a count since 1970."""
    units = [unit for unit in _EPOCH_UNITS if 1e9 < first * unit < 4e9]
    is_bare_time = _tells_time(column) and not column.unit and not column.is_unit_unknown
    return replace(column, unit="s", scale=units[0]) if units and is_bare_time else column


def _is_whole(values: np.ndarray) -> bool:
    return not np.any(values.real % 1 > 0)


def _is_rounded_ramp(times: np.ndarray, is_expected: bool = False) -> bool:
    """Whether even times were printed so coarsely, or held in single precision, that their steps differ."""
    steps = np.diff(times)
    quantum = np.ptp(steps)
    if quantum <= 0 or steps.min() < 0:
        return False
    is_decimal = abs(math.log10(quantum) - round(math.log10(quantum))) < 0.01
    is_single = quantum < abs(times).max() * 2**-22
    longer = np.count_nonzero(steps > steps.min() + quantum / 2)
    # One or two long steps are lost rows, not rounding.
    is_common = is_expected or min(longer, len(steps) - longer) > 2
    wander = abs(times - np.linspace(times[0], times[-1], len(times))).max()
    return bool((is_decimal or is_single) and is_common and wander <= 1.01 * quantum)


def _counts(steps: np.ndarray, step: float) -> np.ndarray:
    """How many rows each step spans; 0 where that is not a whole number of them."""
    counts = np.rint(steps / step)
    return np.where((abs(steps / step - counts) <= _JITTER) & (counts > 0), counts, 0)


def _usual_step(times: np.ndarray) -> float:
    steps = np.diff(times)
    if _is_rounded_ramp(times):
        return float(steps.mean())
    middle = np.sort(steps)[(len(steps) - 1) // 2]
    return float(steps[abs(steps - middle) <= abs(middle) / 2].mean())


def _step(times: np.ndarray) -> float | None:
    """The step of a column that rises evenly, but for a few lost rows."""
    step = _usual_step(times)
    if _is_rounded_ramp(times):
        # A slow signal climbs through ADC codes in the same way, resting on each.
        return step if np.diff(times).min() > 0 or not _is_whole(times) else None
    if step <= 0:
        return None
    counts = _counts(np.diff(times), step)
    return step if counts.all() and np.mean(counts > 1) < 0.1 else None


class Axis:
    """Follows a time or index column down the file."""

    def __init__(self, column: Column, head: np.ndarray, path: object, place: str = "line") -> None:
        self.column, self.path, self.place = column, path, place
        times = self._unwrapped(head.real[np.isfinite(head)])
        self.step = _usual_step(times) if len(times) > 1 else 0.0
        self.is_time = _tells_time(column) or not _is_whole(times)
        self.jumps: list[tuple[int, int]] = []  # (rows before it in the file, rows lost)
        self._ends, self.rows, self._lost, self._wobble, self._is_coarse = np.empty(0), 0, 0, 0.0, False

    def follow(self, times: np.ndarray, lines: np.ndarray, parts: int = 1) -> None:
        """Takes the next rows. Irregular ones are judged in `parts`, since rounding may change along a file."""
        if len(self._ends) and len(times) and self.step > 0:
            steps = np.diff(times.real, prepend=self._ends[1])
            if (wobble := max(steps.max() - self.step, self.step - steps.min())) < self.step / 100:
                self.rows, self._ends[1], self._wobble = (
                    self.rows + len(times),
                    times[-1].real,
                    max(self._wobble, wobble),
                )
                return
        for part in zip(np.array_split(times, parts), np.array_split(lines, parts), strict=True):
            self._follow_closely(*part)

    def _follow_closely(self, times: np.ndarray, lines: np.ndarray) -> None:
        if np.isnan(times).any():
            raise self._fault(lines[np.isnan(times)][0], "is missing")
        times = self._unwrapped(np.concatenate([self._ends[1:], times.real]))
        self.rows += len(lines)
        if len(times):
            self._ends = np.array([self._ends[0] if len(self._ends) else times[0], times[-1]])
        if len(times) < 2:
            return
        steps = np.diff(times)
        if self.is_time and _is_rounded_ramp(times, self._is_coarse):
            self._is_coarse, counts = True, np.ones(len(steps))
        else:
            counts = _counts(steps, self.step) if self.step > 0 else np.zeros(len(steps))
        lines = lines[-len(steps) :]
        if not counts.all():
            index = int(np.argmin(counts))
            raise self._fault(lines[index], f"goes from {times[index]:.9g} to {times[index + 1]:.9g}, out of step")
        if self._lost + counts.sum() - len(counts) > MAX_LOST_ROWS:
            raise self._fault(lines[np.argmax(counts)], f"skips over {MAX_LOST_ROWS} rows")
        for index in map(int, np.flatnonzero(counts > 1)):
            self.jumps.append((self.rows - len(steps) + index, int(counts[index]) - 1))
            self._lost += self.jumps[-1][1]
        self._wobble = max(self._wobble, abs(steps - counts * self.step).max())

    def rate(self) -> float | None:
        """The roundest rate that the printed times allow."""
        span = float(self._ends[1] - self._ends[0]) if self.rows > 1 else 0.0
        if not self.is_time or self.column.is_unit_unknown or span < 1e-30:
            return None
        rate = (self.rows + self._lost - 1) / (span * self.column.scale)
        allowed = min(2 * self._wobble / span, 1e-3) + 1e-8
        rounded = (float(f"{rate:.{digits}e}") for digits in range(17))
        return next(value for value in rounded if abs(value / rate - 1) <= allowed)

    def _unwrapped(self, times: np.ndarray) -> np.ndarray:
        return np.unwrap(times, period=self.column.period) if self.column.period else times

    def _fault(self, line: int, what: str) -> UnevenAxis:
        cause = f"{self.place} {line}: the {'time' if self.is_time else 'index'} {what}"
        return UnevenAxis(f"{self.path}: {cause}; {_IGNORE}", cause)

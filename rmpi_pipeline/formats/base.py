"""What every capture format provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError

_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class Options:
    """What the caller says about a file. `open_capture` documents each."""

    datatype: str | None = None
    header_bytes: int = 0
    columns: tuple[str, ...] | None = None
    variable: str | None = None
    time_column: str | None = None
    decimal: str | None = None
    iq: bool = False
    interleaved: bool = False
    channels_in: str | None = None
    segment: int | None = None
    code_bits: int | None = None
    coding: str | None = None
    left_justified: bool = False
    channels: int | None = None
    growing: bool = False


# The values of the first and last ADC code, in each real component. Each is a number, or a tuple with one per column.
ClipLevels = tuple[Any, Any]


def joined_levels(levels: Sequence[ClipLevels | None]) -> ClipLevels | None:
    """Of columns that each have their own, as a scope's channels on different ranges do."""
    if len(set(levels)) == 1:
        return levels[0]
    low, high = zip(*(each or (-1e300, 1e300) for each in levels), strict=True)
    return low, high


class Word(NamedTuple):
    """The integer that holds each real component, whose value is (integer - midpoint) * step."""

    bits: int
    is_signed: bool
    midpoint: float = 0.0
    step: float = 1.0


class Capture(ABC):
    """Rows of measurements, read by position. It has no cursor, so threads share it and it pickles."""

    format: str
    path: Path | None  # None for an array in memory
    rows: int  # gaps included
    width: int
    dtype: np.dtype  # of what `read` returns
    sample_rate: float | None = None  # rows per second
    centre_frequency: float | None = None
    device: dict[str, Any] | None = None
    gaps: Sequence[tuple[int, int]] = ()
    clip_levels: ClipLevels | None = None
    word: Word | None = None  # while the values are still plain integer codes
    names: Sequence[str] | None = None  # of the columns
    units: Sequence[str] | None = None  # of the columns
    variable: str | None = None  # which of the file's arrays or recordings this is
    is_flat: bool = False  # one run of values, in a format that does not say how many channels they are
    is_iq: bool = False  # real columns that the file declares to be I and Q
    segment: int | None = None  # which of the file's separately triggered records this is, from 1
    finished: bool | None = None  # whether the writer has closed the file; None where the format does not tell

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def label(self) -> str:
        """What messages call it."""
        return str(self.path or "the array")

    def read(self, start: int, stop: int) -> np.ndarray:
        """A new array (rows, width) that stops at the capture's end, with NaN in gaps."""
        if start < 0:
            raise ValueError(f"cannot read from row {start}")
        stop = min(stop, self.rows)
        if stop <= start:
            return np.empty((0, self.width), self.dtype)
        return self._read(int(start), int(stop))

    def blocks(self, *, with_gaps: bool = True) -> Iterator[np.ndarray]:
        """Every row in order, a few megabytes at a time."""
        step = max(1, _BLOCK_VALUES // self.width)
        runs = [(0, self.rows)] if with_gaps else self.runs()
        return (self.read(row, min(row + step, stop)) for start, stop in runs for row in range(start, stop, step))

    def runs(self) -> list[tuple[int, int]]:
        """The (start, stop) of each stretch of rows between gaps."""
        edges = [0, *(edge for gap in self.gaps for edge in gap), self.rows]
        return [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if stop > start]

    def matches_checksum(self) -> bool | None:
        """Whether the data has the checksum that the file records; None if there is none."""
        return None

    def refresh(self) -> None:
        """Updates `rows`, `gaps` and `finished` for a file that is still being written."""
        raise InputError(f"{self.label}: a {self.format} file cannot be followed as it grows; use SigMF or raw samples")

    def describe(self) -> dict[str, Any]:
        """How the file was understood, in values that JSON can hold."""
        return {
            "path": self.path and str(self.path),
            "format": self.format,
            "variable": self.variable,
            "segment": self.segment,
            "samples": self.rows,
            "channels": self.width,
            "complex": self.is_complex,
            "sample_rate": self.sample_rate,
            "duration_s": self.rows / self.sample_rate if self.sample_rate else None,
            "centre_frequency": self.centre_frequency,
            "columns": self.names and list(self.names),
            "units": list(self.units) if self.units and any(self.units) else None,
            "gaps": [list(gap) for gap in self.gaps],
            **self._details(),
        }

    @abstractmethod
    def _read(self, start: int, stop: int) -> np.ndarray:
        """As `read`, for 0 <= start < stop <= rows."""

    def _details(self) -> dict[str, Any]:
        return {}


def listing(names: Collection[str], most: int = 12) -> str:
    """Names from a file, cut to a length that suits a message."""
    shown = ", ".join(name[:40] for name, _ in zip(names, range(most), strict=False))
    return shown + (", ..." if len(names) > most else "")


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Wraps calls into another library's parser, which may raise anything at a damaged file."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{path}: not a readable {kind} file ({cause}); save or copy it again") from error


def common_unit(capture: Capture) -> str:
    """The unit that every column states, or "" if they differ or state none."""
    units = set(capture.units or [""])
    return units.pop() if len(units) == 1 else ""

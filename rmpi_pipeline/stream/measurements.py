"""Which measurements the solver may use, and a running account of those it may not."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.checksum import checksum_of

# Single precision holds a signal between these. Beyond the top lie only misread bytes and the 9.9e37 with which
# instruments mark an overload.
LARGEST, SMALLEST = 1e35, 1e-35


def sizes(rows: np.ndarray) -> np.ndarray:
    """Of a complex measurement, that of the larger of I and Q."""
    return np.maximum(abs(rows.real), abs(rows.imag)) if rows.dtype.kind == "c" else abs(rows)


@dataclass(frozen=True)
class Screen:
    """Finds measurements that are clipped: at an ADC's first or last code, at full scale, or out of range."""

    clip_levels: tuple[float, float] | None
    full_scale: float | None

    def clipped(self, rows: np.ndarray) -> np.ndarray:
        found = sizes(rows) >= min(self.full_scale or LARGEST, LARGEST)
        if self.clip_levels is not None:
            low, high = self.clip_levels
            for part in (rows.real, rows.imag) if rows.dtype.kind == "c" else (rows,):
                # A sound card's last code lies between `high` and 1, by its bit depth; floats beyond that are sound.
                found |= (part == low) | ((part >= high) & (part <= max(high, 1)))
        return found

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """A copy with NaN for whatever must stay out of the fit."""
        rows = np.array(rows)
        unusable = ~np.isfinite(rows) | self.clipped(rows)
        if unusable.any():
            rows[unusable] = complex(np.nan, np.nan) if rows.dtype.kind == "c" else np.nan
        return rows


class Tally:
    """Takes the rows of a stream in order. Nothing here depends on how they are cut into blocks."""

    def __init__(self, screen: Screen) -> None:
        self._screen = screen
        self.rows = self.checksum = self.missing = self.clipped = 0
        self.peak = 0.0  # of the finite measurements
        self.gaps: list[tuple[int, int]] = []  # runs of rows in which every measurement is missing

    def add(self, rows: np.ndarray) -> None:
        finite = np.isfinite(rows)
        self.checksum = checksum_of(rows, self.checksum)
        self.peak = max(self.peak, float(sizes(rows).max(initial=0, where=finite)))
        self.clipped += int(np.count_nonzero(self._screen.clipped(rows) & finite))
        if missing := finite.size - int(np.count_nonzero(finite)):
            self.missing += missing
            edges = self.rows + np.flatnonzero(np.diff(~finite.any(axis=1), prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2).tolist():
                if self.gaps and self.gaps[-1][1] == start:
                    start = self.gaps.pop()[0]
                self.gaps.append((start, stop))
        self.rows += len(rows)

    def doubts(self) -> list[str]:
        if self.peak < LARGEST:
            return []
        return [
            f"measurements of up to {self.peak:.2g} are out of range, and were left out as clipped; "
            "unless they mark overloads, check --datatype and its byte order"
        ]

    def require_usable(self, label: str, count: int) -> None:
        """Refuses a capture of `count` measurements that leaves nothing to solve."""
        if self.missing == count:
            raise InputError(f"{label}: every measurement is NaN or infinite; check the file and how it is read")
        if self.missing + self.clipped == count:
            raise InputError(f"{label}: every measurement is clipped; check its units, --datatype and full_scale")
        if 0 < self.peak < SMALLEST:
            raise InputError(f"{label}: no measurement exceeds {self.peak:.2g}; check --datatype, or scale them up")

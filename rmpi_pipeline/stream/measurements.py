"""Which measurements the solver may use, and a running account of those it may not."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.store.checksum import checksum_of


@dataclass(frozen=True)
class Screen:
    """Finds measurements that are clipped: at an ADC's first or last code, or at the device's full scale."""

    clip_levels: tuple[float, float] | None
    full_scale: float | None

    def clipped(self, rows: np.ndarray) -> np.ndarray:
        found = np.zeros(rows.shape, bool)
        for part in (rows.real, rows.imag) if rows.dtype.kind == "c" else (rows,):
            if self.clip_levels is not None:
                low, high = self.clip_levels
                # A sound card's last code lies between `high` and 1, by its bit depth; floats beyond that are sound.
                found |= (part == low) | ((part >= high) & (part <= max(high, 1)))
            if self.full_scale is not None:
                found |= np.abs(part) >= self.full_scale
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
        self.gaps: list[tuple[int, int]] = []  # runs of rows in which every measurement is missing

    def add(self, rows: np.ndarray) -> None:
        finite = np.isfinite(rows)
        self.checksum = checksum_of(rows, self.checksum)
        self.clipped += int(np.count_nonzero(self._screen.clipped(rows) & finite))
        if missing := finite.size - int(np.count_nonzero(finite)):
            self.missing += missing
            edges = self.rows + np.flatnonzero(np.diff(~finite.any(axis=1), prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2).tolist():
                if self.gaps and self.gaps[-1][1] == start:
                    start = self.gaps.pop()[0]
                self.gaps.append((start, stop))
        self.rows += len(rows)

"""The one rule for which measurements are clipped."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.formats.base import ClipLevels

# Single precision holds a signal between these. Beyond the top lie only misread bytes and the 9.9e37 with which
# instruments mark an overload.
LARGEST, SMALLEST = 1e35, 1e-35


def sizes(rows: np.ndarray) -> np.ndarray:
    """Of a complex measurement, that of the larger of I and Q."""
    return np.maximum(abs(rows.real), abs(rows.imag)) if rows.dtype.kind == "c" else abs(rows)


@dataclass(frozen=True)
class Clipping:
    """A measurement is clipped at the file's first or last ADC code, at the device's full scale, or out of range."""

    clip_levels: ClipLevels | None
    full_scale: float | None

    def clipped(self, rows: np.ndarray) -> np.ndarray:
        found = sizes(rows) >= min(self.full_scale or LARGEST, LARGEST)
        if self.clip_levels is not None:
            low, high = self.clip_levels
            for part in (rows.real, rows.imag) if rows.dtype.kind == "c" else (rows,):
                # A sound card's last code lies between `high` and 1, by its bit depth; floats beyond that are sound.
                found |= (part == low) | ((part >= high) & (part <= np.maximum(high, 1)))
        return found

    def blanked(self, rows: np.ndarray) -> np.ndarray:
        """A copy with NaN for whatever must stay out of a fit."""
        rows = np.array(rows)
        unusable = ~np.isfinite(rows) | self.clipped(rows)
        if unusable.any():
            rows[unusable] = complex(np.nan, np.nan) if rows.dtype.kind == "c" else np.nan
        return rows

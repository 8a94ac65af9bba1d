"""The figure that every picture is drawn on. It never touches pyplot, so it needs no display and keeps no state."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rmpi_pipeline.views.facts import printable

BLUE, RED, AMBER, GREY = "#1f5fa8", "#c8372d", "#f0a020", "#8a8f98"
_DOTS_PER_INCH = 120


class Picture(Figure):
    def __init__(self, figsize: tuple[float, float] = (13, 9), **options: Any) -> None:
        super().__init__(figsize, **{"dpi": _DOTS_PER_INCH, "layout": "constrained", **options})

    def head(self, title: str) -> None:
        self.suptitle(printable(title), parse_math=False, usetex=False, fontsize=13)

    def encoded(self, format: str = "png") -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # A file's name may be in any script.
            self.savefig(buffer, format=format, dpi=self.dpi)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        """Notebooks show it through this."""
        return self.encoded()


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-300))


def snr_db(signal_energy: Any, error_energy: Any) -> np.ndarray:
    """NaN where it has no finite value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 10 * np.log10(np.divide(signal_energy, error_energy))
    return np.where(np.isfinite(ratio), ratio, np.nan)

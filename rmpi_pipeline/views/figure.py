"""The figure that every picture is drawn on. It never touches pyplot, so it needs no display and keeps no state."""

import io
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from rmpi_pipeline.views.facts import printable

BLUE, RED, AMBER, GREY, TEAL = "#1f5fa8", "#c8372d", "#f0a020", "#8a8f98", "#2fb5a0"
KEY: dict[str, Any] = {"ncols": 6, "frameon": False, "fontsize": 9, "borderaxespad": 0, "columnspacing": 1.2}
_DOTS_PER_INCH = 120
_LETTERS_PER_INCH = 9.5  # of a heading


class Picture(Figure):
    def __init__(self, figsize: tuple[float, float] = (13, 9), **options: Any) -> None:
        super().__init__(figsize, **{"dpi": _DOTS_PER_INCH, "layout": "constrained", **options})

    def head(self, *lines: str) -> None:
        most = int(_LETTERS_PER_INCH * self.get_figwidth())
        wrapped = (part for line in lines for part in textwrap.wrap(printable(line), most, break_on_hyphens=False))
        self.suptitle("\n".join(wrapped), parse_math=False, usetex=False, fontsize=13)

    def encoded(self, format: str = "png") -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # A file's name may be in any script.
            self.savefig(buffer, format=format, dpi=self.dpi)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        """Notebooks show it through this."""
        return self.encoded()


def caption(axes: Axes, text: str) -> None:
    axes.set_title(printable(text), loc="left", fontsize=10, pad=4, parse_math=False, usetex=False)


def legend_above(axes: Axes) -> None:
    """On the caption's line, where it hides no data."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), borderpad=0.2, **KEY)


def shade(axes: Axes, stretches: np.ndarray, colour: str, label: str) -> None:
    """Each (start, stop) along x, behind the data. An outline keeps a stretch visible however short it is."""
    if len(stretches):
        boxes = [[(start, 0), (start, 1), (stop, 1), (stop, 0)] for start, stop in stretches]
        marks = PolyCollection(boxes, color=colour, alpha=0.45, linewidth=1.2, label=label, zorder=0.5)
        marks.set_transform(axes.get_xaxis_transform())
        axes.add_collection(marks, autolim=False)


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-300))


def snr_db(signal_energy: Any, error_energy: Any) -> np.ndarray:
    """NaN where it has no finite value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = 10 * np.log10(np.divide(signal_energy, error_energy))
    return np.where(np.isfinite(ratio), ratio, np.nan)

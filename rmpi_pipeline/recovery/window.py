"""One window of a stream as a reconstructor sees it: whitened measurements, some of which are held back."""

import copy
import functools

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros
from rmpi_pipeline.operators.sensing import Sensing
from rmpi_pipeline.recovery import heldback


def cell_sums(values: np.ndarray) -> np.ndarray:
    """Of (cells, slots), in double precision. A product is several times as fast as a sum along so short an axis."""
    return (values @ np.ones(values.shape[1], values.dtype)).astype(float)


def cell_energies(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Of (planes, cells, slots), over the slots that `mask` marks."""
    return cell_sums((values[0] ** 2 if len(values) == 1 else values[0] ** 2 + values[1] ** 2) * mask)


class Window:
    """The capture rows from `first_row` on, of which `own` are kept and the rest are margins.

    `data` and `sensing` are laid out as `Sensing` describes. `fitted` masks the slots that a solve may see.
    `validation` and `grading` list held-back slots, as flat indices: the first guide choices, and the second only
    grade the result. `noise` is the standard deviation of one measurement's noise, if the user gave it.
    """

    def __init__(self, sensing: Sensing, first_row: int, own: slice, noise: float | None = None) -> None:
        self.sensing, self.first_row, self.own = sensing, first_row, own
        self.first_sample = first_row * sensing.block_size
        self.data, self.usable, self.scale = sensing.data, sensing.usable, sensing.scale
        self.dtype, self.planes, self.fraction = sensing.dtype, sensing.planes, sensing.fraction
        self.cells, self.cell, self.slots, self.samples = sensing.cells, sensing.cell, sensing.slots, sensing.samples
        self.stated_noise = None  # as a variance in one slot of `data`
        if noise is not None and self.scale:
            self.stated_noise = min(noise / self.scale, 1e6) ** 2 * sensing.noise_gain

        roles = self._roles()
        self.fitted = self.usable * self.sensing.placed(roles == heldback.FITTED)
        self.usable_counts, self.fitted_counts = cell_sums(self.usable), cell_sums(self.fitted)
        self.validation, self.grading = self._own_slots(roles, heldback.VALIDATION, heldback.GRADING)

    @functools.cached_property
    def energies(self) -> np.ndarray:
        """Of each cell's data."""
        return cell_energies(self.data, self.usable)

    @property
    def kept(self) -> slice:
        """The window's own samples, counted from its first."""
        start, stop, _ = self.own.indices(self.sensing.rows)
        return slice(start * self.sensing.block_size, stop * self.sensing.block_size)

    def with_data(self, data: np.ndarray) -> "Window":
        """The same window, had it measured these values. They are in the units of `self.data`."""
        other = copy.copy(self)
        other.data = aligned(data, self.dtype)
        vars(other).pop("energies", None)
        return other

    def measure(self, x: np.ndarray) -> np.ndarray:
        """One product, for callers outside a sweep."""
        out = aligned_zeros(self.data.shape, self.dtype)
        self.sensing.bind_forward(aligned(x, self.dtype), 0, out)()
        return out

    def squared_misfits(self, residual: np.ndarray, slots: np.ndarray) -> np.ndarray:
        return np.add.reduce(np.square(residual.reshape(self.planes, -1).take(slots, 1)), 0, float)

    def fold(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Another split for cross-validation, from number 1: the mask to fit, and the slots to grade on."""
        held_back = self._roles(number) != heldback.FITTED
        fresh = held_back & (self._roles() == heldback.FITTED)  # the others have validated, or been graded on
        return self.usable * self.sensing.placed(~held_back), self._own_slots(fresh, True)[0]

    def _own_slots(self, roles: np.ndarray, *wanted: int) -> list[np.ndarray]:
        """Those of each wanted role. Errors in the margins, which are cut off, must neither guide nor grade."""
        own = np.zeros_like(roles)
        own[self.own] = roles[self.own]
        placed = (self.sensing.placed(own) * (self.usable > 0)).ravel()
        return [(placed == role).nonzero()[0] for role in wanted]

    def _roles(self, fold: int = 0) -> np.ndarray:
        rows, width = self.sensing.rows, self.sensing.width
        roles = heldback.roles(self.first_row * width, rows * width, fold).reshape(rows, width)
        if self.sensing.essential is not None:
            roles[:, self.sensing.essential] = heldback.FITTED
        return roles

"""One window's measurements, as orthonormal rows and their data, laid out for the kernels.

The window is cut into cells of `cell` samples, each with `slots` places for measurements. Signals are one real
plane or two, (planes, length), with the first measured sample at `origin` and unmeasured ones around.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.hardware.devices import HadamardDevice, MaskDevice
from rmpi_pipeline.kernels import hadamard
from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.gabor import GaborFrame
from rmpi_pipeline.stream import heldback
from rmpi_pipeline.stream.plan import Plan

CELL, CELL_MEASUREMENTS = 192, 16  # at least: fewer would cost time, and say little about the local error

Step = Callable[[], object]


@dataclass(frozen=True)
class Stretch:
    """The capture rows from `first_row` on, of which `own` are the window and the rest its margins."""

    first_row: int
    measurements: np.ndarray
    own: slice


class Sensing(ABC):
    """`data` times `scale` is in the signal's units. `usable` is 1 in the slots that hold a measurement."""

    cell: int
    slots: int
    has_coloured_noise = False  # whitening across blocks correlates the noise of neighbouring slots
    noise_gain = 1.0  # variance in one slot, in the signal's units, for unit variance in one measurement

    def __init__(self, plan: Plan, stretch: Stretch) -> None:
        self.plan, self.first_row, self.rows = plan, stretch.first_row, len(stretch.measurements)
        self.own = stretch.own
        self.dtype, self.planes = plan.real_dtype, 1 + plan.is_complex
        self.fraction = min(plan.device.width / plan.block_size, 1.0)
        self.cells = -(-self.rows * plan.block_size // self.cell)
        self.samples = self.cells * self.cell

        values = self.corrected = self._corrected(stretch.measurements)
        present = np.isfinite(values)
        values = np.where(present, values, 0)
        parts = np.stack([values.real, values.imag]) if plan.is_complex else values[None]
        peak = float(abs(parts).max())  # divided out first, so that squares fit in single precision
        self.data = aligned_zeros((self.planes, self.cells, self.slots), self.dtype)
        self.usable = aligned(self._whiten(parts / (peak or 1), present), self.dtype)
        self.data *= self.usable
        power = float(np.square(self.data).sum(dtype=float)) / max(float(self.usable.sum()), 1)
        self.scale = peak * power**0.5
        self.data /= power**0.5 or 1

        roles = self._roles()
        self.fitted = self.usable * self._placed(roles == heldback.FITTED)
        self.steering, self.grading = (self._own_slots(roles == role) for role in (heldback.STEERING, heldback.GRADING))

    @property
    def stated_noise(self) -> float | None:
        """The variance in one slot of `data`, if the user gave a level."""
        level = self.plan.settings.noise
        return None if level is None else min(level / self.scale, 1e6) ** 2 * self.noise_gain

    def bind_predict(self, x: np.ndarray, origin: int, out: np.ndarray) -> Step:
        """A step that measures `x` into `out`, which is shaped like `data`. Slots not usable get any finite value."""
        return in_turn([self._predict(plane[origin:], values.ravel()) for plane, values in zip(x, out, strict=True)])

    def bind_spread(self, x: np.ndarray, origin: int, given: np.ndarray) -> Step:
        """A step that adds the adjoint of `given` to `x`, and may spoil `given`."""
        return in_turn([self._spread(plane[origin:], values.ravel()) for plane, values in zip(x, given, strict=True)])

    def measure(self, x: np.ndarray) -> np.ndarray:
        """One product, for callers outside a sweep."""
        out = aligned_zeros(self.data.shape, self.dtype)
        self.bind_predict(aligned(x, self.dtype), 0, out)()
        return out

    def squared_misfits(self, residual: np.ndarray, slots: np.ndarray) -> np.ndarray:
        return np.square(residual.reshape(self.planes, -1).take(slots, 1)).sum(0, dtype=float)

    def fold(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Another split for cross-validation, from number 1: the mask to fit, and the slots to grade on."""
        held_back = self._roles(number) != heldback.FITTED
        fresh = held_back & (self._roles() == heldback.FITTED)  # the others have steered, or been graded on
        return self.usable * self._placed(~held_back), self._own_slots(fresh)

    def colour(self, frame: GaborFrame) -> np.ndarray:
        """How strongly the device measures each bin, relative to the mean."""
        return np.ones(frame.bins, np.float32)

    def most_noise_share(self, residual: np.ndarray, cells: np.ndarray) -> float:
        """An upper bound on how much of the residual in these cells can be the ADC's noise, and not the signal's."""
        return 1.0

    def _own_slots(self, chosen: np.ndarray) -> np.ndarray:
        """Errors in the margins, which are cut off, must neither steer nor grade."""
        own = np.zeros_like(chosen)
        own[self.own] = chosen[self.own]
        return np.flatnonzero(self._placed(own) & (self.usable > 0))

    def _corrected(self, measurements: np.ndarray) -> np.ndarray:
        return measurements

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Fills `data` from (planes, rows, width), and returns which slots are usable."""
        for plane, values in zip(self.data, parts, strict=True):
            plane[:] = self._placed(values)
        return self._placed(present)

    def _roles(self, fold: int = 0) -> np.ndarray:
        width = self.plan.device.width
        return heldback.roles(self.first_row * width, self.rows * width, fold).reshape(self.rows, width)

    @abstractmethod
    def _placed(self, values: np.ndarray) -> np.ndarray:
        """(rows, width) to (cells, slots), with zeros in the slots left over."""

    @abstractmethod
    def _predict(self, x: np.ndarray, values: np.ndarray) -> Step: ...

    @abstractmethod
    def _spread(self, x: np.ndarray, values: np.ndarray) -> Step: ...


def in_turn(steps: Sequence[Step]) -> Step:
    return steps[0] if len(steps) == 1 else lambda: [step() for step in steps]


class SubsetSensing(Sensing):
    """Some outputs of an orthonormal transform. Every output has a slot, so none need be gathered."""

    def __init__(self, plan: Plan, stretch: Stretch, kept: np.ndarray, cell: int) -> None:
        self.kept, self.cell, self.slots = kept, cell, cell
        super().__init__(plan, stretch)

    def _placed(self, values: np.ndarray) -> np.ndarray:
        slots = np.zeros(self.samples, values.dtype)
        slots[: self.rows * self.plan.block_size].reshape(self.rows, -1)[:, self.kept] = values
        return slots.reshape(self.cells, self.slots)


def shortest_cell(plan: Plan) -> int:
    return max(CELL, CELL_MEASUREMENTS * plan.block_size // plan.device.width)


class MaskSensing(SubsetSensing):
    def __init__(self, plan: Plan, stretch: Stretch, device: MaskDevice) -> None:
        super().__init__(plan, stretch, device.kept, whole_vectors(shortest_cell(plan)))

    def _predict(self, x: np.ndarray, values: np.ndarray) -> Step:
        return functools.partial(np.copyto, values, x[: self.samples])

    def _spread(self, x: np.ndarray, values: np.ndarray) -> Step:
        return functools.partial(np.add, x[: self.samples], values, x[: self.samples])


class HadamardSensing(SubsetSensing):
    def __init__(self, plan: Plan, stretch: Stretch, device: HadamardDevice) -> None:
        cell = max(device.block_size, 1 << (shortest_cell(plan) - 1).bit_length())
        super().__init__(plan, stretch, device.rows, cell)
        self._permutation, self._inverse = _permutations(device)

    def _roles(self, fold: int = 0) -> np.ndarray:
        roles = super()._roles(fold)
        roles[:, self.kept == 0] = heldback.FITTED  # no other row says anything about the block's mean
        return roles

    def _predict(self, x: np.ndarray, values: np.ndarray) -> Step:
        size = self.plan.block_size
        return hadamard.predict.bind(x, values, self._permutation, size, self.samples // size)

    def _spread(self, x: np.ndarray, values: np.ndarray) -> Step:
        size = self.plan.block_size
        return hadamard.spread.bind(x, values, self._inverse, size, self.samples // size)


@functools.lru_cache(maxsize=2)
def _permutations(device: HadamardDevice) -> tuple[np.ndarray, np.ndarray]:
    inverse = np.empty(device.block_size, np.int32)
    inverse[device.permutation] = np.arange(device.block_size)
    return device.permutation.astype(np.int32), inverse

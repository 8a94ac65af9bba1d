"""The Sensing contract: some rows of a capture, as an operator with orthonormal rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from rmpi_pipeline.kernels.compiled import LANES, aligned, aligned_zeros, whole_vectors
from rmpi_pipeline.operators.base import Operator

# A cell has at least this many of each. Fewer would cost time, and say little about the local error.
CELL_SAMPLES, CELL_MEASUREMENTS = 192, 16

Step = Callable[[], object]


class Sensing(ABC):
    """An operator A with A A* = I on its usable measurements, and the capture's rows in the same coordinates.

    The signal is cut into `cells` of `cell` samples, and each cell has `slots` places for measurements; both are
    multiples of 8. `usable` is (cells, slots), and 1 where a slot holds a measurement that is independent of the
    rest. Arrays are real: a signal is (planes, length) and measurements are (planes, cells, slots), with one plane,
    or two for the real and imaginary parts.

    A subclass sets `cell` and `slots`, calls this constructor, and binds the two products. If its device's rows are
    not orthonormal as they stand, it also overrides `_whiten`. `OperatorSensing` is the plainest example.
    """

    cell: int
    slots: int
    noise_gain = 1.0  # the variance in one slot, in the signal's units, for unit variance in one measurement
    has_correlated_noise = False  # whether whitening mixes the noise of neighbouring rows
    has_common_noise = False  # whether one error is shared by all of a row's measurements but the essential ones
    observed_noise: float | None = None  # the standard deviation of one measurement's noise, where repeats show it
    is_local = False  # whether a cell's measurements depend on its own samples alone, so that it can be left asleep
    points: np.ndarray | None = None  # (width,): the sample of its block that each measurement is, if it is one
    essential: np.ndarray | None = None  # bool (width,): measurements that no other can predict, so none is held back

    def __init__(self, measurements: np.ndarray, block_size: int, dtype: np.dtype, rows: int | None = None) -> None:
        """`measurements` is (rows, width), with NaN for those that are lost. `dtype` is the real working type.

        `rows` counts the window's blocks, if there is not one row of measurements for each.
        """
        self.rows, self.width = rows or len(measurements), measurements.shape[1]
        self.block_size, self.dtype = block_size, dtype
        self.planes = 1 + (measurements.dtype.kind == "c")
        self.fraction = min(self.width / block_size, 1.0)  # measurements per sample
        self.cells = -(-self.rows * block_size // self.cell)
        self.samples = self.cells * self.cell

        present = np.isfinite(measurements)
        values = np.where(present, measurements, 0)
        parts = as_planes(values)
        peak = float(abs(parts).max(initial=0))  # divided out first, so that squares fit in single precision
        self.data = aligned_zeros((self.planes, self.cells, self.slots), dtype)  # whitened, and of unit power
        self.usable = aligned(self._whiten(parts / (peak or 1), present), dtype)
        self.data *= self.usable
        power = float(np.square(self.data).sum(dtype=float)) / max(float(self.usable.sum()), 1)
        self.scale = peak * power**0.5  # from `data` to the signal's units
        self.data /= power**0.5 or 1

    @abstractmethod
    def bind_forward(self, x: np.ndarray, origin: int, out: np.ndarray) -> Step:
        """A step that sets `out` to A x[:, origin:]. Slots that are not usable may get any finite value."""

    @abstractmethod
    def bind_adjoint(self, x: np.ndarray, origin: int, given: np.ndarray) -> Step:
        """A step that adds A* `given` to x[:, origin:]. `given` is zero where not usable, and may be overwritten."""

    def skipping(self, awake: np.ndarray) -> Self:
        """The same, but its products may pass over the cells in which `awake`, float64, is zero when they run."""
        return self

    def placed(self, values: np.ndarray) -> np.ndarray:
        """(rows, width) as (cells, slots), with zeros in the slots left over."""
        rows_per_cell = self.cell // self.block_size
        by_cell = np.pad(values, ((0, -self.rows % rows_per_cell), (0, 0))).reshape(self.cells, -1)
        return np.pad(by_cell, ((0, 0), (0, self.slots - by_cell.shape[1])))

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """How strongly each frequency, in cycles per sample, is measured, relative to the mean. float32."""
        return np.ones(len(frequencies), np.float32)

    def noise_share(self, residual: np.ndarray, cells: np.ndarray) -> tuple[float, float] | None:
        """How much of the residual in these cells is the ADC's noise, with a standard error. None if it cannot tell."""
        return None

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Fills `data` from (planes, rows, width), and returns which slots are usable."""
        for plane, values in zip(self.data, parts, strict=True):
            plane[:] = self.placed(values)
        return self.placed(present)


class OperatorSensing(Sensing):
    """Any operator with orthonormal rows, from rows * block_size samples to (rows, width), by its plain products."""

    def __init__(self, measurements: np.ndarray, operator: Operator, dtype: np.dtype) -> None:
        rows, width = measurements.shape
        block_size, self._operator = operator.input_shape[0] // rows, operator
        blocks = blocks_per_cell(block_size, rows, width, LANES // math.gcd(LANES, block_size))
        self.cell, self.slots = blocks * block_size, whole_vectors(blocks * width)
        self._used = blocks * width
        super().__init__(measurements, block_size, dtype)

    def bind_forward(self, x: np.ndarray, origin: int, out: np.ndarray) -> Step:
        signal = x[:, origin : origin + self.rows * self.block_size]
        return lambda: to_planes(self.placed(self._operator.forward(from_planes(signal))), out)

    def bind_adjoint(self, x: np.ndarray, origin: int, given: np.ndarray) -> Step:
        signal = x[:, origin : origin + self.rows * self.block_size]

        def adjoint() -> None:
            values = from_planes(given)[:, : self._used].reshape(-1, self.width)[: self.rows]
            signal[:] += as_planes(self._operator.adjoint(values))

        return adjoint


class RealSensing(Sensing):
    """A real operator, whose kernels take one plane at a time."""

    def bind_forward(self, x: np.ndarray, origin: int, out: np.ndarray) -> Step:
        return in_turn([self._forward(plane[origin:], values.ravel()) for plane, values in zip(x, out, strict=True)])

    def bind_adjoint(self, x: np.ndarray, origin: int, given: np.ndarray) -> Step:
        return in_turn([self._adjoint(plane[origin:], values.ravel()) for plane, values in zip(x, given, strict=True)])

    @abstractmethod
    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step: ...

    @abstractmethod
    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step: ...


def shortest_cell(block_size: int, rows: int, width: int) -> int:
    """Long enough for a few measurements, but not padded far beyond a window that has fewer."""
    return max(CELL_SAMPLES, min(CELL_MEASUREMENTS, rows * width) * block_size // width)


def blocks_per_cell(block_size: int, rows: int, width: int, multiple: int) -> int:
    return multiple * math.ceil(shortest_cell(block_size, rows, width) / block_size / multiple)


def in_turn(steps: Sequence[Step]) -> Step:
    return steps[0] if len(steps) == 1 else lambda: [step() for step in steps]


def as_planes(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag]) if values.dtype.kind == "c" else values[None]


def to_planes(values: np.ndarray, planes: np.ndarray) -> None:
    planes[0] = values.real
    if len(planes) == 2:
        planes[1] = values.imag


def from_planes(planes: np.ndarray) -> np.ndarray:
    if len(planes) == 1:
        return planes[0]
    values = np.empty(planes.shape[1:], np.result_type(planes, np.complex64))
    values.real, values.imag = planes
    return values

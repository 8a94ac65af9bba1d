"""A window as the general solvers see it: an operator with orthonormal rows, and its data."""

import numpy as np

from rmpi_pipeline.dictionaries.frame import LENGTH_UNIT
from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.sensing import from_planes, to_planes
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window


class WindowProblem:
    """The signal has `length` samples, of which `measured` were seen by the device. A measurement has unit power."""

    def __init__(self, window: Window, atom: int, is_brief: bool = False) -> None:
        """`is_brief` says that the tuner found short Gabor atoms best, which need less overlap and fewer iterations."""
        self.is_brief = is_brief
        self.window, self.is_complex = window, window.planes == 2
        extension = LENGTH_UNIT * max(1, -(-atom // 2 // LENGTH_UNIT))
        self.length = 2 * extension + window.samples + -window.samples % LENGTH_UNIT
        self.measured = slice(extension, extension + window.samples)
        flat = window.data.reshape(window.planes, -1)
        fitted = np.flatnonzero(window.fitted)
        self.operator = Measurements(window, fitted, self.length, extension)
        self.data = from_planes(flat[:, fitted])
        self.noise = None if window.stated_noise is None else window.stated_noise**0.5
        self._validation = from_planes(flat[:, window.validation])

    def held_back_error(self, signal: np.ndarray) -> float:
        """The mean squared misfit of the validation measurements; 0 in a window too short to have any."""
        misfit = self._validation - self.operator.measure(signal, self.window.validation)
        return float((abs(misfit) ** 2).sum()) / max(len(misfit), 1)

    def signal_of(self, start: Start) -> np.ndarray:
        planes = np.zeros((self.window.planes, self.length), self.window.dtype)
        start.fill(planes, self.measured.start)
        return from_planes(planes)

    def planes(self, signal: np.ndarray) -> np.ndarray:
        """The measured part of a signal."""
        planes = aligned_zeros((self.window.planes, self.window.samples), self.window.dtype)
        to_planes(signal[self.measured], planes)
        return planes


class Measurements(Operator):
    """The `slots` of a window. It keeps buffers, so one thread at a time may use it."""

    orthonormal_rows = True

    def __init__(self, window: Window, slots: np.ndarray, length: int, origin: int) -> None:
        super().__init__(length, len(slots))
        self.input_field = self.output_field = "complex" if window.planes == 2 else "real"
        self._slots = slots
        self._signal = aligned_zeros((window.planes, length), window.dtype)
        values = aligned_zeros(window.data.shape, window.dtype)
        self._values = values.reshape(window.planes, -1)
        self._measure = window.sensing.bind_forward(self._signal, origin, values)
        self._back_project = window.sensing.bind_adjoint(self._signal, origin, values)

    def measure(self, x: np.ndarray, slots: np.ndarray) -> np.ndarray:
        to_planes(x, self._signal)
        self._measure()
        return from_planes(self._values.take(slots, 1))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.measure(x, self._slots).astype(x.dtype, copy=False)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        self._values.fill(0)
        self._signal.fill(0)
        for plane, part in zip(self._values, (y.real, y.imag), strict=False):
            plane[self._slots] = part
        self._back_project()
        return from_planes(self._signal).astype(y.dtype)

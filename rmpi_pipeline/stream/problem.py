"""A window as the general solvers see it: an operator with orthonormal rows, and its data."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.kernels.gabor import GaborFrame, gabor_frame
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.warm import Start

LENGTH_UNIT = 256


@dataclass(frozen=True)
class Fit:
    signal: np.ndarray
    iterations: int
    operator_calls: int
    outcome: str  # one of records.OUTCOMES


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


class WindowProblem:
    """The signal has `length` samples, of which `measured` were seen by the device. A measurement has unit power."""

    def __init__(self, sensing: Sensing, atom: int) -> None:
        self._sensing, self.is_complex = sensing, sensing.planes == 2
        extension = LENGTH_UNIT * max(1, -(-atom // 2 // LENGTH_UNIT))
        self.length = 2 * extension + sensing.samples + -sensing.samples % LENGTH_UNIT
        self.measured = slice(extension, extension + sensing.samples)
        flat = sensing.data.reshape(sensing.planes, -1)
        fitted = np.flatnonzero(sensing.fitted)
        self.operator = Measurements(sensing, fitted, self.length, extension)
        self.data = from_planes(flat[:, fitted])
        self.noise = None if sensing.stated_noise is None else sensing.stated_noise**0.5
        self._steering = from_planes(flat[:, sensing.steering])

    def held_back_error(self, signal: np.ndarray) -> float:
        """The mean squared misfit of the steering measurements; 0 in a window too short to have any."""
        misfit = self._steering - self.operator.measure(signal, self._sensing.steering)
        return float((abs(misfit) ** 2).sum()) / max(len(misfit), 1)

    def gabor(self, atom: int, overlap: int = 2) -> Operator:
        frame = gabor_frame(atom, max(8, atom // overlap // 8 * 8), self._sensing.planes, self._sensing.dtype)
        return FastGabor(frame, self.length)

    def signal_of(self, start: Start) -> np.ndarray:
        planes = np.zeros((self._sensing.planes, self.length), self._sensing.dtype)
        start.fill(planes, self.measured.start)
        return from_planes(planes)

    def planes(self, signal: np.ndarray) -> np.ndarray:
        """The measured part of a signal."""
        planes = aligned_zeros((self._sensing.planes, self._sensing.samples), self._sensing.dtype)
        to_planes(signal[self.measured], planes)
        return planes


class Measurements(Operator):
    """The `slots` of a window's sensing. It keeps buffers, so one thread at a time may use it."""

    orthonormal_rows = True

    def __init__(self, sensing: Sensing, slots: np.ndarray, length: int, origin: int) -> None:
        super().__init__(length, len(slots))
        self.input_field = self.output_field = "complex" if sensing.planes == 2 else "real"
        self._slots = slots
        self._signal = aligned_zeros((sensing.planes, length), sensing.dtype)
        values = aligned_zeros(sensing.data.shape, sensing.dtype)
        self._values = values.reshape(sensing.planes, -1)
        self._predict = sensing.bind_predict(self._signal, origin, values)
        self._spread = sensing.bind_spread(self._signal, origin, values)

    def measure(self, x: np.ndarray, slots: np.ndarray) -> np.ndarray:
        to_planes(x, self._signal)
        self._predict()
        return from_planes(self._values.take(slots, 1))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.measure(x, self._slots).astype(x.dtype, copy=False)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        self._values.fill(0)
        self._signal.fill(0)
        for plane, part in zip(self._values, (y.real, y.imag), strict=False):
            plane[self._slots] = part
        self._spread()
        return from_planes(self._signal).astype(y.dtype)


class FastGabor(Operator):
    """Synthesis from the compiled frame. Frames overhang both ends, so it is Parseval everywhere."""

    orthonormal_rows = True
    input_field = "complex"

    def __init__(self, frame: GaborFrame, length: int) -> None:
        overhang = frame.atom - frame.hop
        frames = -(-(overhang + length) // frame.hop)
        super().__init__((frames, frame.bins), length)
        self.output_field = "complex" if frame.planes == 2 else "real"
        self._frame, self._inside = frame, np.s_[:, overhang : overhang + length]
        self._signal = aligned_zeros((frame.planes, frames * frame.hop + overhang), frame.dtype)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        coefficients = x.astype(np.result_type(self._frame.dtype, np.complex64), copy=False)
        signal = from_planes(self._frame.synthesise(coefficients)[self._inside])
        return signal.astype(x.dtype if self._frame.planes == 2 else x.real.dtype, copy=False)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        to_planes(y, self._signal[self._inside])
        return self._frame.analyse(self._signal).astype(np.result_type(y, np.complex64), copy=False)

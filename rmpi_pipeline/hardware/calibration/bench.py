"""The stretch of a capture that the probe covers, laid out for least squares."""

import numpy as np
from scipy import fft

from rmpi_pipeline.hardware.calibration.search import Alignment
from rmpi_pipeline.hardware.devices import RmpiDevice
from rmpi_pipeline.hardware.simulation.signals import ArraySignal
from rmpi_pipeline.randomness import Purpose, RandomSequence

HELD_BACK = 0.2
_INTERPOLATION_MARGIN = 1 << 15


class Bench:
    """`measurements` starts at capture row `first_row`. Its first `settling` rows only fill the integrators."""

    def __init__(
        self, measurements: np.ndarray, first_row: int, settling: int, reference: np.ndarray, device: RmpiDevice
    ) -> None:
        self.measurements, self.device, self.span = measurements, device, device.chips_per_sample
        self._start, self._length = first_row * self.span, len(measurements) * self.span
        self._reference = ArraySignal(reference)
        self.skip(settling)

    def skip(self, settling: int) -> None:
        usable, held = np.isfinite(self.measurements), held_back_rows(len(self.measurements))
        usable[:settling] = False
        self.fitted, self.held_back = usable & ~held, usable & held

    def align(self, alignment: Alignment) -> None:
        """Sets `signal`, which the device saw, its `slope`, and the `chips` that it met."""
        self.alignment = alignment
        self.chips = self.device.chips_between(*(self._start + alignment.phase + at for at in (0, self._length)))
        size = fft.next_fast_len(self._length + 2 * _INTERPOLATION_MARGIN, real=True)
        first = self._start - alignment.delay - _INTERPOLATION_MARGIN
        samples = self._reference.between(first, first + size)
        forward, inverse, frequencies = (
            (fft.fft, fft.ifft, fft.fftfreq) if self._reference.is_complex else (fft.rfft, fft.irfft, fft.rfftfreq)
        )
        angles = 2j * np.pi * frequencies(size)
        spectrum = forward(samples) * np.exp(-angles * alignment.fraction) * alignment.turn
        inside = slice(_INTERPOLATION_MARGIN, _INTERPOLATION_MARGIN + self._length)
        self.signal, self.slope = inverse(spectrum, size)[inside], inverse(spectrum * angles, size)[inside]

    def mixed(self, channel: int) -> np.ndarray:
        return self.chips[channel] * self.signal

    def regress(self, channel: int, columns: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """The real weights that best make a channel's fitted rows from the columns, and the squared error."""
        rows = self.fitted[:, channel]
        design, target = stack_parts(np.stack(columns, 1)[rows]), stack_parts(self.measurements[rows, channel])
        norms = np.linalg.norm(design, axis=0) + np.finfo(float).tiny
        weights = np.linalg.lstsq(design / norms, target, rcond=1e-12)[0] / norms
        return weights, float(np.sum((target - design @ weights) ** 2))

    def relative_errors(self, predicted: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For each channel, the error's power over the measurements' variance, on the marked rows."""
        pairs = zip(self.measurements.T, predicted.T, rows.T, strict=True)
        return np.array([np.mean(np.abs(y[use] - model[use]) ** 2) / np.var(y[use]) for y, model, use in pairs])


def held_back_rows(count: int) -> np.ndarray:
    """bool (count, 1)"""
    return RandomSequence(0, Purpose.PROBE, 1).uniform(0, count)[:, None] < HELD_BACK


def stack_parts(values: np.ndarray) -> np.ndarray:
    """I above Q: the device's parameters are real, so each gives its own equation."""
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values

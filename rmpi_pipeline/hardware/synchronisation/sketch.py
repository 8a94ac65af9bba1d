"""A rough, very sparse estimate of the signal, against which a device's model can be fitted.

A full reconstruction would not do. It has the freedom to explain a wrong model by aliases of the signal, so this one
takes the strongest coefficients first, and never more than a fixed number.
"""

import math

import numpy as np
from scipy import fft

from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros
from rmpi_pipeline.operators.sensing import Sensing, from_planes, to_planes

ATOM_MEASUREMENTS = (512, 64)  # for steady signals, and for pulses
_COEFFICIENTS_PER_MEASUREMENT = 1 / 8
_SIGMAS = 2.8  # of the interference, under which nothing is kept
_FALL = 0.7  # of the threshold per sweep
_SLACK = 1 << 12  # samples by which a later sensing may be longer than the first


class Sketch:
    """Iterative thresholding in a sine-windowed Gabor frame. It carries on from one sensing of a piece to the next."""

    def __init__(self, sensing: Sensing, atom_measurements: int) -> None:
        self._atom = atom = 1 << round(math.log2(atom_measurements / sensing.fraction))
        length = sensing.samples + max(_SLACK, 4 * sensing.block_size, sensing.samples // 8)
        self._x = aligned_zeros((sensing.planes, atom + length + -length % atom), np.float32)
        self._taper = np.sin(np.pi * (np.arange(atom) + 0.5) / atom).astype(np.float32)
        self._ceiling, self._scale = math.inf, sensing.scale or 1.0

    def signal(self, samples: int) -> np.ndarray:
        return from_planes(self._x[:, self._atom // 2 :][:, :samples].astype(float)) * self._scale

    def shift(self, samples: int) -> None:
        self._x[:] = np.roll(self._x, -samples, axis=1)

    def residual(self, sensing: Sensing, shift: int = 0) -> np.ndarray:
        """As `sensing.data` is laid out, for the signal taken `shift` samples later."""
        x = np.roll(self._x, -shift, axis=1) * (self._scale / (sensing.scale or 1))
        return (sensing.data - self._forward(sensing, x)) * sensing.usable

    def sharpness(self, sensing: Sensing) -> float:
        """Large if the measurements project back onto a few coefficients."""
        return float((abs(self._analysed(self._adjoint(sensing, sensing.data))).astype(float) ** 8).sum())

    def fit(self, sensing: Sensing, sweeps: int, fitted: np.ndarray | None = None) -> np.ndarray:
        """Improves the estimate on the slots in `fitted`, and returns the residual of all that are usable."""
        mask = sensing.usable if fitted is None else fitted
        residual, count = self.residual(sensing), max(float(mask.sum()), 1)
        self._x *= self._scale / (sensing.scale or 1)
        self._scale, step = sensing.scale or 1.0, max(1, 0.5 / sensing.fraction)
        most = int(_COEFFICIENTS_PER_MEASUREMENT * count * len(self._x)) + 1
        for _ in range(sweeps):
            seen = residual * mask
            coefficients = self._analysed(self._x + step * self._adjoint(sensing, seen))
            powers = coefficients.real**2 + coefficients.imag**2
            interference = step**2 * sensing.fraction * float(np.vdot(seen, seen)) / count * self._atom / 2
            self._ceiling = min(self._ceiling, float(powers.max())) * _FALL**2
            level = max(self._ceiling, _SIGMAS**2 * interference, 1e-20)
            if len(above := powers[powers > level]) > most:
                level = float(np.partition(above, -most)[-most])
            change = self._synthesised(coefficients * (1 - level / np.maximum(powers, level))) - self._x
            moved = self._forward(sensing, change) * sensing.usable
            share = np.vdot(seen, moved) / (np.vdot(moved * mask, moved) + 1e-30)
            share = np.clip(share, 1.5 / step if step > 1.5 else 1, 1.4)
            self._x += share * change
            residual -= share * moved
        return residual

    def _forward(self, sensing: Sensing, x: np.ndarray) -> np.ndarray:
        out = aligned_zeros(sensing.data.shape, np.float32)
        sensing.bind_forward(aligned(x), self._atom // 2, out)()
        return out

    def _adjoint(self, sensing: Sensing, values: np.ndarray) -> np.ndarray:
        x = aligned_zeros(self._x.shape, np.float32)
        sensing.bind_adjoint(x, self._atom // 2, aligned(values))()
        return x

    def _analysed(self, x: np.ndarray) -> np.ndarray:
        line = from_planes(x)
        frames = np.stack([line, np.roll(line, self._atom // 2)]).reshape(2, -1, self._atom) * self._taper
        return fft.fft(frames) if len(x) == 2 else fft.rfft(frames)

    def _synthesised(self, coefficients: np.ndarray) -> np.ndarray:
        frames = fft.ifft(coefficients) if len(self._x) == 2 else fft.irfft(coefficients)
        first, second = (frames * self._taper).reshape(2, -1)
        x = np.empty_like(self._x)
        to_planes(first + np.roll(second, -self._atom // 2), x)
        return x


def misfit(residual: np.ndarray, sensing: Sensing, slots: np.ndarray | None = None) -> float:
    """The share of the measurements' energy that is left unexplained, in these slots or in all."""
    slots = sensing.usable if slots is None else slots
    energy = float(np.square(sensing.data * slots).sum(dtype=float))
    return max(float(np.square(residual * slots).sum(dtype=float)) / energy, 1e-12) if energy else 1.0

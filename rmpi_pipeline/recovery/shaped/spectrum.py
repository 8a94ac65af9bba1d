"""Records with a sparse spectrum, of any size and through any device."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.fft

from rmpi_pipeline.operators.sensing import as_planes, from_planes
from rmpi_pipeline.recovery.shaped.descent import Shrink, Shrinkage
from rmpi_pipeline.recovery.shaped.window import Pooling, ShapedWindow

_NEIGHBOUR_SHARE = 0.25


@dataclass(frozen=True)
class Spectrum(Shrinkage):
    """Shrinks each frequency by the energy around it, since a tone that decays spreads over its neighbours.

    The record is extended to twice its length with unmeasured samples, which leaves its ends free.
    """

    name: ClassVar[str] = "fourier"
    can_start_warm: ClassVar[bool] = False

    def extent(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(scipy.fft.next_fast_len(2 * length, real=True) if length > 1 else 1 for length in shape)

    def origin(self, window: ShapedWindow, mask: np.ndarray) -> np.ndarray:
        return np.zeros(window.signal_shape, window.dtype)

    def first_thresholds(self, window: ShapedWindow, misfit: np.ndarray, mask: np.ndarray) -> np.ndarray:
        whole = window.framing.whole
        spectrum = scipy.fft.fftn(from_planes(window.adjoint(misfit)), self.extent(whole), norm="ortho")
        return abs(spectrum).reshape(window.count, -1).max(1)

    def shrinker(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        extent = self.extent(window.framing.whole)

        def shrink(x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
            spectrum = scipy.fft.fftn(from_planes(x), extent, norm="ortho")
            energy = np.square(spectrum.real) + np.square(spectrum.imag)
            for axis in range(1, energy.ndim):
                around = np.roll(energy, 1, axis) + np.roll(energy, -1, axis)
                energy = (1 - 2 * _NEIGHBOUR_SHARE) * energy + _NEIGHBOUR_SHARE * around
            if pooling:
                energy = pooling(energy)
            squared = window.per_picture(np.square(thresholds)) + np.finfo(window.dtype).tiny
            spectrum *= 1 - squared / np.maximum(energy, squared)
            return as_planes(scipy.fft.ifftn(spectrum, extent, norm="ortho", overwrite_x=True))[: len(x)]

        return shrink

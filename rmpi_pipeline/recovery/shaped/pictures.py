"""Priors for pictures, in one to three dimensions. Each works on the whole picture, across the borders of tiles."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rmpi_pipeline.operators.sensing import as_planes, from_planes
from rmpi_pipeline.recovery.shaped.descent import Shrink, Shrinkage
from rmpi_pipeline.recovery.shaped.window import Pooling, ShapedWindow

_WAVELET_LEVELS, _WAVELET_MARGIN = 3, 8


@dataclass(frozen=True)
class PicturePrior(Shrinkage):
    is_nonnegative: bool = False

    def shrinker(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        shrink = self.unbounded(window, pooling)
        return (lambda x, thresholds: np.maximum(shrink(x, thresholds), 0)) if self.is_nonnegative else shrink

    @abstractmethod
    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink: ...


def energies(coefficients: np.ndarray, pooling: Pooling | None) -> np.ndarray:
    """Of (planes, count, ...), summed over the planes."""
    own = np.square(coefficients[0]) if len(coefficients) == 1 else np.square(coefficients).sum(0)
    return own if pooling is None else pooling(own)


def gains(energy: np.ndarray, squared_thresholds: np.ndarray) -> np.ndarray:
    """max(0, 1 - (threshold / size)^4), between the garrote and the hard threshold. It overwrites `energy`."""
    np.maximum(energy, squared_thresholds, out=energy)
    np.divide(squared_thresholds, energy, out=energy)
    return np.subtract(1, np.square(energy, out=energy), out=energy)


@dataclass(frozen=True)
class Wavelets(PicturePrior):
    """Shrinks the details of the undecimated wavelet transform of the mirrored picture."""

    name: ClassVar[str] = "undecimated-wavelet"
    family: str = "db2"

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        from rmpi_pipeline.dictionaries.wavelet import UndecimatedWavelet

        whole = window.framing.whole
        wavelet = UndecimatedWavelet([length + 2 * _WAVELET_MARGIN for length in whole], self.family, _WAVELET_LEVELS)
        norms, inside = (
            np.square(wavelet.atom_norms, dtype=window.dtype),
            (slice(_WAVELET_MARGIN, -_WAVELET_MARGIN),) * len(whole),
        )

        def shrink(x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
            bands = np.array(
                [wavelet.adjoint(np.pad(each, _WAVELET_MARGIN, "symmetric")) for each in x.reshape(-1, *whole)]
            )
            bands = bands.reshape(*x.shape[:2], *wavelet.input_shape)
            squared = window.per_picture(np.square(thresholds))[:, None] * norms + np.finfo(window.dtype).tiny
            bands[:, :, 1:] *= gains(energies(bands, pooling), squared)[:, 1:]
            return np.reshape(
                [wavelet.forward(each)[inside] for each in bands.reshape(-1, *wavelet.input_shape)], x.shape
            )

        return shrink


@dataclass(frozen=True)
class OwnDictionary(PicturePrior):
    """Shrinks the coefficients in the caller's Parseval frame, which `build` makes for a flattened picture."""

    name: ClassVar[str] = "object"
    build: Any = None

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        frame = self.build(window.framing.size)
        redundancy = math.prod(frame.input_shape) / window.framing.size

        def shrink(x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
            found = np.array([frame.adjoint(each.ravel()).ravel() for each in from_planes(x)])
            squared = np.square(thresholds)[:, None] / redundancy + np.finfo(window.dtype).tiny
            found *= gains(energies(as_planes(found), pooling), squared)
            pictures = np.array([frame.forward(each.reshape(frame.input_shape)) for each in found])
            return as_planes(pictures)[: len(x)].reshape(x.shape).astype(window.dtype)

        return shrink

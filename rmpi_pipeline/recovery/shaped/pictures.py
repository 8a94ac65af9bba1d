"""Priors for pictures, in one to three dimensions. Each works on the whole picture, across the borders of tiles."""

import functools
import itertools
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.operators.sensing import as_planes, from_planes
from rmpi_pipeline.randomness import splitmix64
from rmpi_pipeline.recovery.shaped.descent import Shrink, Shrinkage
from rmpi_pipeline.recovery.shaped.window import Pooling, ShapedWindow

_PATCH_SIDES = {1: 32, 2: 8, 3: 4}  # by the count of axes
_GRIDS = 4  # of patches, in one shrinkage
_DUAL_STEPS = 3
_VARIATION_WEIGHT = 0.2  # at which total variation removes about as much as the other priors do at a threshold of 1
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
class Patches(PicturePrior):
    """Shrinks the DCT of every patch on several grids, and averages them, trusting sparse patches more.

    The grids move at every call, which does the work of using them all.
    """

    name: ClassVar[str] = "patches"

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        whole, dtype = window.framing.whole, window.dtype
        sides = tuple(min(_PATCH_SIDES[sum(length > 1 for length in whole)], length) for length in whole)
        grid = Framing(sides, tuple((length + 2 * side - 2) // side for length, side in zip(whole, sides, strict=True)))
        basis = functools.reduce(np.kron, map(_cosines, sides)).astype(dtype)
        analysis, ones = np.ascontiguousarray(basis.T), np.ones(len(basis), dtype)
        sources = [
            np.pad(np.arange(length), (side - 1, covered - length), "symmetric")
            for length, side, covered in zip(whole, sides, grid.whole, strict=True)
        ]
        calls = itertools.count()

        def shrink(x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
            padded, squared = x, np.square(thresholds)[:, None, None] + np.finfo(dtype).tiny
            for axis, source in enumerate(sources):
                padded = padded.take(source, axis=2 + axis)
            total, weight = np.zeros_like(padded), np.zeros_like(padded[0])
            for offsets in _offsets(sides, next(calls) % 64):
                place: Any = (..., *(slice(at, at + length) for at, length in zip(offsets, grid.whole, strict=True)))
                spectra = (grid.split(padded[place]).reshape(-1, len(basis)) @ analysis).reshape(
                    *x.shape[:2], -1, len(basis)
                )
                gain = gains(energies(spectra, pooling), squared)
                gain[..., 0] = 1
                trust = 1 / (gain @ ones)
                spectra *= gain
                spectra *= trust[..., None]
                total[place] += grid.joined(spectra.reshape(-1, len(basis)) @ basis).reshape(*x.shape[:2], *grid.whole)
                trust = trust.reshape(-1, *grid.mosaic)
                for axis in reversed(range(len(sides))):
                    trust = trust.repeat(sides[axis], axis=1 + axis)
                weight[place] += trust
            inside: Any = (
                ...,
                *(slice(side - 1, side - 1 + length) for side, length in zip(sides, whole, strict=True)),
            )
            return total[inside] / weight[inside]

        return shrink


def _cosines(size: int) -> np.ndarray:
    rows = np.cos(np.outer(np.arange(size), np.arange(size) + 0.5) * np.pi / size)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@functools.cache
def _offsets(sides: tuple[int, ...], call: int) -> list[list[int]]:
    """Of each grid. Along every axis they are evenly spaced, in an order and from a start that vary with `call`."""
    words = splitmix64(call, 0, len(sides) * _GRIDS).reshape(len(sides), _GRIDS)
    columns = [
        (np.argsort(drawn) * side // _GRIDS + int(drawn[0] >> 8) % side) % side
        for drawn, side in zip(words, sides, strict=True)
    ]
    return np.transpose(columns).tolist()


@dataclass(frozen=True)
class TotalVariation(PicturePrior):
    """Isotropic. A few steps of projected gradient on the dual (Chambolle), which is kept from call to call."""

    name: ClassVar[str] = "total-variation"

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        axes = len(window.framing.whole)
        dual = np.zeros((axes, *window.signal_shape), window.dtype)
        later, earlier = (
            [(..., part, *[slice(None)] * (axes - 1 - axis)) for axis in range(axes)]
            for part in (np.s_[1:], np.s_[:-1])
        )
        edges = [dual[axis][earlier[axis]] for axis in range(axes)]

        def smoothed(x: np.ndarray) -> np.ndarray:
            result = x + dual.sum(0)
            for edge, ahead in zip(edges, later, strict=True):
                result[ahead] -= edge
            return result

        def shrink(x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
            limit = window.per_picture(thresholds * _VARIATION_WEIGHT) + np.finfo(window.dtype).tiny
            for _ in range(_DUAL_STEPS):
                step = smoothed(x) * (0.95 / (2 * axes))
                for edge, ahead, behind in zip(edges, later, earlier, strict=True):
                    edge += step[ahead] - step[behind]
                size = np.sqrt(energies(dual.reshape(-1, *x.shape[1:]), pooling))
                dual[:] *= limit / np.maximum(size, limit)
            return smoothed(x)

        return shrink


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

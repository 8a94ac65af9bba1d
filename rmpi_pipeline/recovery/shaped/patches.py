"""Shrunk patches: the DCT of every patch on several grids is shrunk, and sparse patches count most in their mean."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rmpi_pipeline.kernels.compiled import LANES, Kernel, aligned_zeros
from rmpi_pipeline.operators.framing import GROUP, Framing
from rmpi_pipeline.randomness import splitmix64
from rmpi_pipeline.recovery.shaped.descent import Shrink
from rmpi_pipeline.recovery.shaped.pictures import PicturePrior, energies, gains
from rmpi_pipeline.recovery.shaped.window import Pooling, ShapedWindow

_SIDES = {1: 32, 2: LANES, 3: 4}  # by the count of axes
_GRIDS, _PLACINGS = 8, 64
_TINY = float(np.finfo(np.float32).tiny)

_shrink = Kernel("patches", "shrink")


@dataclass(frozen=True)
class Patches(PicturePrior):
    """The grids move at every call, which does the work of using all of them."""

    name: ClassVar[str] = "patches"

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        return PatchShrinkage(window.signal_shape, window.dtype, pooling, _cosines)


@dataclass(frozen=True)
class HaarWavelets(PicturePrior):
    """Haar wavelets no longer than a patch, spun over the moving grids."""

    name: ClassVar[str] = "wavelet"

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        return PatchShrinkage(window.signal_shape, window.dtype, pooling, _haar)


class PatchShrinkage:
    """`shape` is (planes, count, *picture). Real pictures of two axes in single precision are compiled."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype, pooling: Pooling | None, basis: Callable[[int], np.ndarray]
    ) -> None:
        whole = shape[2:]
        sides = tuple(min(_SIDES[sum(length > 1 for length in whole)], length) for length in whole)
        counts = tuple((length + 2 * side - 2) // side for length, side in zip(whole, sides, strict=True))
        self._grid, self._pooling, self._calls = Framing(sides, counts), pooling, itertools.count()
        self._bases = [basis(side).astype(dtype) for side in sides]
        self._sources = _mirrored(whole, self._grid)
        self._inside: Any = (
            ...,
            *(slice(side - 1, side - 1 + length) for side, length in zip(sides, whole, strict=True)),
        )
        self._padded, self._total = np.zeros((2, *shape[:2], *self._sources.shape), dtype)
        self._weight, self._squared = np.zeros_like(self._total[0]), np.zeros(shape[1], dtype)
        self._offsets = np.zeros((_GRIDS, len(sides)), np.int32)
        self.is_compiled = (shape[0], sides, dtype) == (1, (LANES, LANES), np.float32) and _shrink.is_available

    def __call__(self, x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        x.reshape(*x.shape[:2], -1).take(self._sources, axis=2, out=self._padded, mode="wrap")
        self._total[:], self._weight[:] = 0, 0
        self._squared[:] = np.square(thresholds) + _TINY
        self._offsets[:] = _offsets(self._grid.shape, next(self._calls) % _PLACINGS)
        for add in self._kernels if self.is_compiled else [self._add_plain]:
            add()
        return self._total[self._inside] / self._weight[self._inside]

    @functools.cached_property
    def _kernels(self) -> list[Callable[[], None]]:
        kernels, work = [], aligned_zeros((GROUP + 1, LANES, LANES))
        for group, mixer in self._pooling.mixers if self._pooling else [(slice(None), np.ones((1, 1), np.float32))]:
            pictures = self._padded[0, group], self._total[0, group], self._weight[group], self._squared[group]
            sizes = _GRIDS, len(pictures[0]) // len(mixer), len(mixer), *self._sources.shape
            kernels.append(_shrink.bind(*pictures, mixer, self._bases[0], self._offsets, work, *sizes))
        return kernels

    def _add_plain(self) -> None:
        x, total, weight, squared = self._padded, self._total, self._weight, self._squared
        grid, basis = self._grid, functools.reduce(np.kron, self._bases)
        for corner in self._offsets.tolist():
            place: Any = (..., *(slice(at, at + length) for at, length in zip(corner, grid.whole, strict=True)))
            spectra = (grid.split(x[place]).reshape(-1, len(basis)) @ basis.T).reshape(*x.shape[:2], -1, len(basis))
            gain = gains(energies(spectra, self._pooling), squared[:, None, None])
            gain[..., 0] = 1
            trust = 1 / gain.sum(-1, keepdims=True)
            spectra *= gain * trust
            total[place] += grid.joined(spectra.reshape(-1, len(basis)) @ basis).reshape(*x.shape[:2], *grid.whole)
            weight[place] += grid.joined(np.broadcast_to(trust, gain.shape))


@functools.lru_cache(maxsize=2)
def _mirrored(shape: tuple[int, ...], grid: Framing) -> np.ndarray:
    """The flat index of the sample at each place of a picture that is mirrored to hold the grid at any offset."""
    margins = [
        (side - 1, covered - length) for length, side, covered in zip(shape, grid.shape, grid.whole, strict=True)
    ]
    return np.pad(np.arange(math.prod(shape)).reshape(shape), margins, "symmetric")


@functools.cache
def _cosines(size: int) -> np.ndarray:
    rows = np.cos(np.outer(np.arange(size), np.arange(size) + 0.5) * np.pi / size)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@functools.cache
def _haar(size: int) -> np.ndarray:
    if size % 2:
        return _cosines(size)
    return np.vstack([np.kron(_haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / np.sqrt(2)


@functools.cache
def _offsets(sides: tuple[int, ...], placing: int) -> np.ndarray:
    """int32 (grids, axes). Along each axis they are evenly spaced, in an order and from a start that vary."""
    words = splitmix64(placing, 0, _GRIDS * len(sides)).reshape(_GRIDS, -1)
    starts = (words[0] % np.uint64(_SIDES[1])).astype(int)
    return np.ascontiguousarray((np.argsort(words, axis=0) * sides // _GRIDS + starts) % sides, np.int32)

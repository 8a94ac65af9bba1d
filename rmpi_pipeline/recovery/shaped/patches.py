"""Shrunk patches: the DCT of every patch on several grids is shrunk, and sparse patches count most in their mean."""

import functools
import itertools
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

_shrink = Kernel("patches", "shrink")


@dataclass(frozen=True)
class Patches(PicturePrior):
    """The grids move at every call, which does the work of using all of them."""

    name: ClassVar[str] = "patches"

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        return PatchShrinkage(window.framing.whole, window.dtype, pooling, _cosines)


@dataclass(frozen=True)
class HaarWavelets(PicturePrior):
    """Haar wavelets no longer than a patch, spun over the moving grids."""

    name: ClassVar[str] = "wavelet"

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        return PatchShrinkage(window.framing.whole, window.dtype, pooling, _haar)


class PatchShrinkage:
    """Real pictures of two axes in single precision are compiled."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype, pooling: Pooling | None, basis: Callable[[int], np.ndarray]
    ) -> None:
        longest = _SIDES[sum(length > 1 for length in shape)]
        sides = tuple(min(longest, length) for length in shape)
        counts = tuple((length + 2 * side - 2) // side for length, side in zip(shape, sides, strict=True))
        self._grid, self._pooling, self._calls = Framing(sides, counts), pooling, itertools.count()
        self._bases = [basis(side).astype(dtype) for side in sides]
        self._sources = [
            np.pad(np.arange(length), (side - 1, covered - length), "symmetric")
            for length, side, covered in zip(shape, sides, self._grid.whole, strict=True)
        ]
        self._inside: Any = (
            ...,
            *(slice(side - 1, side - 1 + length) for side, length in zip(sides, shape, strict=True)),
        )
        self.is_compiled = sides == (LANES, LANES) and dtype == np.float32 and _shrink.is_available
        self._work = aligned_zeros((GROUP + 1, LANES, LANES))

    def __call__(self, x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        for axis, source in enumerate(self._sources):
            x = x.take(source, axis=2 + axis)
        total, weight = np.zeros_like(x), np.zeros_like(x[0])
        add = self._add_compiled if self.is_compiled and len(x) == 1 else self._add_plain
        squared = np.square(thresholds) + np.finfo(x.dtype).tiny
        add(x, total, weight, squared, _offsets(self._grid.shape, next(self._calls) % _PLACINGS))
        return total[self._inside] / weight[self._inside]

    def _add_compiled(
        self, x: np.ndarray, total: np.ndarray, weight: np.ndarray, squared: np.ndarray, offsets: np.ndarray
    ) -> None:
        for group, mixer in self._pooling.mixers if self._pooling else [(slice(None), np.ones((1, 1), x.dtype))]:
            arrays = x[0, group], total[0, group], weight[group], squared[group], mixer, self._bases[0], offsets
            _shrink(*arrays, self._work, len(offsets), len(weight[group]) // len(mixer), len(mixer), *x.shape[2:])

    def _add_plain(
        self, x: np.ndarray, total: np.ndarray, weight: np.ndarray, squared: np.ndarray, offsets: np.ndarray
    ) -> None:
        grid, basis = self._grid, functools.reduce(np.kron, self._bases)
        for corner in offsets.tolist():
            place: Any = (..., *(slice(at, at + length) for at, length in zip(corner, grid.whole, strict=True)))
            spectra = (grid.split(x[place]).reshape(-1, len(basis)) @ basis.T).reshape(*x.shape[:2], -1, len(basis))
            gain = gains(energies(spectra, self._pooling), squared[:, None, None])
            gain[..., 0] = 1
            trust = 1 / gain.sum(-1, keepdims=True)
            spectra *= gain * trust
            total[place] += grid.joined(spectra.reshape(-1, len(basis)) @ basis).reshape(*x.shape[:2], *grid.whole)
            weight[place] += grid.joined(np.broadcast_to(trust, gain.shape))


def _cosines(size: int) -> np.ndarray:
    rows = np.cos(np.outer(np.arange(size), np.arange(size) + 0.5) * np.pi / size)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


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

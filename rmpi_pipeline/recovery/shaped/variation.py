"""Isotropic total variation, by projected gradient steps on its dual (Chambolle, 2005)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rmpi_pipeline.kernels.compiled import Kernel
from rmpi_pipeline.recovery.shaped.descent import Shrink
from rmpi_pipeline.recovery.shaped.pictures import PicturePrior, energies
from rmpi_pipeline.recovery.shaped.window import Pooling, ShapedWindow

_DUAL_STEPS = 3
_WEIGHT = 0.2  # at which it removes about as much as the other priors do at a threshold of 1

_shrink = Kernel("variation", "shrink")


@dataclass(frozen=True)
class TotalVariation(PicturePrior):
    name: ClassVar[str] = "total-variation"
    slowness: ClassVar[float] = 0.9

    def unbounded(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        return VariationShrinkage(window.signal_shape, window.dtype, pooling)


class VariationShrinkage:
    """The dual is kept from call to call, so a few steps are enough. `shape` is (planes, count, *picture)."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, pooling: Pooling | None) -> None:
        axes = len(shape) - 2
        self._dual, self._pooling, self._step = np.zeros((axes, *shape), dtype), pooling, 0.95 / (2 * axes)
        leading = [(slice(None),) * (2 + axis) for axis in range(axes)]
        self._sides: Any = [((*each, np.s_[:-1]), (*each, np.s_[1:])) for each in leading]
        self.is_compiled = (axes, shape[0], dtype, pooling) == (2, 1, np.float32, None) and _shrink.is_available
        self._limits = np.zeros(shape[1], dtype)
        if self.is_compiled:
            self._given, self._result = np.zeros((2, *shape), dtype)
            arrays = self._given, self._result, self._dual, self._limits
            self._kernel = _shrink.bind(*arrays, self._step, _DUAL_STEPS, *shape[1:])

    def __call__(self, x: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        self._limits[:], dual = thresholds * _WEIGHT + np.finfo(x.dtype).tiny, self._dual
        if self.is_compiled:
            self._given[:] = x
            self._kernel()
            return self._result.copy()
        limits = self._limits.reshape(-1, *[1] * len(dual))
        for _ in range(_DUAL_STEPS):
            smoothed = self._smoothed(x) * self._step
            for along, (behind, ahead) in zip(dual, self._sides, strict=True):
                along[behind] += smoothed[ahead] - smoothed[behind]
            dual *= limits / np.maximum(np.sqrt(energies(dual.reshape(-1, *x.shape[1:]), self._pooling)), limits)
        return self._smoothed(x)

    def _smoothed(self, x: np.ndarray) -> np.ndarray:
        result = x + self._dual.sum(0)
        for along, (behind, ahead) in zip(self._dual, self._sides, strict=True):
            result[ahead] -= along[behind]
        return result

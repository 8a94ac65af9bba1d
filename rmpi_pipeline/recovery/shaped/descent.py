"""The falling threshold: project onto the measurements, shrink, and add momentum.

    z = x + m (x - previous),    x = shrink(z + A* (y - A z), threshold)

The threshold falls geometrically from the size of the first residual, so a good start has a short way to go.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rmpi_pipeline.recovery.shaped.prior import Fit, Prior
from rmpi_pipeline.recovery.shaped.window import Pooling, ShapedWindow

Shrink = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a signal, and a threshold for each of its pictures

_STEPS_PER_OCTAVE = (2.5, 14)
_WARM = 0.25  # a start is used if it leaves under this share of the energy that a flat picture does


@dataclass(frozen=True)
class Shrinkage(Prior):
    """A prior that is a way to shrink a signal."""

    can_start_warm: ClassVar[bool] = True
    momentum: ClassVar[float] = 0.77
    slowness: ClassVar[float] = 1.3  # steps per octave of the threshold, times the share that is measured
    settling_steps: ClassVar[int] = 4

    @abstractmethod
    def shrinker(self, window: ShapedWindow, pooling: Pooling | None) -> Shrink:
        """It may keep a state from one call to the next."""

    def extent(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape that is solved for, of which the signal is the first corner."""
        return shape

    def origin(self, window: ShapedWindow, mask: np.ndarray) -> np.ndarray:
        return window.flat(mask)

    def first_thresholds(self, window: ShapedWindow, misfit: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(misfit).sum((0, 2)) / window.framing.size) * 2

    def begin(self, window: ShapedWindow, mask: np.ndarray, start: np.ndarray | None = None) -> Fit:
        return Descent(self, window, mask, start)


class Descent(Fit):
    def __init__(self, prior: Shrinkage, window: ShapedWindow, mask: np.ndarray, start: np.ndarray | None) -> None:
        super().__init__(window, mask)
        x = prior.origin(window, mask)
        misfit = window.misfit(x, mask)
        self._shrink = prior.shrinker(window, window.pooling(window.power(misfit, mask)) if prior.is_joint else None)
        self._thresholds = prior.first_thresholds(window, misfit, mask)
        if start is not None:
            share = np.square(window.misfit(start, mask)).sum() / max(np.square(misfit).sum(), 1e-30)
            if share < _WARM:
                x, self._thresholds = start, self._thresholds * math.sqrt(share)
        whole = window.framing.whole
        self._prior = prior
        self._corner: Any = (..., *map(slice, whole))
        self._x = np.zeros((*x.shape[:2], *prior.extent(whole)), window.dtype)
        self._x[self._corner] = x
        self._previous = self._x

    @property
    def highest_level(self) -> float:
        return float(self._thresholds.max()) / 2

    def settle(self, level: float) -> np.ndarray:
        prior, above = self._prior, np.maximum(self._thresholds / level, 1)
        # A step recovers about the captured share of what is missing.
        per_octave = np.clip(prior.slowness / max(self.window.coverage.captured, 1e-9), *_STEPS_PER_OCTAVE)
        steps = math.ceil(prior.effort * per_octave * math.log2(above.max()))
        for step in range(steps):
            self._step(level * above ** (1 - step / steps))
        self._thresholds = np.full(len(above), level)
        return self._hold(prior.settling_steps)

    def include(self, mask: np.ndarray) -> np.ndarray:
        self.mask, level = mask, self._thresholds[0]
        self._thresholds = self._thresholds * 2
        return self.settle(level)

    def _hold(self, steps: int) -> np.ndarray:
        """The mean of the last iterates, since each has seen other shifts of the grid."""
        steps = math.ceil(steps * self._prior.effort)
        return np.mean([self._step(self._thresholds) for _ in range(steps)][steps // 2 :], axis=0)

    def _step(self, thresholds: np.ndarray) -> np.ndarray:
        window = self.window
        ahead = self._x + self._prior.momentum * (self._x - self._previous)
        ahead[self._corner] += window.adjoint(window.misfit(ahead[self._corner], self.mask))
        self._previous, self._x = self._x, self._shrink(ahead, thresholds.astype(window.dtype))
        self.iterations += 1
        return self._x[self._corner]

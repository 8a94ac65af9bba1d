"""The shape of a signal whose every capture row measures a separate picture, tile or record."""

import functools
import math
from dataclasses import dataclass

import numpy as np

GROUP = 8  # consecutive pictures or records that may share a support, or start each from the last


@dataclass(frozen=True)
class Framing:
    """A row measures one tile of `shape`, flattened row by row. Consecutive tiles fill a grid of `mosaic`."""

    shape: tuple[int, ...]
    mosaic: tuple[int, ...]

    @functools.cached_property
    def tiles(self) -> int:
        return math.prod(self.mosaic)

    @functools.cached_property
    def whole(self) -> tuple[int, ...]:
        """The shape of one picture or record, with its tiles joined."""
        return tuple(count * length for count, length in zip(self.mosaic, self.shape, strict=True))

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.whole)

    def joined(self, samples: np.ndarray) -> np.ndarray:
        """Samples in the order of the capture, as (pictures, *whole)."""
        if self.tiles == 1:
            return samples.reshape(-1, *self.shape)
        axes = len(self.shape)
        order = (0, *(1 + axis + half for axis in range(axes) for half in (0, axes)))
        return samples.reshape(-1, *self.mosaic, *self.shape).transpose(order).reshape(-1, *self.whole)

    def split(self, pictures: np.ndarray) -> np.ndarray:
        """The inverse of `joined`, as a flat array."""
        if self.tiles == 1:
            return pictures.ravel()
        lengths = [length for pair in zip(self.mosaic, self.shape, strict=True) for length in pair]
        order = (0, *range(1, len(lengths), 2), *range(2, len(lengths) + 1, 2))
        return pictures.reshape(-1, *lengths).transpose(order).ravel()

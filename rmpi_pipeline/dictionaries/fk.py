"""Fourier transforms of overlapping patches: local plane waves."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import EitherPrecision, Operator, as_shape


class WindowedFk(Operator):
    """A tight dictionary for real data of any rank, time last: sine-tapered patches at half overlap on each axis.

    Coefficients are `(*patch counts, *wavenumbers, frequencies)`. `oversampling` multiplies the wavenumbers.
    """

    input_field = "complex"
    output_field = "real"
    orthonormal_rows = True

    def __init__(self, shape: Sequence[int], patch: Sequence[int], oversampling: int = 1) -> None:
        shape, self.patch = as_shape(shape), as_shape(patch)
        if len(self.patch) != len(shape) or any(size % 2 for size in self.patch) or oversampling < 1:
            raise InputError(f"patch {self.patch} does not suit shape {shape}; give an even size for each axis")
        self._hops = [size // 2 for size in self.patch]
        self._padding = [(hop, hop + -size % hop) for size, hop in zip(shape, self._hops, strict=True)]
        self._lengths = (*(size * oversampling for size in self.patch[:-1]), self.patch[-1])
        self._axes = tuple(range(-len(shape), 0))
        counts = [-(-size // hop) + 1 for size, hop in zip(shape, self._hops, strict=True)]
        super().__init__((*counts, *self._lengths[:-1], self._hops[-1] + 1), shape)
        taper = np.ones(())
        for size in self.patch:
            taper = np.multiply.outer(taper, np.sin(np.pi * (np.arange(size) + 0.5) / size))
        self._taper = EitherPrecision(taper)
        # Each frequency between the ends stands for its negative too.
        self._weights = EitherPrecision(np.r_[1, np.full(self._hops[-1] - 1, np.sqrt(2)), 1])

    def _forward(self, x: np.ndarray) -> np.ndarray:
        patches = scipy.fft.irfftn(x / self._weights.like(x), self._lengths, self._axes, norm="ortho")
        patches = patches[(..., *map(slice, self.patch))] * self._taper.like(x)
        rank = len(self.patch)
        for axis, (hop, size) in enumerate(zip(self._hops, self.output_shape, strict=True)):
            # Axis `rank` is always the next that runs within a patch.
            frames = np.moveaxis(patches, (axis, rank), (0, 1))
            joined = frames[1:, :hop] + frames[:-1, hop:]
            patches = np.moveaxis(joined.reshape(-1, *joined.shape[2:])[:size], 0, axis)
        return patches

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        patches = np.lib.stride_tricks.sliding_window_view(np.pad(y, self._padding), self.patch)
        patches = patches[tuple(slice(None, None, hop) for hop in self._hops)] * self._taper.like(y)
        return scipy.fft.rfftn(patches, self._lengths, self._axes, norm="ortho") * self._weights.like(y)

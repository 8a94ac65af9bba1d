"""Measurements through a fast transform: partial DCT, partial Fourier, Hadamard and convolution."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import EitherPrecision, Operator, as_inexact, as_shape
from rmpi_pipeline.operators.mask import Mask, distinct_indices


class PartialDct(Operator):
    """The entries `kept` (as for `Mask`) of the orthonormal DCT-II over all axes."""

    orthonormal_rows = True

    def __init__(self, shape: int | Sequence[int], kept: ArrayLike) -> None:
        self._mask = Mask(shape, kept)
        super().__init__(shape, self._mask.output_shape)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._mask.forward(scipy.fft.dctn(x, norm="ortho"))

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(self._mask.adjoint(y), norm="ortho", overwrite_x=True)


class PartialFourier(Operator):
    """The entries `kept` (as for `Mask`) of the unitary DFT over all axes, for a complex signal."""

    orthonormal_rows = True
    input_field = output_field = "complex"

    def __init__(self, shape: int | Sequence[int], kept: ArrayLike) -> None:
        self._mask = Mask(shape, kept)
        super().__init__(shape, self._mask.output_shape)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._mask.forward(scipy.fft.fftn(x, norm="ortho"))

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return scipy.fft.ifftn(self._mask.adjoint(y), norm="ortho", overwrite_x=True)


class Hadamard(Operator):
    """y[b] = (H x[b * size + permutation])[rows] / sqrt(size) for each block b, with H in Sylvester order."""

    orthonormal_rows = True

    def __init__(self, rows: ArrayLike, permutation: ArrayLike, blocks: int = 1) -> None:
        size = np.size(permutation)
        if size & (size - 1):
            raise InputError(f"the permutation has {size} entries; a Hadamard block needs a power of two")
        self._permutation, self._rows = distinct_indices(permutation, size), distinct_indices(rows, size)
        self._inverse, self._scale = np.argsort(self._permutation), 1 / math.sqrt(size)
        super().__init__(blocks * size, (blocks, len(self._rows)))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        from rmpi_pipeline.kernels.hadamard import walsh_hadamard

        shuffled = x.reshape(self.output_shape[0], -1).take(self._permutation, axis=1)
        return walsh_hadamard(shuffled).take(self._rows, axis=1) * self._scale

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        from rmpi_pipeline.kernels.hadamard import walsh_hadamard

        spectrum = np.zeros((len(y), len(self._permutation)), y.dtype)
        spectrum[:, self._rows] = y * self._scale
        return walsh_hadamard(spectrum).take(self._inverse, axis=1).ravel()


class Convolution(Operator):
    """Circular convolution with a kernel whose origin is its entry `size // 2` along each axis."""

    def __init__(self, shape: int | Sequence[int], kernel: ArrayLike) -> None:
        shape, kernel = as_shape(shape), as_inexact(kernel)
        if kernel.ndim != len(shape) or np.greater(kernel.shape, shape).any() or kernel.size == 0:
            raise InputError(f"the kernel has shape {kernel.shape}; give one that fits inside {shape}")
        super().__init__(shape, shape)
        padded = np.pad(kernel, [(0, size - taps) for size, taps in zip(shape, kernel.shape, strict=True)])
        centred = np.roll(padded, [-(taps // 2) for taps in kernel.shape], range(kernel.ndim))
        self._spectrum = EitherPrecision(scipy.fft.fftn(centred.astype(complex)))
        self.norm_bound = float(abs(self._spectrum.values).max())
        if kernel.dtype.kind == "c":
            self.input_field = self.output_field = "complex"

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return _filter(x, self._spectrum.like(x))

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return _filter(y, self._spectrum.like(y).conj())


def _filter(x: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    if x.dtype.kind == "c":
        return scipy.fft.ifftn(scipy.fft.fftn(x) * spectrum)
    return scipy.fft.irfftn(scipy.fft.rfftn(x) * spectrum[..., : x.shape[-1] // 2 + 1], x.shape)

"""Measurements through a fast transform: partial DCT, partial Fourier and convolution."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import EitherPrecision, Operator, as_inexact, as_shape
from rmpi_pipeline.operators.mask import Mask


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

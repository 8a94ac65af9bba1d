"""Fourier and cosine bases."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from rmpi_pipeline.operators.base import EitherPrecision, Operator, as_shape


class Fourier(Operator):
    """A tight dictionary of sinusoids over all axes. A real signal keeps half of the last axis's bins."""

    orthonormal_rows = True
    input_field = "complex"

    def __init__(self, shape: int | Sequence[int], *, is_complex: bool = False) -> None:
        shape = as_shape(shape)
        super().__init__(shape if is_complex else (*shape[:-1], shape[-1] // 2 + 1), shape)
        self.output_field = "complex" if is_complex else "real"
        self._scale = EitherPrecision(half_spectrum_scale(shape[-1]))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        if self.output_field == "complex":
            return scipy.fft.ifftn(x, norm="ortho")
        return scipy.fft.irfftn(x * (1 / self._scale.like(x)), self.output_shape, norm="ortho")

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        if self.output_field == "complex":
            return scipy.fft.fftn(y, norm="ortho")
        return scipy.fft.rfftn(y, norm="ortho") * self._scale.like(y)


class Dct(Operator):
    """The orthonormal DCT-II basis over all axes."""

    orthonormal_rows = True

    def __init__(self, shape: int | Sequence[int]) -> None:
        super().__init__(shape, shape)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(x, norm="ortho")

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return scipy.fft.dctn(y, norm="ortho")


def half_spectrum_scale(length: int) -> np.ndarray:
    """Gives each bin of a real transform the energy of its missing mirror image too."""
    scale = np.ones(length // 2 + 1)
    scale[1 : (length + 1) // 2] = math.sqrt(2)
    return scale

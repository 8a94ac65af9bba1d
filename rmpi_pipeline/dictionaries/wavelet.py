"""Orthogonal and undecimated wavelets in any number of dimensions, from PyWavelets."""

import warnings
from collections.abc import Sequence

import numpy as np
import pywt
import scipy.fft

from rmpi_pipeline.dictionaries.time_frames import require_orthogonal
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import EitherPrecision, Operator, as_shape

_MOST_DEFAULT_LEVELS = 6


class _PaddedWavelet(Operator):
    """Works on the shape padded to a multiple of 2^levels; cropping a Parseval frame leaves it Parseval."""

    orthonormal_rows = True

    def __init__(self, shape: int | Sequence[int], wavelet: str, levels: int | None) -> None:
        shape = as_shape(shape)
        require_orthogonal(wavelet)
        if levels is None:
            levels = min(max(pywt.dwtn_max_level(shape, wavelet), 1), _MOST_DEFAULT_LEVELS)
        if levels < 1 or 2 ** (levels - 1) > max(shape):
            raise InputError(f"{levels} levels do not fit shape {shape}; give 1 to {max(shape).bit_length()}")
        self.wavelet, self.levels = wavelet, levels
        self._padding = [(0, -size % 2**levels) for size in shape]
        self._padded_shape = tuple(size + -size % 2**levels for size in shape)
        self._crop = tuple(slice(size) for size in shape)
        super().__init__(self._padded_shape, shape)

    def _pad(self, signal: np.ndarray) -> np.ndarray:
        return signal if signal.shape == self._padded_shape else np.pad(signal, self._padding)


class Wavelet(_PaddedWavelet):
    """The periodic orthogonal wavelet basis. Coefficients fill one array, the coarsest in its first corner."""

    def __init__(self, shape: int | Sequence[int], wavelet: str = "sym8", levels: int | None = None) -> None:
        super().__init__(shape, wavelet, levels)
        with warnings.catch_warnings(action="ignore"):  # of filters longer than a level, harmless when periodic
            bands = pywt.wavedecn(np.zeros(self.input_shape), wavelet, "periodization", self.levels)
        self._slices = pywt.coeffs_to_array(bands)[1]

    def _forward(self, x: np.ndarray) -> np.ndarray:
        bands = pywt.array_to_coeffs(x, self._slices)
        return pywt.waverecn(bands, self.wavelet, "periodization")[self._crop]

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        coefficients, coarse = np.empty(self.input_shape, y.dtype), self._pad(y)
        for places in self._slices[:0:-1]:
            bands = pywt.dwtn(coarse, self.wavelet, "periodization")
            coarse = bands["a" * y.ndim]
            for name, place in places.items():
                coefficients[place] = bands[name]
        coefficients[self._slices[0]] = coarse
        return coefficients


class UndecimatedWavelet(_PaddedWavelet):
    """A tight dictionary of shift-invariant wavelets. Coefficients are `(bands, *padded shape)`, coarsest first.

    Atoms shrink with the level: `atom_norms` broadcasts against the coefficients, for use as weights.
    """

    def __init__(self, shape: int | Sequence[int], wavelet: str = "sym4", levels: int | None = None) -> None:
        super().__init__(shape, wavelet, levels)
        impulse = np.zeros(self._padded_shape)
        impulse.flat[0] = 1
        coarse, *details = pywt.swtn(impulse, wavelet, self.levels, trim_approx=True, norm=True)
        atoms = np.array([coarse, *(level[name] for level in details for name in sorted(level))])
        self.input_shape, self._axes = atoms.shape, tuple(range(1, atoms.ndim))
        self.atom_norms = np.sqrt((atoms**2).sum(self._axes, keepdims=True))
        # Filtering by FFT is several times as fast as PyWavelets' inverse transform.
        self._spectra = EitherPrecision(scipy.fft.rfftn(atoms, axes=self._axes))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        if x.dtype.kind == "c":
            return self._forward(x.real) + 1j * self._forward(x.imag)
        spectrum = (scipy.fft.rfftn(x, axes=self._axes) * self._spectra.like(x).conj()).sum(axis=0)
        return scipy.fft.irfftn(spectrum, self._padded_shape)[self._crop]

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        if y.dtype.kind == "c":
            return self._adjoint(y.real) + 1j * self._adjoint(y.imag)
        spectra = scipy.fft.rfftn(self._pad(y)) * self._spectra.like(y)
        return scipy.fft.irfftn(spectra, self._padded_shape, axes=self._axes)

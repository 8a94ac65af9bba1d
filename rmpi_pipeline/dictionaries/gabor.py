"""Tight Gabor frames."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from rmpi_pipeline.dictionaries.fourier import half_spectrum_scale
from rmpi_pipeline.dictionaries.union import Union
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import EitherPrecision, Operator


class Gabor(Operator):
    """A tight dictionary of tapered sinusoids, `atom` samples long and `atom / overlap` apart, wrapping at the ends.

    Coefficients are complex (times, bins). A real signal keeps the `atom / 2 + 1` bins up to Nyquist.
    The taper is Hann, or its square root at an overlap of 2.
    """

    orthonormal_rows = True
    input_field = "complex"

    def __init__(self, length: int, atom: int, *, overlap: int = 4, is_complex: bool = False) -> None:
        if overlap < 2 or atom < overlap or atom % overlap:
            raise InputError(f"atom {atom} with overlap {overlap}: give an overlap of 2 or more that divides the atom")
        self.atom, self.hop = atom, atom // overlap
        frames = max(math.ceil(length / self.hop), overlap)
        super().__init__((frames, atom if is_complex else atom // 2 + 1), length)
        self.output_field = "complex" if is_complex else "real"
        window = np.sin(np.pi * (np.arange(atom) + 0.5) / atom) ** (1 if overlap == 2 else 2)
        self._window = EitherPrecision(window * math.sqrt(self.hop / (window @ window)))
        self._scale = EitherPrecision(half_spectrum_scale(atom))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        if self.output_field == "complex":
            frames = scipy.fft.ifft(x, norm="ortho")
        else:
            frames = scipy.fft.irfft(x * (1 / self._scale.like(x)), self.atom, norm="ortho")
        frames *= self._window.like(x)
        pieces = frames.reshape(len(x), -1, self.hop)
        signal = pieces[:, 0].copy()
        for shift in range(1, pieces.shape[1]):
            signal[shift:] += pieces[:-shift, shift]
            signal[:shift] += pieces[-shift:, shift]
        return signal.ravel()[: self.output_shape[0]]

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        period = self.input_shape[0] * self.hop
        wrapped = np.zeros(period + self.atom - self.hop, y.dtype)
        wrapped[: len(y)] = y
        wrapped[period:] = wrapped[: self.atom - self.hop]
        frames = np.lib.stride_tricks.sliding_window_view(wrapped, self.atom)[:: self.hop] * self._window.like(y)
        if self.output_field == "complex":
            return scipy.fft.fft(frames, norm="ortho", overwrite_x=True)
        spectra = scipy.fft.rfft(frames, norm="ortho")
        spectra *= self._scale.like(y)
        return spectra


class MultiscaleGabor(Union):
    """The tight union of Gabor dictionaries with several atom lengths."""

    def __init__(self, length: int, atoms: Sequence[int], *, overlap: int = 4, is_complex: bool = False) -> None:
        super().__init__([Gabor(length, atom, overlap=overlap, is_complex=is_complex) for atom in atoms])

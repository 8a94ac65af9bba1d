"""Frames in which signals are sparse. `forward` synthesises a signal and `adjoint` analyses one."""

from rmpi_pipeline.lazy import lazy_names

_HOME_OF = {
    "Curvelet": "curvelet",
    "Dct": "fourier",
    "Differences": "differences",
    "Fourier": "fourier",
    "Gabor": "gabor",
    "MultiscaleGabor": "gabor",
    "UndecimatedWavelet": "wavelet",
    "Union": "union",
    "Wavelet": "wavelet",
    "WindowedFk": "fk",
}

__all__ = sorted(_HOME_OF)
__getattr__ = lazy_names(__name__, _HOME_OF)

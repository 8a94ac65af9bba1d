"""A non-uniform Fourier transform in one to four dimensions, for many spectra at once."""

import math
from functools import reduce

import numpy as np
import scipy.fft
import scipy.sparse

PADDING = 0.35  # of each axis, so that the two sides of a tile do not meet


class PlaneWaves:
    """From spectra (frames, wavenumbers, columns) to values (frames, positions, columns), in complex64.

    It is an inverse FFT onto a mesh, and then a quadratic B-spline along each axis. The spline's response multiplies
    the spectrum, and is not divided out, since a learned spectrum absorbs it; its aliases are 29 dB down at a quarter
    of a cycle per mesh step. An axis on which all positions (n, axes) are whole numbers needs no spline, and is exact.
    """

    def __init__(self, positions: np.ndarray) -> None:
        positions, is_small = positions - np.floor(positions.min(0)), positions.shape[1] < 3
        self._is_whole = (abs(positions - np.rint(positions)) < 1e-4).all(0)
        # In few dimensions a finer mesh costs little, and holds dips that are aliased on the output's grid.
        self._refinement = np.where(self._is_whole | (not is_small), 1, 2)
        self._positions = positions * self._refinement
        spans = np.ptp(self._positions, axis=0) + 1
        self.shape = tuple(scipy.fft.next_fast_len(int(span + max(2, span * (is_small or PADDING)))) for span in spans)
        self._axes = tuple(range(1, len(self.shape) + 1))

    def squared_wavenumbers(self) -> np.ndarray:
        """In cycles per unit of position."""
        axes = [(np.fft.fftfreq(size) * finer) ** 2 for size, finer in zip(self.shape, self._refinement, strict=True)]
        return reduce(np.add.outer, axes).ravel()

    def sampler(self, rows: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix that reads the mesh at the positions where `rows` is true."""
        count = int(rows.sum())
        index, weights = np.zeros((count, 1), np.int32), np.ones((count, 1), np.float32)
        for at, size, is_whole in zip(self._positions[rows].T, self.shape, self._is_whole, strict=True):
            taps = np.rint(at)[:, None] + ([0] if is_whole else [-1, 0, 1])
            distance = abs(taps - at[:, None])
            shares = np.where(distance < 0.5, 0.75 - distance**2, (1.5 - distance) ** 2 / 2) / (0.75 if is_whole else 1)
            width = index.shape[1] * taps.shape[1]
            index = (index[..., None] * size + (taps[:, None] % size).astype(np.int32)).reshape(count, width)
            weights = (weights[..., None] * shares[:, None].astype(np.float32)).reshape(count, width)
        starts = np.arange(count + 1, dtype=np.int32) * index.shape[1]
        return scipy.sparse.csr_array((weights.ravel(), index.ravel(), starts), (count, math.prod(self.shape)))

    def forward(self, sampler: scipy.sparse.sparray, spectra: np.ndarray) -> np.ndarray:
        """Overwrites `spectra`."""
        shaped = spectra.reshape(len(spectra), *self.shape, -1)
        mesh = scipy.fft.ifftn(shaped, axes=self._axes, norm="forward", overwrite_x=True)
        return _times(sampler, mesh.reshape(spectra.shape))

    def adjoint(self, transposed: scipy.sparse.sparray, values: np.ndarray) -> np.ndarray:
        mesh = _times(transposed, values)
        shaped = mesh.reshape(len(mesh), *self.shape, -1)
        return scipy.fft.fftn(shaped, axes=self._axes, overwrite_x=True).reshape(mesh.shape)


def _times(matrix: scipy.sparse.sparray, frames: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(frames.transpose(1, 0, 2)).view(np.float32)
    product = (matrix @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
    return np.ascontiguousarray(product.view(np.complex64).transpose(1, 0, 2))

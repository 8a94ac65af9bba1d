"""The Gabor frame that streams are recovered in, on compiled transforms."""

import numpy as np

from rmpi_pipeline.dictionaries.frame import Frame, Interference, Shrink
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels.compiled import LANES, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.gabor import GaborTransform, gabor_transform
from rmpi_pipeline.operators.base import Operator, field_dtype
from rmpi_pipeline.operators.sensing import from_planes, to_planes

GOLDEN = (3 - 5**0.5) / 2  # steps of this share of a hop spread the grid's positions evenly


def hop_for(atom: int, overlap: float) -> int:
    return max(LANES, int(atom / overlap) // LANES * LANES)


class SlidingGabor(Operator):
    """A tight dictionary of tapered sinusoids, `atom` samples long and about `atom / overlap` apart.

    Unlike `Gabor`, its atoms overhang both ends and nothing wraps around. Coefficients are complex (times, bins).
    `frequencies` gives each bin in cycles per sample; for a real signal, f above one half stands for 1 - f. Single
    precision is compiled when the atom is a power of two from 128.
    """

    orthonormal_rows = True
    input_field = "complex"

    def __init__(self, length: int, atom: int, *, overlap: float = 2, is_complex: bool = False) -> None:
        if atom < 2 * LANES or atom % LANES or not overlap >= 1.25:
            raise InputError(f"atom {atom} with overlap {overlap}: give a multiple of 8 from 16, and 1.25 or more")
        self.atom, self.hop, self._planes = atom, hop_for(atom, overlap), 1 + is_complex
        self.frequencies = self._transform(np.dtype(np.float32)).frequencies
        self._inside = np.s_[:, atom - self.hop : atom - self.hop + length]
        super().__init__((-(-(atom - self.hop + length) // self.hop), len(self.frequencies)), length)
        self.output_field = "complex" if is_complex else "real"

    def _transform(self, dtype: np.dtype) -> GaborTransform:
        return gabor_transform(self.atom, self.hop, self._planes, field_dtype("real", dtype))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        transform = self._transform(x.dtype)
        if transform.frequencies[1] != self.frequencies[1]:
            x = self._mirrored(x)[:, np.argsort(self._rising_bins())]
        return from_planes(transform.synthesise(x)[self._inside])

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        transform = self._transform(y.dtype)
        signal = aligned_zeros((self._planes, (self.input_shape[0] - 1) * self.hop + self.atom), transform.dtype)
        to_planes(y, signal[self._inside])
        coefficients = transform.analyse(signal).astype(field_dtype("complex", y.dtype), copy=False)
        if transform.frequencies[1] != self.frequencies[1]:
            return self._mirrored(coefficients[:, self._rising_bins()])
        return coefficients

    # NumPy's transform has a real signal's bins in rising order, and the compiled one does not.

    def _rising_bins(self) -> np.ndarray:
        return (np.minimum(self.frequencies, 1 - self.frequencies) * self.atom).astype(int)

    def _mirrored(self, coefficients: np.ndarray) -> np.ndarray:
        return np.where(self.frequencies > 0.5, coefficients.conj(), coefficients)


class GaborFrame(Frame):
    """Keeps or drops each coefficient of a `SlidingGabor` by the energy around it, against the local interference.

    The grid moves every sweep, which does the work of a more redundant frame. `weights` are those of a coefficient's
    own energy, of the bins one and two away, and of the frames before, and then how fast those frames fade.
    """

    length_unit = LANES

    def __init__(self, atom: int, overlap: float, weights: tuple[float, ...]) -> None:
        self.atom, self.hop, self.weights = atom, hop_for(atom, overlap), np.array(weights, np.float32)
        self.extension, self.reach, self.longest_atom = whole_vectors(atom), atom // 2, atom

    def bind_shrink(self, x: np.ndarray, out: np.ndarray, interference: Interference) -> Shrink:
        sensing, atom, hop = interference.sensing, self.atom, self.hop
        transform = gabor_transform(atom, hop, sensing.planes, sensing.dtype)
        layout = sensing.cells, sensing.cell, interference.origin, x.shape[1], atom, 3 * atom // 4
        kernel = transform.bind_shrink(
            x, out, sensing.spectrum(transform.frequencies), self.weights, interference.table, *layout
        )
        factor = interference.gain * hop / transform.bins  # to the energy of one coefficient

        def shrink(sweep: int, threshold: float, correction: float) -> None:
            shift = int(sweep * GOLDEN % 1 * hop) // LANES * LANES
            kernel(shift, sweep % 2, threshold * factor, correction, interference.most_correction)

        return shrink

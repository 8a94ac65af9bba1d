"""The Gabor frame that streams are recovered in, on compiled transforms."""

import functools

import numpy as np

from rmpi_pipeline.dictionaries.frame import Frame, Interference, Shrink
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels.compiled import LANES, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.gabor import GaborTransform, gabor_transform
from rmpi_pipeline.operators.base import Operator, field_dtype
from rmpi_pipeline.operators.sensing import from_planes, to_planes

GOLDEN = (3 - 5**0.5) / 2  # steps of this share of a hop spread the grid's positions evenly
ACQUIRING_SWEEPS = 10  # until then, a shorter atom would let a tone be mistaken for its alias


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
        self.frequencies = self.transform(np.dtype(np.float32)).frequencies
        self.inside = np.s_[:, atom - self.hop : atom - self.hop + length]
        super().__init__((-(-(atom - self.hop + length) // self.hop), len(self.frequencies)), length)
        self.padded_length = (self.input_shape[0] - 1) * self.hop + atom  # of which the signal is `inside`
        self.output_field = "complex" if is_complex else "real"

    def transform(self, dtype: np.dtype) -> GaborTransform:
        return gabor_transform(self.atom, self.hop, self._planes, field_dtype("real", dtype))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        transform = self.transform(x.dtype)
        if transform.frequencies[1] != self.frequencies[1]:
            x = self._mirrored(x)[:, np.argsort(self._rising_bins())]
        return from_planes(transform.synthesise(x)[self.inside])

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        transform = self.transform(y.dtype)
        signal = aligned_zeros((self._planes, self.padded_length), transform.dtype)
        to_planes(y, signal[self.inside])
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
    own energy, of the bins one and two away, and of the frames before, and then how fast those frames fade. With
    `alternates`, every other late sweep takes atoms of half the length, which follow an edge better.
    """

    length_unit, skips_sleeping_cells = LANES, True

    def __init__(self, atom: int, overlap: float, weights: tuple[float, ...], alternates: bool = False) -> None:
        self._overlap, self._weights, self._alternates = overlap, np.array(weights, np.float32), alternates
        self.extension, self.reach, self.longest_atom = whole_vectors(atom), atom // 2, atom

    def bind_shrink(self, x: np.ndarray, out: np.ndarray, interference: Interference) -> Shrink:
        bound = functools.cache(functools.partial(self._bind, x, out, interference))

        def shrink(sweep: int, threshold: float, correction: float) -> None:
            if self._alternates and sweep >= ACQUIRING_SWEEPS and correction:  # a sweep that settles has no correction
                bound(self.longest_atom >> sweep % 2)(sweep // 2, threshold, correction)
            else:
                bound(self.longest_atom)(sweep, threshold, correction)

        return shrink

    def _bind(self, x: np.ndarray, out: np.ndarray, interference: Interference, atom: int) -> Shrink:
        sensing, hop = interference.sensing, hop_for(atom, self._overlap)
        transform = gabor_transform(atom, hop, sensing.planes, sensing.dtype)
        layout = sensing.cells, sensing.cell, interference.origin, x.shape[1], atom, 3 * atom // 4
        kernel = transform.bind_shrink(
            x, out, sensing.spectrum(transform.frequencies), self._weights, interference.table, *layout
        )
        factor = interference.gain * hop / transform.bins  # to the energy of one coefficient

        def shrink(sweep: int, threshold: float, correction: float) -> None:
            shift = int(sweep * GOLDEN % 1 * hop) // LANES * LANES
            kernel(shift, sweep % 2, threshold * factor, correction, interference.most_correction)

        return shrink

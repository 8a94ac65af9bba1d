"""Frames for signals that are sparse in time: impulses, steps, and smooth waves with sharp events."""

import numpy as np

from rmpi_pipeline.dictionaries.frame import Frame, garrote, lone_coefficient_factor
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels import wavelet
from rmpi_pipeline.kernels.total_variation import flatten
from rmpi_pipeline.operators.sensing import as_planes, from_planes

WAVELET_LEVELS = 8
_UNMEASURED = 1e12  # a variance that flattens anything, since a window's measurements have unit power
_SPARE = 16  # entries that the wavelet kernels may touch past an end


class ImpulseFrame(Frame):
    """Each sample is an atom."""

    reach, cost = 256, 2.0

    def shrink(self, x: np.ndarray, variances: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        limit = lone_coefficient_factor(x) * threshold * np.minimum(variances, _UNMEASURED)
        gains, slopes = garrote(abs(x) ** 2, limit, np.iscomplexobj(x))
        return x * gains, slopes


class TotalVariationFrame(Frame):
    """The exact proximal step of total variation, which flattens a long stretch at once. It is not a Parseval frame.

    Each jump is a degree of freedom. Sparing the large jumps would pin each to where it first appeared.
    """

    reach, cost = 512, 6.0
    weight = 3.0  # on each difference, in deviations of the interference; less lets it pass for short steps

    def shrink(self, x: np.ndarray, variances: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        planes = as_planes(x)
        weights = self.weight * np.sqrt(threshold / len(planes) * np.minimum(variances, _UNMEASURED))
        flat = np.stack([flatten(plane, weights) for plane in planes])
        return from_planes(flat), (np.diff(flat, append=flat[:, -1:]) != 0).mean(0, dtype=np.float32)


class WaveletFrame(Frame):
    """Undecimated, and so shift-invariant, wavelets. A coefficient is judged together with its neighbours in time."""

    reach, cost = 256, 4.0
    finest = 2.0  # times the threshold, since a neighbourhood has only three coefficients

    def __init__(self, family: str, octave: float = 1.0) -> None:
        """Each coarser level has `octave` times the threshold of the last."""
        import pywt

        require_orthogonal(family)
        self.octave = octave
        bank = pywt.Wavelet(family)
        self._filters = np.r_[bank.rec_lo, bank.rec_hi] * 0.5**0.5

    def shrink(self, x: np.ndarray, variances: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        filters, taps = self._filters.astype(variances.dtype), len(self._filters) // 2
        support, guard = (taps - 1) * (2**WAVELET_LEVELS - 1), 2**WAVELET_LEVELS
        padding = (support + guard, support + guard + _SPARE)
        # Repeating the end samples adds no edge that the signal does not have.
        coarse = np.pad(as_planes(x), ((0, 0), padding), "edge")
        variances = np.pad(np.minimum(variances, _UNMEASURED), padding, "edge")
        size, details = coarse.shape[1] - _SPARE, []
        slopes, gains = np.full_like(variances, 0.5**WAVELET_LEVELS), np.empty_like(variances)
        for level in range(WAVELET_LEVELS):
            stride = 1 << level
            size -= (taps - 1) * stride
            finer, (coarse, detail) = coarse, np.zeros((2, *coarse.shape), coarse.dtype)
            for planes in zip(finer, coarse, detail, strict=True):
                wavelet.split(*planes, filters, taps, stride, size)
            centre, energy, inner = (taps - 1) * (2 * stride - 1) // 2 + stride, 0.5 / stride, size - 2 * stride
            # A real signal passes its one plane twice, which doubles its energy.
            factor = self.finest * self.octave**level * threshold * energy * 2 / len(detail)
            wavelet.thin(
                detail[0], detail[-1], gains, variances[centre:], slopes[centre:], stride, inner, factor, energy
            )
            detail[:, stride : stride + inner] *= gains[:inner]
            details.append(detail)
        trimmed = 0
        for level in reversed(range(WAVELET_LEVELS)):
            size -= (taps - 1) << level
            coarser, coarse = coarse, np.zeros_like(coarse)
            for planes in zip(coarse, coarser, details[level][:, trimmed:], strict=True):
                wavelet.merge(*planes, filters, taps, 1 << level, size)
            trimmed += (taps - 1) << level
        return from_planes(coarse[:, guard : guard + len(x)]), slopes[padding[0] :][: len(x)]


def require_orthogonal(family: str) -> None:
    import pywt

    # The discrete Meyer wavelet calls itself orthogonal, but is off by 3e-3.
    if family not in pywt.wavelist(kind="discrete") or family == "dmey" or not pywt.Wavelet(family).orthogonal:
        raise InputError(f"{family!r} is not an orthogonal wavelet; choose haar, dbN, symN or coifN")

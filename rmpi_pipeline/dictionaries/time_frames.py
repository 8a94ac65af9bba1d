"""Frames for signals that are sparse in time: impulses, steps, and smooth waves with sharp events."""

import numpy as np

from rmpi_pipeline.dictionaries.frame import Estimate, Frame, lone_coefficient_factor
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels import framewise, total_variation, wavelet
from rmpi_pipeline.kernels.compiled import WIDE, aligned_zeros

WAVELET_LEVELS = 8


class ImpulseFrame(Frame):
    """Each sample is an atom."""

    reach, cost = 256, 2.0

    def bind_estimate(self, x: np.ndarray, variances: np.ndarray, shrunk: np.ndarray, slopes: np.ndarray) -> Estimate:
        kernel = framewise.shrink_samples.bind(x, variances, shrunk, slopes, *x.shape)
        return lambda threshold: kernel(lone_coefficient_factor(len(x) == 2) * threshold)


class TotalVariationFrame(Frame):
    """The exact proximal step of total variation, which flattens a long stretch at once. It is not a Parseval frame.

    Each jump is a degree of freedom. Sparing the large jumps would pin each to where it first appeared.
    """

    reach, cost = 512, 6.0
    weight = 3.0  # on each difference, in deviations of the interference; less lets it pass for short steps

    def bind_estimate(self, x: np.ndarray, variances: np.ndarray, shrunk: np.ndarray, slopes: np.ndarray) -> Estimate:
        weights = aligned_zeros(variances.shape, x.dtype)
        steps = [
            total_variation.bind_flatten(plane, weights, flat, slopes) for plane, flat in zip(x, shrunk, strict=True)
        ]

        def estimate(threshold: float) -> None:
            np.sqrt(np.multiply(variances, self.weight**2 * threshold / len(x), out=weights), out=weights)
            slopes.fill(0)
            for step in steps:
                step(1 / len(x))

        return estimate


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

    def bind_estimate(self, x: np.ndarray, variances: np.ndarray, shrunk: np.ndarray, slopes: np.ndarray) -> Estimate:
        filters, taps, (planes, length) = self._filters.astype(x.dtype), len(self._filters) // 2, x.shape
        guard = 2**WAVELET_LEVELS
        padding = (taps - 1) * (guard - 1) + guard
        size = length + 2 * padding
        line = size + -size % WIDE + 2 * WIDE  # the kernels run past their ends
        coarse, detail = aligned_zeros((2, planes, line), x.dtype), aligned_zeros((planes, line), x.dtype)
        kept = aligned_zeros((WAVELET_LEVELS, planes, line), x.dtype)
        levels, freedom = aligned_zeros((2, line), x.dtype)
        analysis, synthesis, trimmed = [], [], 0
        for level in range(WAVELET_LEVELS):
            stride, finer, coarser = 1 << level, coarse[level % 2], coarse[1 - level % 2]
            size -= (taps - 1) * stride
            splits = [
                wavelet.split.bind(*each, filters, taps, stride, size)
                for each in zip(finer, coarser, detail, strict=True)
            ]
            centre, energy = (taps - 1) * (2 * stride - 1) // 2 + stride, 0.5 / stride
            arrays = detail[0], detail[-1], kept[level, 0], kept[level, -1], levels[centre:], freedom[centre:]
            # A real signal passes its one plane twice, which doubles its energy.
            factor = self.finest * self.octave**level * energy * 2 / planes
            analysis.append((splits, wavelet.thin.bind(*arrays, stride, size - 2 * stride, energy), factor))
        for level in reversed(range(WAVELET_LEVELS)):
            size -= (taps - 1) << level
            bands = zip(coarse[level % 2], coarse[1 - level % 2], kept[level, :, trimmed:], strict=True)
            synthesis += [wavelet.merge.bind(*each, filters, taps, 1 << level, size) for each in bands]
            trimmed += (taps - 1) << level

        def estimate(threshold: float) -> None:
            for padded, values in (coarse[0], x), (levels, variances):
                # Repeating the end samples adds no edge that the signal does not have.
                padded[..., :padding], padded[..., padding + length :] = values[..., :1], values[..., -1:]
                padded[..., padding : padding + length] = values
            freedom.fill(0.5**WAVELET_LEVELS)
            for splits, thin, factor in analysis:
                for split in splits:
                    split()
                thin(factor * threshold)
            for merge in synthesis:
                merge()
            shrunk[:], slopes[:] = coarse[0, :, guard : guard + length], freedom[padding : padding + length]

        return estimate


def require_orthogonal(family: str) -> None:
    import pywt

    # The discrete Meyer wavelet calls itself orthogonal, but is off by 3e-3.
    if family not in pywt.wavelist(kind="discrete") or family == "dmey" or not pywt.Wavelet(family).orthogonal:
        raise InputError(f"{family!r} is not an orthogonal wavelet; choose haar, dbN, symN or coifN")

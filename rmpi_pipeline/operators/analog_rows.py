"""Short rows for an analog board, however long its filters ring.

The ADC's samples pass through the filter's own denominator at the ADC's rate, the product of 1 - exp(pole T) / z over
its poles. That cancels the response after one ADC interval T per pole. An ADC that is faster than the filter needs is
first averaged and resampled down, since whitening an empty stop band would only raise the noise. The rows go through
the same sums as the samples, so neither step loses any exactness.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.sweep import filtered_rows
from rmpi_pipeline.operators.analog import REACH, Filter, chip_moments

STEPS = 32  # per chip, at which responses are tabulated
_RATIOS = ((1, 1), (5, 6), (4, 5), (3, 4), (2, 3), (3, 5))  # measurements kept per averaged sample
_RESAMPLING_TAPS, _RESAMPLING_SHAPE = 10, 4.0  # a Kaiser window's, for a stop band some 45 dB down
# Against measuring too little: measuring too much, which a steep filter turns to noise, and the longer rows.
_FINER_COST, _RESAMPLING_COST = 2.5, 0.1
_RESAMPLED_BAND = 0.94  # of the useful one, since resampling takes away the aliases that strengthened its edge


class AnalogRows:
    """For an ADC that samples every `spacing` chips, behind filters that need a sample every `needed` chips."""

    def __init__(self, filters: Sequence[Filter], spacing: float, needed: float, rise: float) -> None:
        self._averaged, self._up, self._down = _rates(needed / spacing)
        interval = spacing * self._averaged
        self.spacing, self.rise = interval * self._down / self._up, rise  # of the measurements
        denominators = [np.poly(np.exp(each.all_poles * interval)).real for each in filters]
        longest = max(map(len, denominators))
        padded = [np.pad(each, (0, longest - len(each))) for each in denominators]
        self._sums = np.array([[np.convolve(each, taps) for each in padded] for taps in self._resamplers()])
        self._lead = -min(each.delay for each in filters)  # so that no filter answers early
        spread = max(len(each.taps) + each.delay + self._lead for each in filters)
        self._taps = math.ceil(self._sums.shape[2] * interval - spacing + spread) + 1
        self.extent = whole_vectors(self._taps + 2 * REACH)
        self._filters, self._adc_spacing = filters, spacing

    def _resamplers(self) -> np.ndarray:
        """(phases, taps), the latest sample first."""
        if self._up == self._down:
            return np.ones((1, 1))
        late = np.arange(self._up)[:, None] * self._down % self._up / self._up
        times = np.arange(_RESAMPLING_TAPS) + late - _RESAMPLING_TAPS / 2
        taper = np.i0(_RESAMPLING_SHAPE * np.sqrt(1 - (2 * times / _RESAMPLING_TAPS) ** 2))
        return np.sinc(times * self._up / self._down) * taper / np.i0(_RESAMPLING_SHAPE)

    @functools.cached_property
    def _tables(self) -> np.ndarray:
        """(2, phases, STEPS + 1, channels, taps): h0 and h1 after the sums, with the earliest chip first."""
        tables = []
        for channel, each in enumerate(self._filters):
            lags = np.flatnonzero(each.taps)
            table = _delayed_sum(each.tabulated(self._taps + 1, STEPS), lags + each.delay + self._lead, each.taps[lags])
            table = _delayed_sum(table, self._adc_spacing * np.arange(self._averaged), np.ones(self._averaged))
            delays = self._adc_spacing * self._averaged * np.arange(self._sums.shape[2])
            tables.append([_delayed_sum(table, delays, weights) for weights in self._sums[:, channel]])
        at = np.arange(STEPS + 1)[:, None] + STEPS * np.arange(self._taps)[::-1]
        return np.array(tables)[..., at].transpose(2, 1, 3, 0, 4)

    @functools.cached_property
    def norms(self) -> np.ndarray:
        """Of each channel's rows, which `rows` and `combined` divide out."""
        return np.sqrt((self._tables[0] ** 2).sum(-1).mean((0, 1)))

    def schedule(self, instants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the measurements that samples at these instants give, and the times at which they end."""
        numbers = np.arange(-(-(len(instants) // self._averaged) * self._up // self._down))
        numbers = numbers[numbers * self._down // self._up >= self._sums.shape[2] - 1]
        return numbers, instants[(numbers * self._down // self._up + 1) * self._averaged - 1] + self._lead

    def starts(self, times: np.ndarray) -> np.ndarray:
        """The first sample of each row."""
        return np.floor(times).astype(int) + 1 - self._taps - REACH

    def combined(self, samples: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The ADC's (rows, channels) as those measurements. NaN spoils each one that it enters."""
        whole = len(samples) - len(samples) % self._averaged
        sums = samples[:whole].reshape(-1, self._averaged, samples.shape[1]).sum(1, np.result_type(samples, float))
        latest_first = (numbers * self._down // self._up)[:, None] - np.arange(self._sums.shape[2])
        return np.einsum("mjc,mcj->mc", sums[latest_first], self._sums[numbers % self._up]) / self.norms

    def rows(self, chips: np.ndarray, numbers: np.ndarray, times: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """(measurements, channels, extent), from the chips (channels, samples) of a window that holds them all."""
        (channels, length), within = chips.shape, times % 1 * STEPS
        steps = np.minimum(within.astype(int), STEPS - 1)
        places = np.c_[numbers % self._up * (STEPS + 1) + steps, self.starts(times) + REACH].astype(np.int32)
        tables = np.pad(self._tables / self.norms[:, None], [(0, 0)] * 4 + [(0, self.extent - self._taps)])
        means, slopes = (aligned(table.reshape(-1, channels, self.extent), dtype) for table in tables)
        rows = aligned_zeros((len(times), channels, self.extent), dtype)
        given = within - steps, np.pad(chips, ((0, 0), (0, self.extent))), chip_moments(self.rise)[:, ::-1]
        shares, signs, filters = (aligned(each, dtype) for each in given)
        scratch = aligned_zeros((2, filters.shape[1] + self.extent), dtype)
        sizes = *rows.shape, length + self.extent, filters.shape[1]
        filtered_rows(rows, means, slopes, places, shares, signs, filters, scratch, *sizes)
        return rows


def _delayed_sum(table: np.ndarray, delays: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of responses that are tabulated along the last axis, interpolating between entries."""
    total, length = np.zeros_like(table), table.shape[-1]
    for position, weight in zip(delays * STEPS, weights, strict=True):
        for shift, share in ((int(position), 1 - position % 1), (int(position) + 1, position % 1)):
            if share and shift < length:
                total[..., shift:] += weight * share * table[..., : length - shift]
    return total


def _rates(needed: float) -> tuple[int, int, int]:
    """How many samples to average, and the ratio to resample by, for one measurement per `needed` samples."""

    def cost(choice: tuple[int, int, int]) -> float:
        averaged, up, down = choice
        coarser = math.log(averaged * down / up / needed * (_RESAMPLED_BAND if up < down else 1))
        return max(coarser, -_FINER_COST * coarser) + _RESAMPLING_COST * (up < down)

    counts = {max(math.floor(needed), 1), math.ceil(needed), max(math.floor(needed / 1.5), 1)}
    return min(((count, *ratio) for count in sorted(counts) for ratio in _RATIOS), key=cost)

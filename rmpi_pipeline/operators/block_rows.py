"""A real device's rows as a table, with what stays the same from window to window."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.sweep import orthonormalise
from rmpi_pipeline.operators.base import Operator

SPECTRUM_ENTRIES = 1 << 18  # of the rows, from which their mean spectrum is taken
LONGEST_TABLE = 1 << 17  # samples; rows that repeat more rarely than this are treated as never repeating


@dataclass(frozen=True)
class Whitened:
    """`rows` (phases, channels, extent) are orthonormal within a phase, and equal `mixers` times the raw rows."""

    rows: np.ndarray
    mixers: np.ndarray

    @classmethod
    def of(cls, raw: np.ndarray) -> "Whitened":
        """Takes over `raw`."""
        phases, channels, extent = raw.shape
        mixers = aligned_zeros((phases, channels, whole_vectors(channels)), raw.dtype)
        orthonormalise(raw, mixers, phases, channels, extent, mixers.shape[2])
        return cls(raw, mixers)

    @functools.cached_property
    def independent(self) -> np.ndarray:
        return np.diagonal(self.mixers, axis1=1, axis2=2) != 0

    @functools.cached_property
    def noise_gains(self) -> np.ndarray:
        """Mean variance of a whitened measurement for unit variance in each channel alone."""
        channels = self.rows.shape[1]
        return (self.mixers[..., :channels] ** 2).sum((0, 1), dtype=float) / max(self.independent.sum(), 1)


class BlockRows(ABC):
    """A capture row is `width` real inner products with its block of `span` samples and `memory` earlier ones."""

    has_feedback = False  # whether `corrected` mixes each capture row with the one before
    echo_lag = 0  # if not 0, each row also holds a faint `echo_rows` of the samples this many blocks earlier

    def __init__(self, span: int, width: int, memory: int, period: int | None, dtype: np.dtype) -> None:
        self.span, self.width, self.memory, self.dtype = span, width, memory, dtype
        self.extent = whole_vectors((memory + 1) * span)
        self.phases = period if period and period * span <= LONGEST_TABLE else None
        self.noise_variances = np.ones(width)  # after `corrected`, for unit variance before

    @abstractmethod
    def raw_rows(self, first_row: int, count: int, dtype: np.dtype) -> np.ndarray:
        """(count, width, extent), from `aligned_zeros`. Row k starts at sample (first_row + k - memory) * span."""

    def echo_rows(self, first_row: int, count: int, dtype: np.dtype) -> np.ndarray:
        """As `raw_rows`, but row k starts `echo_lag` blocks earlier."""
        raise NotImplementedError

    def corrected(self, measurements: np.ndarray, first_row: int) -> np.ndarray:
        """A copy of the measurements as `raw_rows` would give them, with NaN for those that cannot be used."""
        return np.array(measurements)

    @functools.cached_property
    def repeating(self) -> Whitened:
        """One repeat of the rows, whitened in double precision."""
        assert self.phases is not None
        exact = Whitened.of(self.raw_rows(0, self.phases, np.dtype(float)))
        return Whitened(aligned(exact.rows, self.dtype), aligned(exact.mixers, self.dtype))

    @functools.cached_property
    def spectrum(self) -> np.ndarray:
        """The mean power spectrum of the whitened rows, from frequency 0 to one half, relative to its mean."""
        if self.phases is None:
            return np.ones(2)
        rows = self.repeating.rows.reshape(-1, self.extent)[: max(SPECTRUM_ENTRIES // self.extent, 1)]
        spectrum = (abs(np.fft.rfft(rows, 8 * self.extent)) ** 2).sum(0, dtype=float)
        return spectrum / spectrum.mean()


class ProbedRows(BlockRows):
    """Read off `operator(rows, first_row)`. Rows that share no sample are found together, by one adjoint product."""

    def __init__(
        self, operator: Callable[[int, int], Operator], memory: int, period: int | None, dtype: np.dtype
    ) -> None:
        self._operator, one = operator, operator(1, 0)
        super().__init__(one.input_shape[0], one.output_shape[1], memory, period, dtype)

    def raw_rows(self, first_row: int, count: int, dtype: np.dtype) -> np.ndarray:
        depth = self.memory + 1
        if self.phases:  # a later repeat has the samples before it that the stream's first rows lack
            first_row += self.phases * depth
        earlier = min(self.memory, first_row)
        operator = self._operator(earlier + count, first_row - earlier)
        rows = aligned_zeros((count, self.width, self.extent), dtype)
        for first, channel in np.ndindex(min(depth, count), self.width):
            chosen = np.zeros(operator.output_shape)
            chosen[earlier + first :: depth, channel] = 1
            line = np.pad(operator.adjoint(chosen), ((self.memory - earlier) * self.span, 0))[first * self.span :]
            found = rows[first::depth, channel, : depth * self.span]
            found[:] = line[: found.size].reshape(found.shape)
        return rows

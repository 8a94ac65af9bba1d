"""Reduces a capture of any length to its levels and spectra, in two passes and bounded memory.

A channel is the output of one ADC. Each column of the capture is one, or else a single ADC took a row's values in
turn, and they are joined into one channel.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.capture import Capture
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.clipping import LARGEST, Clipping, sizes
from rmpi_pipeline.stream.counts import CaptureCounts
from rmpi_pipeline.views.overview import column_edges, pool

BINS = 128
_BLOCK_VALUES = 1 << 18
_SHORTEST_FRAME, _LONGEST_FRAME = 8, 1024
_FEWEST_AT_A_RAIL = 5


class Extremes:
    """The lowest and highest value between each pair of `edges`, as (cells, channels, parts). NaN if there is none."""

    def __init__(self, count: int, channels: int, parts: int) -> None:
        self.edges = column_edges(count)
        self.low, self.high = np.full((2, len(self.edges) - 1, channels, parts), np.nan)
        self.clipped, self.recorded = np.zeros((2, len(self.edges) - 1, channels), np.int64)

    def add(self, values: np.ndarray, is_clipped: np.ndarray, is_recorded: np.ndarray, position: int) -> None:
        pool(np.fmin, self.low, values, position, self.edges)
        pool(np.fmax, self.high, values, position, self.edges)
        pool(np.add, self.clipped, is_clipped.astype(np.int64), position, self.edges)
        pool(np.add, self.recorded, is_recorded.astype(np.int64), position, self.edges)


class MeanSpectra:
    """Welch's mean of Hann frames that overlap by half, in power relative to that of a tone of amplitude 1."""

    def __init__(self, frame: int, channels: int, is_complex: bool) -> None:
        self.frame, self._is_complex = frame, is_complex
        self._window = np.sin(np.pi * (np.arange(frame) + 0.5) / frame) ** 2
        self._window *= (1 if is_complex else 2) / self._window.sum()
        # Frames with lost values are summed apart, and used only if there is no other, since a hole smears every tone.
        self._totals = np.zeros((2, channels, frame if is_complex else frame // 2 + 1))
        self._counts = np.zeros((2, channels, 1))

    def add(self, values: np.ndarray) -> None:
        if len(values) < self.frame:
            return
        frames = np.lib.stride_tricks.sliding_window_view(values, self.frame, axis=0)[:: self.frame // 2]
        is_lost = np.isnan(frames)
        transform = scipy.fft.fft if self._is_complex else scipy.fft.rfft
        power = np.square(abs(transform(np.where(is_lost, 0, frames) * self._window)))
        has_hole = is_lost.any(axis=2, keepdims=True)
        for kind, chosen in enumerate((~has_hole, has_hole & ~is_lost.all(axis=2, keepdims=True))):
            self._totals[kind] += power.sum(axis=0, where=chosen)
            self._counts[kind] += chosen.sum(axis=0)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising frequencies in cycles per sample, and the power (channels, frequencies), NaN if no frame fitted."""
        frequencies = np.fft.fftfreq(self.frame) if self._is_complex else np.fft.rfftfreq(self.frame)
        order = np.argsort(frequencies)
        with np.errstate(invalid="ignore"):
            whole, holed = self._totals / self._counts
        return frequencies[order], np.where(self._counts[0] > 0, whole, holed)[:, order]


class CaptureLevels:
    """Of the rows in `span`. The parts of a value are I and Q, or the real value alone."""

    def __init__(self, capture: Capture, device: Device | None, span: range, channels: int) -> None:
        self.capture, self.span, self.channels = capture, span, channels
        self.per_row = capture.width // channels  # values of one channel
        self.clipping = Clipping(capture.clip_levels, device.full_scale if device else None)
        runs = ((max(start, span.start), min(stop, span.stop)) for start, stop in capture.runs())
        self._runs = [(start, stop) for start, stop in runs if stop > start]
        longest = self.per_row * max((stop - start for start, stop in self._runs), default=0)
        frame = int(np.clip(1 << max(longest // 4, 1).bit_length() - 1, _SHORTEST_FRAME, _LONGEST_FRAME))
        parts = 1 + capture.is_complex
        self.along_time = Extremes(len(span) * self.per_row, channels, parts)
        self.along_row = Extremes(capture.width, 1, parts)
        self.spectra = MeanSpectra(frame, channels, capture.is_complex)
        counts = CaptureCounts(self.clipping, device)
        self._measure(counts)
        self.doubts = counts.doubts()
        self.clipped = self.along_time.clipped.sum(axis=0)
        self.missing = len(span) * self.per_row - self.along_time.recorded.sum(axis=0)
        self.low = np.fmin.reduce(self.along_time.low, axis=(0, 2))
        self.high = np.fmax.reduce(self.along_time.high, axis=(0, 2))
        if np.isnan(self.low).all():
            raise InputError(
                f"{capture.label}: every measurement to be drawn is missing or out of range; "
                "check --datatype, --start and --stop"
            )
        self._count_levels()

    def _blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each block's first row and its rows. Gaps are not read, since they may be far longer than the file."""
        step = max(_BLOCK_VALUES // self.capture.width, -(-2 * self.spectra.frame // self.per_row))
        for start, stop in self._runs:
            for row in range(start, stop, step):
                yield row, self.capture.read(row, min(row + step, stop))

    def _measure(self, counts: CaptureCounts) -> None:
        total, energy, count = np.zeros(self.channels, complex), np.zeros(self.channels), np.zeros(self.channels)
        for row, rows in self._blocks():
            counts.add(rows)
            is_recorded, values = np.isfinite(rows), _drawable(rows)
            is_clipped, parts = self.clipping.clipped(rows) & is_recorded, _parts(values)
            flags = (each.reshape(-1, self.channels) for each in (is_clipped, is_recorded))
            position = (row - self.span.start) * self.per_row
            self.along_time.add(parts.reshape(-1, self.channels, parts.shape[2]), next(flags), next(flags), position)
            for reduce in (np.fmin, np.fmax):
                extremes = reduce.reduce(parts)[:, None]
                self.along_row.add(extremes, is_clipped.any(axis=0)[:, None], is_recorded.any(axis=0)[:, None], 0)
            values = values.reshape(-1, self.channels)
            self.spectra.add(values)
            total += np.nansum(values, axis=0)
            energy += np.nansum(np.square(abs(values)), axis=0)
            count += np.isfinite(values).sum(axis=0)
        with np.errstate(invalid="ignore"):
            self.mean, self.rms = total / count, np.sqrt(energy / count)

    def _count_levels(self) -> None:
        """`histogram` (channels, BINS) spans each channel's own range, and counts I and Q together."""
        self.histogram = np.zeros((self.channels, BINS), np.int64)
        at_ends = np.zeros((2, self.channels), np.int64)
        low, high = self.low[:, None], self.high[:, None]
        first_bins = BINS * np.arange(self.channels)[:, None]
        for _, rows in self._blocks():
            parts = _parts(_drawable(rows).reshape(-1, self.channels))
            bins = first_bins + np.minimum((parts - low) / np.where(high > low, high - low, 1) * BINS, BINS - 1)
            found = np.bincount(bins[np.isfinite(bins)].astype(int), minlength=self.histogram.size)
            self.histogram += found.reshape(-1, BINS)
            at_ends += [(parts == end).sum(axis=(0, 2)) for end in (low, high)]
        # A rail that the file does not state shows as one extreme value that is commoner than all those near it.
        nearby = np.stack([self.histogram[:, :2].sum(axis=1), self.histogram[:, -2:].sum(axis=1)]) - at_ends
        is_rail = (at_ends >= _FEWEST_AT_A_RAIL) & (at_ends > nearby) & (self.high > self.low)
        self.at_rails = np.where(is_rail, at_ends, 0).sum(axis=0)


def _drawable(rows: np.ndarray) -> np.ndarray:
    """In double precision, with NaN for whatever is lost, or is an instrument's mark of an overload."""
    lost = complex(np.nan, np.nan) if rows.dtype.kind == "c" else np.nan
    return np.where(sizes(rows) < LARGEST, rows, lost).astype(np.result_type(rows, float), order="C")


def _parts(values: np.ndarray) -> np.ndarray:
    return values.view(float).reshape(*values.shape, -1)

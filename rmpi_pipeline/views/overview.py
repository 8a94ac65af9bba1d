"""Reduces a stream of any length to what a picture can show, in one pass and bounded memory.

Every sample is read, and each cell keeps its extreme value, so that no pulse falls between pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

COLUMNS = 1000  # A picture must give each at least a pixel.
ROWS = 256


@dataclass(frozen=True)
class Envelope:
    """The extremes in each column: of the value, or of the magnitude of a complex signal."""

    edges: np.ndarray  # of the columns, in samples
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class Spectra:
    """Power relative to that of a tone of amplitude 1. Frequencies rise, in cycles a sample."""

    frame: int
    reach: tuple[float, float]  # of the spectrogram, in samples from the first
    frequencies: np.ndarray
    spectrogram: np.ndarray  # (columns, rows), the largest in each cell
    mean: np.ndarray
    peak: np.ndarray


def column_edges(count: int) -> np.ndarray:
    columns = min(COLUMNS, count)
    return np.arange(columns + 1) * count // columns


def pool(reduce: np.ufunc, into: np.ndarray, values: np.ndarray, position: int, edges: np.ndarray) -> None:
    """Merges `values`, which start at `position`, into the cells between `edges`."""
    first, last = np.searchsorted(edges, [position, position + len(values) - 1], side="right") - 1
    pooled = reduce.reduceat(values, np.maximum(edges[first : last + 1] - position, 0))
    reduce(into[first : last + 1], pooled, out=into[first : last + 1])


def _frame_length(samples: int) -> int:
    """Shares the resolution between time and frequency."""
    return int(np.clip(2 ** round(np.log2(2 * samples**0.5)), 16, 1024))


class Overview:
    """Give it the samples of `span` in order, with `add`.

    `read(start, stop)` supplies the samples just outside the span, without which its ends would look like clicks.
    """

    def __init__(self, span: range, is_complex: bool, read: Callable[[int, int], np.ndarray] | None = None) -> None:
        self._span, self._is_complex, self._added = span, is_complex, 0
        self._edges = column_edges(len(span))
        self._low, self._high = np.full((2, len(self._edges) - 1), np.nan)
        self.frame = _frame_length(len(span))
        self._hop = self.frame // (2 if len(span) > COLUMNS * self.frame // 2 else 8)
        self._window = np.sin(np.pi * (np.arange(self.frame, dtype=np.float32) + 0.5) / self.frame) ** 2
        self._window *= (1 if is_complex else 2) / self._window.sum()
        # Frame k is centred on sample k * hop, so the ends are seen as well as the middle.
        self._frames, self._frames_done = (len(span) + self._hop // 2) // self._hop + 1, 0
        self._frame_edges = column_edges(self._frames)
        read = read or (lambda start, stop: np.zeros(0, np.float32))
        before, after = read(max(0, span.start - self.frame // 2), span.start), read(span.stop, span.stop + self.frame)
        self._pending = np.pad(np.nan_to_num(before), (self.frame // 2 - len(before), 0))
        self._ending = np.pad(np.nan_to_num(after), (0, self.frame - len(after)))
        bins = self.frame if is_complex else self.frame // 2 + 1
        self._largest = np.zeros((len(self._frame_edges) - 1, bins))
        self._total, self._peak, self._whole_frames = np.zeros(bins), np.zeros(bins), 0

    def add(self, block: np.ndarray) -> None:
        values = abs(block) if self._is_complex else block
        pool(np.fmin, self._low, values, self._added, self._edges)
        pool(np.fmax, self._high, values, self._added, self._edges)
        self._added += len(block)
        ending = self._ending[: None if self._added == len(self._span) else 0]
        self._transform(np.concatenate([self._pending, np.where(np.isfinite(block), block, 0), ending]))

    def _transform(self, samples: np.ndarray) -> None:
        count = min(max(0, (len(samples) - self.frame) // self._hop + 1), self._frames - self._frames_done)
        self._pending = samples[count * self._hop :]
        if not count:
            return
        frames = np.lib.stride_tricks.sliding_window_view(samples, self.frame)[:: self._hop][:count] * self._window
        power = np.square(abs(scipy.fft.fft(frames) if self._is_complex else scipy.fft.rfft(frames)), dtype=float)
        pool(np.maximum, self._largest, power, self._frames_done, self._frame_edges)
        # A frame that hangs over an end smears every tone, which would bury the floor of the spectrum.
        centres = (self._frames_done + np.arange(count)) * self._hop
        is_whole = (centres >= self.frame // 2) & (centres + self.frame // 2 <= len(self._span))
        whole = power if is_whole.all() else power[is_whole]
        self._total += whole.sum(axis=0)
        np.maximum(self._peak, whole.max(axis=0, initial=0), out=self._peak)
        self._whole_frames += len(whole)
        self._frames_done += count

    def envelope(self) -> Envelope:
        return Envelope(self._edges + self._span.start, self._low, self._high)

    def spectra(self) -> Spectra:
        frequencies = np.fft.fftfreq(self.frame) if self._is_complex else np.fft.rfftfreq(self.frame)
        order = np.argsort(frequencies)
        largest, rows = self._largest[:, order], min(ROWS, len(order))
        spectrogram = np.maximum.reduceat(largest, np.arange(rows) * len(order) // rows, axis=1)
        mean = self._total[order] / self._whole_frames if self._whole_frames else largest.mean(axis=0)
        peak = self._peak[order] if self._whole_frames else largest.max(axis=0)
        reach = -self._hop / 2, (self._frames - 0.5) * self._hop
        return Spectra(self.frame, reach, frequencies[order], spectrogram, mean, peak)

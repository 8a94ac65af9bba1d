"""The Source contract, and the sources that need no store: a capture, and a feed that is read on demand."""

import contextlib
import itertools
import pickle
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.clipping import SMALLEST
from rmpi_pipeline.store.checksum import checksum_of
from rmpi_pipeline.stream.counts import CaptureCounts
from rmpi_pipeline.stream.job import Job

if TYPE_CHECKING:
    from rmpi_pipeline.stream.feeds import Feed

_CHECKED_VALUES = 1 << 16  # read at a time, and under one checksum: few enough to stay in the cache
_MOST_UNPROVEN_VALUES = 1 << 24  # of a live source, held while waiting for one that can be used


class Source(ABC):
    """The rows of a capture, read by position.

    `open` runs before any output is touched, and refuses a source that leaves nothing to solve. By the time `read`
    has reached the end, `counts` has seen every row once.
    """

    span: tuple[int, int | None] = (0, None)  # the samples wanted; the end of a live source is not known
    ready_rows = 0  # how many `reader` can hand to workers now
    is_prompt = True  # whether each window should be committed as soon as it is solved

    def __init__(self, job: Job, label: str) -> None:
        self.job, self.label, self.counts = job, label, CaptureCounts(job.clipping, job.device)

    @abstractmethod
    def open(self, executor: Executor) -> str:
        """Returns what identifies the data, as far as is known, so that `--resume` can refuse other data."""

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """(rows, width), and fewer rows only at the end. A live source blocks until they have arrived.

        No call starts more than two margins before an earlier one.
        """

    def reader(self, start: int, stop: int) -> Callable[[int, int], np.ndarray]:
        """A function that a worker anywhere can call to read these rows."""
        return Excerpt(start, self.read(start, stop)).read

    def total_samples(self) -> int | None:
        return self.span[1] and self.span[1] - self.span[0]

    def close(self) -> None:  # noqa: B027
        pass


@dataclass(frozen=True)
class Excerpt:
    """Some rows of a stream, addressed as in the whole."""

    first: int
    rows: np.ndarray

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        if start < self.first:
            raise IndexError(f"row {start} lies before an excerpt that starts at {self.first}")
        return self.rows[start - self.first : stop - self.first]


class CaptureSource(Source):
    """A capture of known length. `paced` gives its rows no faster than the device made them."""

    def __init__(self, job: Job, capture: Capture, span: tuple[int, int] | None = None, paced: bool = False) -> None:
        super().__init__(job, capture.label)
        if span is None:
            job.plan.require_whole_pictures(capture.rows, capture.label)
        self.span = span or (0, job.plan.samples_in(capture.rows))
        self.is_prompt, self.ready_rows = paced, 0 if paced else capture.rows
        self._checked = _CheckedCapture(capture, max(1, _CHECKED_VALUES // capture.width), {})
        self._held, self._by_value, self._began = Excerpt(0, np.empty(0)), False, 0.0

    def open(self, executor: Executor) -> str:
        """Reading it all first means that a damaged capture is refused before an old result is touched."""
        capture, step, plan = self._checked.capture, self._checked.step, self.job.plan
        start, stop = plan.row_at(self.span[0]), plan.row_at((self.span[1] or 0) + plan.block_size - 1)
        for row in range(start - start % step, stop, step):
            rows = capture.read(row, row + step)
            self._checked.checksums[row] = checksum_of(rows)
            self.counts.add(rows[max(start - row, 0) : stop - row])
        self.counts.require_usable(self.label)
        is_cluster = executor.scheduler is not None
        self._by_value = not executor.shares_memory and (not is_cluster or _is_in_memory(capture))
        if is_cluster and not self._by_value:
            list(executor.map(_probe, [capture]))
        return f"{self.counts.rows} rows of {capture.dtype}, CRC {self.counts.checksum:08x}"

    def read(self, start: int, stop: int) -> np.ndarray:
        stop = min(stop, self._checked.capture.rows)
        if not self._held.first <= start <= stop <= self._held.end:
            self._held = self._checked.excerpt(start, stop)
        if self.is_prompt:
            seconds_per_row = 1 / self.job.device.row_rate
            self._began = self._began or time.monotonic() - start * seconds_per_row
            time.sleep(max(0.0, self._began + stop * seconds_per_row - time.monotonic()))
        return self._held.read(start, stop)

    def reader(self, start: int, stop: int) -> Callable[[int, int], np.ndarray]:
        return Excerpt(start, self._checked.read(start, stop)).read if self._by_value else self._checked.read


@dataclass(frozen=True)
class _CheckedCapture:
    """Notices a capture that is no longer what the run first read."""

    capture: Capture
    step: int
    checksums: dict[int, int]  # of the `step` rows from each key

    def excerpt(self, start: int, stop: int) -> Excerpt:
        first = start - start % self.step
        found = Excerpt(first, self.capture.read(first, stop + -stop % self.step))
        for row in range(first, stop, self.step):
            if row in self.checksums and checksum_of(found.read(row, row + self.step)) != self.checksums[row]:
                raise InputError(f"{self.capture.label}: changed during the run; run again once nothing writes to it")
        return found

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.excerpt(start, stop).read(start, stop)


def _is_in_memory(capture: Capture) -> bool:
    """Whether sending it to a worker would send its samples, and not just its path."""
    buffers: list[pickle.PickleBuffer] = []
    size = len(pickle.dumps(capture, 5, buffer_callback=buffers.append))
    return size + sum(memoryview(buffer).nbytes for buffer in buffers) > 1 << 20


def _probe(capture: Capture) -> None:
    try:
        capture.read(0, 1)
    except OSError as error:
        raise InputError(
            f"{capture.label}: a worker cannot read it ({error.strerror}); keep it where all workers see the same path"
        ) from None


class FeedSource(Source):
    """A live feed, read only as far as the solver needs. About one window of it is kept."""

    def __init__(self, job: Job, feed: "Feed", should_stop: Callable[[], bool]) -> None:
        super().__init__(job, feed.label)
        self._feed = feed.blocks(should_stop)
        self._blocks: Iterator[np.ndarray] = self._feed
        self._held = Excerpt(0, np.empty((0, job.device.width), job.dtype))

    def open(self, executor: Executor) -> str:
        """Waits for a usable measurement."""
        counts, waiting = CaptureCounts(self.job.clipping), []
        for block in filter(len, self._blocks):
            counts.add(block)
            waiting.append(block)
            is_proven = counts.missing + counts.clipped < counts.values and not 0 < counts.peak < SMALLEST
            if is_proven or counts.values > _MOST_UNPROVEN_VALUES:
                break
        counts.require_usable(self.label)
        self._blocks = itertools.chain(waiting, self._blocks)
        return self._identity()

    def _identity(self) -> str:
        return f"a stream of {self.job.dtype}"

    def read(self, start: int, stop: int) -> np.ndarray:
        arrived = []
        while self.counts.rows < stop and (block := next(self._blocks, None)) is not None:
            self.counts.add(block)
            arrived.append(block)
        if arrived:
            first = min(
                max(self._held.first, start - 2 * self.job.device.row_at(self.job.plan.margin_rows)), self._held.end
            )
            self._held = Excerpt(first, np.concatenate([self._held.read(first, self._held.end), *arrived]))
        return self._held.read(start, stop)

    def close(self) -> None:
        with contextlib.suppress(ValueError):  # a recording thread is still blocked inside the caller's iterator
            self._feed.close()

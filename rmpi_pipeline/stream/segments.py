"""The segment as a unit of work: what a worker is sent, and what it sends back."""

import itertools
import pickle
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.store.writer import Target
from rmpi_pipeline.stream.measurements import Screen
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.records import RecoveredBlock, WindowRecord
from rmpi_pipeline.stream.segment import solve_segment

Read = Callable[[int, int], np.ndarray]
Span = tuple[int, int | None]  # Nyquist samples of the stream; None is its end, wherever that turns out to be


@dataclass(frozen=True)
class Piece:
    """Neighbouring windows. `signal` is None where a worker has stored it already."""

    records: list[WindowRecord]
    signal: np.ndarray | None
    measurements: np.ndarray | None = None

    def blocks(self) -> Iterator[RecoveredBlock]:
        assert self.signal is not None
        first = self.records[0].start
        for record in self.records:
            yield RecoveredBlock(self.signal[record.start - first : record.stop - first], record)


@dataclass(frozen=True)
class Excerpt:
    """Some rows of a stream, addressed as in the whole."""

    first: int
    rows: np.ndarray

    def read(self, start: int, stop: int) -> np.ndarray:
        if start < self.first:
            raise IndexError(f"row {start} lies before an excerpt that starts at {self.first}")
        return self.rows[start - self.first : stop - self.first]


def segment_length(plan: Plan) -> int:
    return plan.segment_rows * plan.block_size


def segments_of(plan: Plan, span: Span) -> Iterable[int]:
    first = span[0] // segment_length(plan)
    if span[1] is None:
        return itertools.count(first)
    return range(first, -(-span[1] // segment_length(plan))) if span[0] < span[1] else ()


def rows_needed(plan: Plan, index: int) -> tuple[int, int]:
    """All the rows that solving a segment may read."""
    start, context = index * plan.segment_rows, plan.window_rows + 2 * plan.margin_rows
    return max(0, start - context), start + plan.segment_rows + plan.margin_rows


def solve_windows(plan: Plan, screen: Screen, read: Read, span: Span) -> Iterator[RecoveredBlock]:
    """The blocks of a span, one by one. Earlier windows of its first segment are solved too, for their warm starts."""
    for index in segments_of(plan, span):
        reached = 0
        for block in solve_segment(plan, index, lambda start, stop: screen(read(start, stop))):
            record, reached = block.record, block.record.stop
            start, stop = max(record.start, span[0]), reached if span[1] is None else min(reached, span[1])
            if start < stop:
                signal = block.signal[start - record.start : stop - record.start]
                yield RecoveredBlock(signal, replace(record, start=start, stop=stop))
            if stop == span[1]:
                return
        if reached < (index + 1) * segment_length(plan):
            return


@dataclass(frozen=True)
class Segment:
    """A task. With `targets` the worker stores the signal and the measurements itself."""

    plan: Plan
    screen: Screen
    read: Read
    span: tuple[int, int]
    targets: dict[str, Target] | None = None
    on_block: Callable[[int], None] | None = None  # told each block's length, in the worker's thread

    def solve(self) -> Piece:
        first, last = self.span
        signal, records = np.empty(last - first, self.plan.dtype), []
        for block in solve_windows(self.plan, self.screen, self.read, self.span):
            signal[block.record.start - first : block.record.stop - first] = block.signal
            records.append(block.record)
            if self.on_block is not None:
                self.on_block(len(block.signal))
        if sum(record.stop - record.start for record in records) != len(signal):
            raise InputError("the capture became shorter while it was being read; run again on the whole file")
        first_row = first // self.plan.block_size
        measurements = self.read(first_row, last // self.plan.block_size)
        if self.targets is None:
            return Piece(records, signal, measurements)
        self.targets["signal"].write(first, signal)
        if "measurements" in self.targets:
            self.targets["measurements"].write(first_row, measurements)
        return Piece(records, None)


def split(plan: Plan, screen: Screen, capture: Capture, span: tuple[int, int], by_value: bool) -> Iterator[Segment]:
    """A span's tasks. `by_value` puts a task's own rows into it, for workers that cannot read the capture."""
    length = segment_length(plan)
    for index in segments_of(plan, span):
        start, stop = rows_needed(plan, index)
        read = Excerpt(start, capture.read(start, stop)).read if by_value else capture.read
        yield Segment(plan, screen, read, (max(span[0], index * length), min(span[1], (index + 1) * length)))


def is_in_memory(capture: Capture) -> bool:
    """Whether sending it to a worker would send its samples, and not just its path."""
    buffers: list[pickle.PickleBuffer] = []
    size = len(pickle.dumps(capture, 5, buffer_callback=buffers.append))
    return size + sum(memoryview(buffer).nbytes for buffer in buffers) > 1 << 20

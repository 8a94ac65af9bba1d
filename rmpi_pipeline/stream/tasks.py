"""The segment as a unit of work: what a worker is sent, and what it sends back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.recovery.records import RecoveredBlock, WindowRecord
from rmpi_pipeline.store.writer import Target
from rmpi_pipeline.stream.job import Job
from rmpi_pipeline.stream.segment import Read, solve_segment
from rmpi_pipeline.stream.sources import Excerpt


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


def solve_span(job: Job, read: Read, first: int, last: int) -> Iterator[RecoveredBlock]:
    """These samples of one segment, window by window. Its earlier windows are solved too, for what they hand on."""
    for block in solve_segment(job, first // job.plan.segment_length, read):
        record = block.record
        start, stop = max(record.start, first), min(record.stop, last)
        if start < stop:
            yield RecoveredBlock(
                block.signal[start - record.start : stop - record.start], replace(record, start=start, stop=stop)
            )
        if stop == last:
            return


@dataclass(frozen=True)
class Task:
    """Samples `first` to `last` of one segment. With `targets` the worker stores the signal and measurements itself."""

    job: Job
    read: Read
    first: int
    last: int
    targets: dict[str, Target] | None = None
    on_block: Callable[[int], None] | None = None  # told each block's length, in the worker's thread

    def solve(self) -> Piece:
        plan, first, last = self.job.plan, self.first, self.last
        start, stop = plan.rows_needed(first // plan.segment_length)
        rows = Excerpt(start, self.read(start, stop))
        signal, records = np.empty(last - first, plan.dtype), []
        for block in solve_span(self.job, rows.read, first, last):
            signal[block.record.start - first : block.record.stop - first] = block.signal
            records.append(block.record)
            if self.on_block is not None:
                self.on_block(len(block.signal))
        measurements = rows.read(plan.row_at(first), plan.row_at(last))
        if self.targets is None:
            return Piece(records, signal, measurements)
        self.targets["signal"].write(first // plan.entry_size, plan.entries(signal))
        if "measurements" in self.targets:
            self.targets["measurements"].write(plan.row_at(first), measurements)
        return Piece(records, None)

"""The one driver: from any source, through the workers, to any output."""

import contextlib
import threading
from collections.abc import Iterator

from rmpi_pipeline.blas import single_threaded_blas
from rmpi_pipeline.errors import RunError
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.recovery.records import RecoveredBlock
from rmpi_pipeline.stream.job import Job, Progress, RunOptions
from rmpi_pipeline.stream.output import Output
from rmpi_pipeline.stream.sources import Source
from rmpi_pipeline.stream.summary import Summary
from rmpi_pipeline.stream.tasks import Piece, Task, solve_span

_BACKLOG_PER_WORKER = 4  # segments that are shared out at a time, before the source is looked at again


def run(job: Job, source: Source, output: Output, options: RunOptions, progress: Progress | None) -> Summary:
    for _ in _drive(job, source, output, options, _Meter(progress, source), by_window=source.is_prompt):
        pass
    return output.summary()


def run_in_blocks(job: Job, source: Source, options: RunOptions) -> Iterator[RecoveredBlock]:
    output = Output(job, options)
    for piece in _drive(job, source, output, options, _Meter(None, source), by_window=True):
        yield from (RecoveredBlock(job.plan.entries(block.signal), block.record) for block in piece.blocks())
    output.summary()  # for its warnings


def _drive(
    job: Job, source: Source, output: Output, options: RunOptions, meter: "_Meter", by_window: bool
) -> Iterator[Piece]:
    first, last = source.span
    length = job.plan.segment_length
    segments = None if last is None else -(-last // length) - first // length if source.ready_rows else 1
    with contextlib.ExitStack() as stack:
        executor = stack.enter_context(job.executor(options, segments))
        stack.callback(source.close)
        stack.enter_context(output.receiving(source, source.open(executor)))
        stack.callback(meter.stop)
        if not output.is_complete:
            meter.advance(output.position - first)
            yield from _pieces(job, source, output, executor, meter, by_window)
            meter.finish()
        output.finish()


def _pieces(
    job: Job, source: Source, output: Output, executor: Executor, meter: "_Meter", by_window: bool
) -> Iterator[Piece]:
    """A task for each segment. With `by_window` they are solved here instead, unless there is a backlog to share."""
    plan, last = job.plan, source.span[1]
    while output.position != last:
        start = output.position
        index = start // plan.segment_length
        ready = (job.device.blocks_in(source.ready_rows) - plan.margin_rows) // plan.segment_rows
        is_shared = not by_window or (executor.workers > 1 and ready - index > 1)
        count = min(ready - index, _BACKLOG_PER_WORKER * executor.workers) if is_shared else 1
        stop = (index + count) * plan.segment_length
        stop = stop if last is None else min(stop, last) if by_window else last
        if is_shared:
            pieces = executor.map(Task.solve, _tasks(job, source, output, executor, meter, (start, stop)))
        else:
            pieces = _windows(job, source, start, stop)
        for piece in pieces:
            output.add(piece)
            if not (is_shared and executor.shares_memory):
                meter.advance(piece.records[-1].stop - piece.records[0].start)
            yield piece
        if output.position < stop:  # a live source has ended
            return


def _tasks(
    job: Job, source: Source, output: Output, executor: Executor, meter: "_Meter", span: tuple[int, int]
) -> Iterator[Task]:
    length = job.plan.segment_length
    targets, on_block = (None, meter.advance) if executor.shares_memory else (output.targets(), None)
    for index in range(span[0] // length, -(-span[1] // length)):
        first, last = max(span[0], index * length), min(span[1], (index + 1) * length)
        yield Task(job, source.reader(*job.plan.rows_needed(index)), first, last, targets, on_block)


def _windows(job: Job, source: Source, start: int, stop: int) -> Iterator[Piece]:
    blocks, row_at = solve_span(job, source.read, start, stop), job.plan.row_at
    while True:
        with single_threaded_blas():  # for the solve alone, since the caller's own work runs between windows
            block = next(blocks, None)
        if block is None:
            return
        record = block.record
        rows = None if source.span[1] is None else source.read(row_at(record.start), row_at(record.stop))
        yield Piece([record], block.signal, rows)


class _Meter:
    """Gathers progress from worker threads, and stops them at their next window once the run is over."""

    def __init__(self, progress: Progress | None, source: Source) -> None:
        self._progress, self._source, self._done = progress or (lambda done, total: None), source, 0
        self._lock, self._is_over = threading.Lock(), False

    def advance(self, samples: int) -> None:
        with self._lock:
            if self._is_over:
                raise RunError("the run has stopped")
            self._done += samples
            self._progress(self._done, self._source.total_samples())

    def finish(self) -> None:
        if self._source.span[1] is None:
            self._progress(self._done, self._done)

    def stop(self) -> None:
        with self._lock:
            self._is_over = True

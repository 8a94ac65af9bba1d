"""Reconstruction of a stream that is still arriving.

One thread only copies measurements into the store. The solver reads them back from there, so it may fall behind
by any amount, and a replay reads exactly what it read.
"""

import contextlib
import itertools
import threading
import time
from collections.abc import Generator, Iterator

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.executor import Executor, single_threaded_blas
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.stream.feeds import Feed, ShouldStop, first_rows, stop_requests
from rmpi_pipeline.stream.job import Job, RunOptions
from rmpi_pipeline.stream.measurements import Tally
from rmpi_pipeline.stream.output import Progress, StreamOutput
from rmpi_pipeline.stream.records import RecoveredBlock
from rmpi_pipeline.stream.segments import Excerpt, Piece, Segment, rows_needed, segment_length, solve_windows, split
from rmpi_pipeline.stream.stored import StoredCapture
from rmpi_pipeline.stream.summary import Summary

COMMIT_SECONDS = 0.25  # the longest that a measurement waits in memory
_JOIN_SECONDS = 2.0


def run_live(
    job: Job,
    feed: Feed,
    location: Location,
    run: RunOptions,
    resuming: bool,
    progress: Progress,
    stop: threading.Event | None,
) -> Summary:
    is_over = threading.Event()
    source = feed.blocks(lambda: should_stop() or is_over.is_set())
    with job.executor(run) as executor, stop_requests(stop) as should_stop, _closed_afterwards(source):
        blocks: Iterator[np.ndarray]
        if resuming:
            blocks = source if feed.repeats else iter(())
        else:
            blocks = itertools.chain([first_rows(feed, source)], source)
        identity = f"a stream of {job.dtype}, clipping {job.screen.clip_levels}"
        with StreamOutput(location, job, run, (0, None), identity, by_window=True) as output:
            if not output.writer.complete:
                recorder = Recorder(output, blocks, feed.label, is_over)
                try:
                    progress(output.position, None)
                    for piece in _pieces(job, executor, recorder, output):
                        output.add(piece)
                        progress(output.position, recorder.total_samples)
                finally:
                    is_over.set()
                    recorder.join()
                progress(output.position, output.position)
            return output.finish()


@contextlib.contextmanager
def _closed_afterwards(source: Generator[np.ndarray, None, None]) -> Iterator[None]:
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the recorder is still blocked inside the caller's iterator
            source.close()


def _pieces(job: Job, executor: Executor, recorder: "Recorder", output: StreamOutput) -> Iterator[Piece]:
    """Window by window, except that a backlog of whole segments is shared among the workers."""
    plan, length = job.plan, segment_length(job.plan)
    while True:
        start = output.position
        index, recorded = start // length, (recorder.rows - plan.margin_rows) // plan.segment_rows
        if executor.workers > 1 and recorded - index > 1:
            stop = min(recorded, index + 4 * executor.workers) * length
            capture = recorder.recorded(stop // plan.block_size + plan.margin_rows)
            tasks = split(plan, job.screen, capture, (start, stop), by_value=True)
            yield from executor.map(Segment.solve, tasks)
        else:
            stop = (index + 1) * length
            for block in solve_windows(plan, job.screen, recorder.read, (start, stop)):
                yield Piece([block.record], block.signal)
        if output.position < stop:
            return


class Recorder:
    """Starts a thread that copies a source into the store's `measurements`."""

    def __init__(
        self, output: StreamOutput, blocks: Iterator[np.ndarray], label: str, is_over: threading.Event
    ) -> None:
        self._output, self._writer, self._is_over = output, output.writer, is_over
        self._tally, self._arrived = Tally(output.job.screen), threading.Condition()
        self._error: BaseException | None = None
        self._has_ended = self._writer.attributes.get("input_ended", False)
        self._stored = StoredCapture(self._writer.location, self._writer.array("measurements"))
        if self._stored.rows:
            blocks = self._after_stored_rows(blocks, label)
        self._committed_at = time.monotonic()
        self._thread = threading.Thread(target=self._record, args=(blocks,), name="rmpi-recorder", daemon=True)
        self._thread.start()

    @property
    def rows(self) -> int:
        return self._tally.rows

    @property
    def total_samples(self) -> int | None:
        return self.rows * self._output.job.plan.block_size if self._has_ended else None

    def _after_stored_rows(self, blocks: Iterator[np.ndarray], label: str) -> Iterator[np.ndarray]:
        """On resuming, the source must repeat what the store holds, as far as the source goes."""
        for block in self._stored.blocks():
            self._tally.add(block)
        position = 0
        for block in blocks:
            known = self._stored.read(position, position + len(block))
            if not np.array_equal(known, block[: len(known)], equal_nan=True):
                raise InputError(
                    f"{self._writer.location}: cannot resume, because {label} does not repeat the capture that is "
                    "stored; send the same data or none, or solve what is stored with rmpi replay"
                )
            position += len(block)
            if position >= self._stored.rows:
                return iter(()) if self._has_ended else itertools.chain([block[len(known) :]], blocks)
        return iter(())

    def _record(self, blocks: Iterator[np.ndarray]) -> None:
        error = None
        try:
            for block in blocks:
                if len(block):
                    self._writer.write("measurements", self.rows, block)
                with self._arrived:
                    self._tally.add(block)
                    if time.monotonic() - self._committed_at > COMMIT_SECONDS:
                        self._commit()
                    self._arrived.notify_all()
        except BaseException as caught:
            error = caught
        with self._arrived:
            try:
                # The last windows depend on where the stream ends, so a resumed run must not move that end.
                self._output.account(self._tally, input_ended=error is None and not self._is_over.is_set())
            except BaseException as caught:
                error = error or caught
            self._error, self._has_ended = error, True
            self._arrived.notify_all()

    def _commit(self) -> None:
        if self.rows > self._writer.final.get("row", 0):
            self._output.account(self._tally)
        self._committed_at = time.monotonic()

    def recorded(self, rows: int) -> StoredCapture:
        """Waits until that many rows are on the disk, or the source has ended."""
        if self._stored.rows < rows:
            with self._arrived:
                self._arrived.wait_for(lambda: self.rows >= rows or self._has_ended)
                if self.rows < rows and self._error is not None:
                    raise self._error
                self._commit()
            self._stored = StoredCapture(self._writer.location, self._writer.array("measurements"))
        return self._stored

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.recorded(stop).read(start, stop)

    def join(self) -> None:
        """The caller's own iterator may be blocked for good, so this does not wait for ever."""
        self._thread.join(_JOIN_SECONDS)


def live_blocks(job: Job, feed: Feed, stop: ShouldStop) -> Iterator[RecoveredBlock]:
    """With no store: the source is read only as far as the solver needs, and about one segment of it is kept."""
    plan = job.plan
    held = Excerpt(0, np.empty((0, job.device.width), job.dtype))

    def read(start: int, stop: int) -> np.ndarray:
        nonlocal held
        pieces, end = [held.rows], held.first + len(held.rows)
        while end < stop and (block := next(source, None)) is not None:
            pieces.append(block)
            end += len(block)
        if len(pieces) > 1:
            first = max(held.first, rows_needed(plan, solved // segment_length(plan))[0])
            held = Excerpt(first, np.concatenate(pieces)[first - held.first :])
        return held.read(start, stop)

    solved = 0
    with contextlib.closing(feed.blocks(stop)) as source, single_threaded_blas():
        for block in solve_windows(plan, job.screen, read, (0, None)):
            solved = block.record.stop
            yield block

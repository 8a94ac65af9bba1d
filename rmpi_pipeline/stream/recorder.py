"""A live stream on its way into a store.

One thread only copies measurements into the store. The solver reads them back from there, so it may fall behind
by any amount, and a replay reads exactly what it read.
"""

import contextlib
import itertools
import threading
import time
from collections.abc import Iterator

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.stream.counts import CaptureCounts
from rmpi_pipeline.stream.feeds import Feed, ShouldStop
from rmpi_pipeline.stream.job import Job, RunOptions
from rmpi_pipeline.stream.sources import FeedSource
from rmpi_pipeline.stream.store_output import StoreOutput
from rmpi_pipeline.stream.stored import StoredCapture

COMMIT_SECONDS = 0.25  # the longest that a measurement waits in memory
_JOIN_SECONDS = 2.0


class LiveStoreOutput(StoreOutput):
    """The store of a live stream, and the `source` that records into it. `resuming` says that it holds rows already."""

    def __init__(
        self, job: Job, options: RunOptions, location: Location, feed: Feed, should_stop: ShouldStop, resuming: bool
    ) -> None:
        super().__init__(job, options, location)
        self.source = RecordedSource(job, feed, should_stop, resuming)

    def _taking_input(self) -> contextlib.AbstractContextManager[None]:
        return self.source.recording(self)


class RecordedSource(FeedSource):
    def __init__(self, job: Job, feed: Feed, should_stop: ShouldStop, resuming: bool) -> None:
        self._is_over, self._arrived = threading.Event(), threading.Condition()
        super().__init__(job, feed, lambda: should_stop() or self._is_over.is_set())
        self._resuming, self._has_ended = resuming, False
        self._error: BaseException | None = None
        if resuming and not feed.repeats:
            self._blocks = iter(())

    def open(self, executor: Executor) -> str:
        return self._identity() if self._resuming else super().open(executor)

    def total_samples(self) -> int | None:
        return self.job.plan.samples_in(self.counts.rows) if self._has_ended else None

    @contextlib.contextmanager
    def recording(self, output: StoreOutput) -> Iterator[None]:
        self._output, self._writer = output, output.writer
        if output.is_complete:
            self._require_same_input()
            yield
            return
        self._has_ended = self._writer.attributes.get("input_ended", False)
        self._stored = StoredCapture(self._writer.location, self._writer.array("measurements"))
        blocks = self._after_stored_rows() if self._stored.rows else self._blocks
        self._committed_at, self.ready_rows = time.monotonic(), self.counts.rows
        thread = threading.Thread(target=self._record, args=(blocks,), name="rmpi-recorder", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._is_over.set()
            thread.join(_JOIN_SECONDS)  # the caller's own iterator may be blocked for good

    def _mismatch(self) -> InputError:
        return InputError(
            f"{self._writer.location}: cannot resume, because {self.label} does not repeat the capture that is "
            "stored; send the same data or none, or solve what is stored with rmpi replay"
        )

    def _require_same_input(self) -> None:
        """Of a complete store, which may have kept only the checksum of its measurements."""
        counts, stored = (
            CaptureCounts(self.job.clipping),
            (self._writer.final["row"], self._writer.attributes.get("input_crc")),
        )
        for block in self._blocks:
            counts.add(block)
            if counts.rows > stored[0]:
                break
        if counts.rows and (counts.rows, counts.checksum) != stored:
            raise self._mismatch()

    def _after_stored_rows(self) -> Iterator[np.ndarray]:
        """On resuming, the source must repeat what the store holds, as far as the source goes."""
        for block in self._stored.blocks():
            self.counts.add(block)
        position = 0
        for block in self._blocks:
            known = self._stored.read(position, position + len(block))
            if not np.array_equal(known, block[: len(known)], equal_nan=True):
                raise self._mismatch()
            position += len(block)
            if position >= self._stored.rows:
                return iter(()) if self._has_ended else itertools.chain([block[len(known) :]], self._blocks)
        return iter(())

    def _record(self, blocks: Iterator[np.ndarray]) -> None:
        error = None
        try:
            for block in blocks:
                if len(block):
                    self._writer.write("measurements", self.counts.rows, block)
                with self._arrived:
                    self.counts.add(block)
                    self.ready_rows = self.counts.rows
                    if time.monotonic() - self._committed_at > COMMIT_SECONDS:
                        self._commit()
                    self._arrived.notify_all()
        except BaseException as caught:
            error = caught
        with self._arrived:
            try:
                # The last windows depend on where the stream ends, so a resumed run must not move that end.
                has_ended = error is None and not self._is_over.is_set()
                self._output.account(input_ended=has_ended, input_crc=self.counts.checksum)
            except BaseException as caught:
                error = error or caught
            self._error, self._has_ended = error, True
            self._arrived.notify_all()

    def _commit(self) -> None:
        if self.counts.rows > self._writer.final.get("row", 0):
            self._output.account()
        self._committed_at = time.monotonic()

    def read(self, start: int, stop: int) -> np.ndarray:
        """Waits until the rows are on the disk, or the source has ended."""
        if self._stored.rows < stop:
            with self._arrived:
                self._arrived.wait_for(lambda: self.counts.rows >= stop or self._has_ended)
                if self.counts.rows < stop and self._error is not None:
                    raise self._error
                self._commit()
            self._stored = StoredCapture(self._writer.location, self._writer.array("measurements"))
        return self._stored.read(start, stop)

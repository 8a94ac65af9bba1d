"""Captures whose stored rows are runs of a stream, with gaps between them."""

from abc import abstractmethod
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import warn
from rmpi_pipeline.formats.base import Capture


class Span(NamedTuple):
    """Rows `start` to `stop` of the stream lie together from `offset`, in the format's own unit."""

    start: int
    stop: int
    offset: int


class SpannedCapture(Capture):
    def place(self, spans: list[Span]) -> None:
        # `rows` moves last, so that a thread that is reading never asks for rows that have no span yet.
        self.spans = spans
        self.gaps = [(before.stop, after.start) for before, after in pairwise(spans) if after.start > before.stop]
        self.rows = spans[-1].stop

    def place_around(self, jumps: list[tuple[int, int]], stored: int) -> None:
        """Each jump is (stored rows before it, rows lost). A span's offset then counts the stored rows before it."""
        spans, row, offset = [], 0, 0
        for position, lost in [*jumps, (stored, 0)]:
            spans.append(Span(row, row + position - offset, offset))
            row, offset = spans[-1].stop + lost, position
        self.place(spans)

    def warn_of_gaps(self, witness: str) -> None:
        """For gaps that are inferred from times."""
        if self.gaps:
            warn(
                f"{self.label}: its {witness} skips {sum(stop - start for start, stop in self.gaps)} rows, first at "
                f"row {self.gaps[0][0]}; they are read as lost, unless you pass --time-column none"
            )

    @abstractmethod
    def _read_span(self, span: Span, skip: int, rows: int) -> np.ndarray:
        """`rows` of a span, after its first `skip`."""

    def _read(self, start: int, stop: int) -> np.ndarray:
        spans = self.spans
        index = bisect_right(spans, start, key=lambda span: span.stop)
        if spans[index].start <= start and stop <= spans[index].stop:
            return self._read_span(spans[index], start - spans[index].start, stop - start)
        block = np.full((stop - start, self.width), np.nan, self.dtype)
        for span in spans[index : bisect_right(spans, stop, key=lambda span: span.start)]:
            first, last = max(start, span.start), min(stop, span.stop)
            if last > first:
                block[first - start : last - start] = self._read_span(span, first - span.start, last - first)
        return block

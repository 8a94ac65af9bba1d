"""Where recovered windows go, and the grade and warnings that every run ends with."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from rmpi_pipeline.errors import warn
from rmpi_pipeline.recovery.verdict import Verdict
from rmpi_pipeline.store.writer import Target
from rmpi_pipeline.stream.job import Job, RunOptions
from rmpi_pipeline.stream.sources import Source
from rmpi_pipeline.stream.summary import Summary
from rmpi_pipeline.stream.tasks import Piece


class Output:
    """Keeps the account of a run, and no samples."""

    location: str | None = None
    position = 0  # the first sample of the stream that has not been added
    resumed_from = 0
    is_complete = False  # whether an earlier run has done all the work

    def __init__(self, job: Job, options: RunOptions) -> None:
        self.job, self._options, self._verdict = job, options, Verdict()
        self._endings: list[str] = []  # warnings about how the source ended

    @contextlib.contextmanager
    def receiving(self, source: Source, identity: str) -> Iterator[None]:
        self._source = source
        yield

    def targets(self) -> dict[str, Target] | None:
        """Where workers in other processes may write, to save sending their results back."""
        return None

    def add(self, piece: Piece) -> None:
        self._verdict.add(piece.records)
        self.position = piece.records[-1].stop

    def finish(self) -> None:
        counts, plan = self._source.counts, self.job.plan
        counts.require_usable(self._source.label)
        if not self.position:
            plan.require_whole_pictures(counts.rows, self._source.label)
        if plan.framing and (spare := counts.rows % plan.framing.tiles):
            self._endings = [f"the source ended {spare} tiles into a mosaic, and that last picture is left out"]

    def summary(self) -> Summary:
        """Also issues the run's warnings."""
        summary = Summary.of(
            self.location, self._attributes(), self.resumed_from, time.perf_counter() - self._options.started
        )
        for warning in summary.warnings:
            warn(warning)
        return summary

    def _attributes(self) -> dict[str, Any]:
        counts, plan = self._source.counts, self.job.plan
        return self._grade() | {
            "sample_rate": self.job.device.nyquist_rate,
            "findings": self.job.device.findings,
            "committed": self.position,
            "missing": counts.missing,
            "clipped": counts.clipped,
            "final": {"gap": len(counts.gaps), "frame": plan.framing and self.position // plan.entry_size},
        }

    def _grade(self) -> dict[str, Any]:
        grade = self._verdict.grade()
        return {
            "estimated_snr_db": grade.snr_db,
            "estimated_snr_interval_db": [grade.low_db, grade.high_db],
            "noise_level": grade.noise_level,
            "dictionaries": {
                self.job.settings.dictionary if name == "named" else name: share
                for name, share in grade.dictionaries.items()
            },
            "warnings": self._source.counts.doubts() + self._endings + self.job.caveats + grade.warnings,
        }


class MemoryOutput(Output):
    def __init__(self, job: Job, options: RunOptions) -> None:
        super().__init__(job, options)
        self._pieces: list[np.ndarray] = []

    def add(self, piece: Piece) -> None:
        super().add(piece)
        assert piece.signal is not None
        self._pieces.append(piece.signal)

    def summary(self) -> Summary:
        return super().summary().holding(self.job.plan.entries(np.concatenate(self._pieces)))

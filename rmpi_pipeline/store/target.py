"""A worker's way into a store that another process commits."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmpi_pipeline.errors import RunError
from rmpi_pipeline.store.chunks import ChunkBatch, Index, covers_chunk, locate, overlaps
from rmpi_pipeline.store.files import Files
from rmpi_pipeline.store.layout import ArraySpec, read_manifest


@contextlib.contextmanager
def reporting_failure(files: Files) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{files.name}: cannot write ({error.strerror or error}); what was committed is safe, "
            "so mend the cause and run again with --resume"
        ) from error


@dataclass(frozen=True)
class Target:
    """Lets a worker anywhere write whole chunks of one array. A chunk has one writer, so none is ever read first."""

    files: Files
    name: str
    spec: ArraySpec
    identity: dict[str, Any]

    def write(self, start: int | Index, values: np.ndarray) -> None:
        corner = locate(self.name, self.spec, start, values)
        stop = np.add(corner, values.shape).tolist()
        if not all(covers_chunk(self.spec, index, part) for index, part, _ in overlaps(self.spec.chunks, corner, stop)):
            raise IndexError(f"{values.shape} values at {corner} are not whole chunks of {self.name}")
        batch = ChunkBatch(self.files)
        batch.add(self.name, self.spec, corner, values)
        with reporting_failure(self.files):
            # A task can outlive the run that sent it, and must not then write into another run's store.
            manifest = read_manifest(self.files)
            if manifest is None or manifest.attributes["identity"] != self.identity:
                raise RunError(
                    f"{self.files.name}: a worker does not see this run's store; put it on a file system "
                    "that all workers share, or at a URL"
                )
            self.files.put(batch.take())

"""What every source of seismic traces offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError

MAX_TRACES = 2**25  # in a file, and in its grids once gaps and new traces are counted
MAX_SAMPLES = 2**17  # in a trace
BLOCK_SAMPLES = 2**21


class Traces(ABC):
    """`count` traces of `samples` samples. Picklable, safe to read from several threads, and holds no samples."""

    label: str
    path: Path | None = None
    count: int
    samples: int
    dtype: np.dtype  # float32, or float64 where float32 would round a sample
    sample_interval: float | None = None  # seconds

    @abstractmethod
    def read(self, indices: np.ndarray) -> np.ndarray:
        """A fresh array (len(indices), samples)."""

    @abstractmethod
    def describe(self) -> dict[str, Any]: ...

    def blocks(self) -> Iterator[np.ndarray]:
        """The index of every trace once, in groups that are quick to read and small to hold."""
        step = max(1, BLOCK_SAMPLES // (self.samples + 60))
        for start in range(0, self.count, step):
            yield np.arange(start, min(start + step, self.count))

    def check_limits(self) -> None:
        if not self.count or not self.samples:
            raise InputError(f"{self.label}: holds no traces; give a file with data in it")
        if self.count > MAX_TRACES or self.samples > MAX_SAMPLES:
            raise InputError(
                f"{self.label}: has {self.count} traces of {self.samples} samples, and the limits are {MAX_TRACES} "
                f"and {MAX_SAMPLES}; split it, and check that time is the last axis"
            )


def runs(indices: np.ndarray) -> Iterator[slice]:
    """The stretches of `indices` that count up by one."""
    starts = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)] if len(indices) else []
    return map(slice, starts[:-1], starts[1:])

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
NULL_VALUES = (-999.25, -999.0, -9999.0, -99999.0, -999999.0)  # and anything beyond LEAST_HUGE_NULL
LEAST_HUGE_NULL, SHORTEST_NULL_RUN = 1e20, 8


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


def without_nulls(values: np.ndarray) -> np.ndarray:
    """Puts NaN, in place, wherever a trace (a row) has a customary null value that it repeats in a long run."""
    probes = values[:, :: SHORTEST_NULL_RUN // 2]  # two in a row fall in any such run
    with np.errstate(invalid="ignore"):
        is_customary = (abs(probes) > LEAST_HUGE_NULL) | np.isin(probes, NULL_VALUES)
        is_null = (probes[:, 1:] == probes[:, :-1]) & is_customary[:, 1:]
    for row in np.flatnonzero(is_null.any(1)):
        for null in np.unique(probes[row, 1:][is_null[row]]):
            if b"\1" * SHORTEST_NULL_RUN in (values[row] == null).tobytes():
                values[row, values[row] == null] = np.nan
    return values


def runs(indices: np.ndarray) -> Iterator[slice]:
    """The stretches of `indices` that count up by one."""
    starts = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)] if len(indices) else []
    return map(slice, starts[:-1], starts[1:])

"""Data that cannot be read in blocks, because it is compressed as a whole."""

import threading
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.limits import MAX_LOADED_BYTES

_SLAB_VALUES = 2**18


class Loaded:
    """`load(path, name)`, called on first use. It pickles without the data, which a worker loads for itself."""

    def __init__(self, load: Callable[[Path, Any], bytes], path: Path, name: Any) -> None:
        self.load, self.path, self.name = load, path, name

    @cached_property
    def value(self) -> bytes:
        return self.load(self.path, self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Loaded, (self.load, self.path, self.name)


class Slabs:
    """Serves short reads of data that is decoded in long chunks, without decoding a chunk again for each.

    A slab is a whole number of chunks along `axis`. The last two are kept, since successive reads overlap.
    """

    def __init__(self, chunk_rows: int, width: int, axis: int = 0) -> None:
        self.arguments, self.axis = (chunk_rows, width, axis), axis
        self.rows = chunk_rows * max(1, _SLAB_VALUES // (chunk_rows * width))
        self._kept: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()

    def read(self, load: Callable[[int, int], np.ndarray], start: int, stop: int) -> np.ndarray:
        """`load(start, stop)` decodes rows, and stops at the end of the data."""
        parts = []
        for first in range(start - start % self.rows, stop, self.rows):
            with self._lock:
                if first not in self._kept:
                    self._kept = dict(list(self._kept.items())[-1:])
                    self._kept[first] = load(first, first + self.rows)
                slab = self._kept[first]
            parts.append(slab[(slice(None),) * self.axis + (slice(max(0, start - first), stop - first),)])
        return np.concatenate(parts, self.axis)

    def __reduce__(self) -> tuple[Any, ...]:
        return Slabs, self.arguments


def check_loadable(path: Path, size: int, remedy: str) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{path}: {size / 2**30:.3g} GiB would have to be loaded at once, over the limit of "
            f"{MAX_LOADED_BYTES >> 30} GiB; {remedy}"
        )

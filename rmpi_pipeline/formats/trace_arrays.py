"""Seismic traces in an array, time last: in memory, in a .npy file or in zarr."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays.npy import read_header
from rmpi_pipeline.formats.base import damage_reported
from rmpi_pipeline.formats.traces import BLOCK_SAMPLES, Traces

MAX_CHUNK_SAMPLES = 2**28


class ArrayTraces(Traces):
    format = "array"

    def __init__(self, label: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        if dtype.kind not in "fiu" or dtype.itemsize > 8:
            raise InputError(f"{label}: holds {dtype} values; give real samples in time")
        if not 1 <= len(shape) <= 6:
            raise InputError(f"{label}: has shape {shape}; give (trace, time) or (line, trace, time)")
        self.label, self.stored_dtype, self.dtype = label, dtype, np.promote_types(dtype, np.float32).newbyteorder("=")
        self.shape, self.samples = tuple(shape[:-1]), shape[-1]
        self.count = math.prod(self.shape)
        self.chunks = (1,) * len(self.shape)
        self.check_limits()

    @abstractmethod
    def _box(self, box: tuple[slice, ...]) -> np.ndarray: ...

    def read(self, indices: np.ndarray) -> np.ndarray:
        if not len(indices) or not self.shape:
            return (
                np.zeros((0, self.samples), self.dtype) if not len(indices) else self._box(())[None].astype(self.dtype)
            )
        places = np.unravel_index(indices, self.shape)
        box = self._box(tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in places))
        return np.ma.filled(box[tuple(axis - axis.min() for axis in places)].astype(self.dtype), np.nan)

    def blocks(self) -> Iterator[np.ndarray]:
        """Boxes of whole chunks, so that none is read twice."""
        sizes = list(self.chunks)
        for axis in reversed(range(len(sizes))):
            sizes[axis] *= max(1, BLOCK_SAMPLES // (math.prod(sizes) * self.samples))
            sizes[axis] = min(sizes[axis], self.shape[axis])
        numbers = np.arange(self.count).reshape(self.shape)
        for corner in itertools.product(*map(range, [0] * len(sizes), self.shape, sizes)):
            box = tuple(slice(start, start + size) for start, size in zip(corner, sizes, strict=True))
            yield numbers[box].ravel()

    def describe(self) -> dict[str, Any]:
        return {"format": self.format, "sample_type": self.stored_dtype.name}


class MemoryTraces(ArrayTraces):
    def __init__(self, array: np.ndarray) -> None:
        super().__init__("the array", array.shape, array.dtype)
        self.array = array

    def _box(self, box: tuple[slice, ...]) -> np.ndarray:
        return self.array[box]


class NpyTraces(ArrayTraces):
    format = ".npy"
    path: Path

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._header = read_header(file, path)
        super().__init__(str(path), self._header.shape, self._header.dtype)
        self.path = path.absolute()
        if path.stat().st_size < self._header.size + self.count * self.samples * self.stored_dtype.itemsize:
            raise InputError(f"{path}: is truncated, too short for its shape {self._header.shape}; copy it again")

    def _box(self, box: tuple[slice, ...]) -> np.ndarray:
        # Mapped afresh for each read, so that the pages do not stay resident.
        shape, is_fortran, dtype, offset = self._header
        with damage_reported(self.path, ".npy"):
            return np.asarray(np.memmap(self.path, dtype, "r", offset, shape, "F" if is_fortran else "C")[box])


class ZarrTraces(ArrayTraces):
    """A zarr array, or the array `signal` of a group, or a group's only array of traces."""

    format = "zarr"

    def __init__(self, location: str) -> None:
        import zarr

        self.path = None if "://" in location else Path(location).absolute()
        with damage_reported(Path(location), "zarr"):
            node: Any = zarr.open(str(self.path or location), mode="r")
            attributes = dict(node.attrs)
            if attributes.get("kind") == "stream":
                raise InputError(f"{location}: holds a stream, not seismic traces; to solve it again, use rmpi replay")
            if isinstance(node, zarr.Group):
                arrays = {name: array for name, array in node.arrays() if array.ndim > 1}
                if "signal" not in arrays and len(arrays) != 1:
                    raise InputError(f"{location}: has {len(arrays)} arrays of traces; give one, as {location}/NAME")
                node = arrays["signal"] if "signal" in arrays else next(iter(arrays.values()))
            if "pickle" in repr([node.filters, node.compressors]).lower():
                raise InputError(f"{location}: is pickled, which is unsafe to read; save it with an ordinary codec")
        if attributes.get("complete") is False:
            raise InputError(f"{location}: the run that writes it has not finished; finish it with --resume")
        super().__init__(location, node.shape, node.dtype)
        if math.prod(node.chunks) > MAX_CHUNK_SAMPLES:
            raise InputError(f"{location}: has chunks of over {MAX_CHUNK_SAMPLES} samples; save it in smaller ones")
        self._array, self.chunks = node, node.chunks[:-1]
        rate = attributes.get("sample_rate")
        self.sample_interval = 1 / rate if isinstance(rate, int | float) and 0 < rate < math.inf else None

    def _box(self, box: tuple[slice, ...]) -> np.ndarray:
        with damage_reported(Path(self.label), "zarr"):
            return np.asarray(self._array[box])

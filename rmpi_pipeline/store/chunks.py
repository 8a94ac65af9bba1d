"""Arrays as files of one chunk each: little-endian values in C order, then their CRC-32C."""

import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.checksum import bytes_of, checksum_of
from rmpi_pipeline.store.files import Readable
from rmpi_pipeline.store.layout import ArraySpec, Manifest

Index = tuple[int, ...]
Region = tuple[slice, ...]


class ChunkError(InputError):
    """A chunk is damaged, or is missing though it was committed."""

    def __init__(self, message: str, fault: str = "") -> None:
        super().__init__(message)
        self.fault = fault


def chunk_key(name: str, index: Index) -> str:
    return f"{name}/c." + ".".join(map(str, index))


def overlaps(
    chunks: Sequence[int], start: Sequence[int], stop: Sequence[int]
) -> Iterator[tuple[Index, Region, Region]]:
    """For each chunk that a box touches: its index, and the shared part within the chunk and within the box."""
    if not chunks:
        yield (), (), ()
    elif all(map(operator.lt, start, stop)):
        size = chunks[0]
        for number in range(start[0] // size, -(-stop[0] // size)):
            low, high = max(start[0], number * size), min(stop[0], (number + 1) * size)
            inner, outer = slice(low - number * size, high - number * size), slice(low - start[0], high - start[0])
            for index, in_chunk, in_box in overlaps(chunks[1:], start[1:], stop[1:]):
                yield (number, *index), (inner, *in_chunk), (outer, *in_box)


class StoredArray:
    """A picklable view of one array as it stood at one commit. Index it with integers and plain slices."""

    def __init__(self, files: Readable, name: str, spec: ArraySpec, final: int) -> None:
        self.name, self.spec, self.final = name, spec, final
        self.shape, self.chunks, self.dimensions = spec.shape, spec.chunks, spec.dimensions
        self.dtype, self.ndim = np.dtype(spec.dtype), len(spec.shape)
        self._files = files
        self._latest: tuple[Index, np.ndarray] | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return StoredArray, (self._files, self.name, self.spec, self.final)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, selection: Any) -> np.ndarray:
        items = selection if isinstance(selection, tuple) else () if selection is ... else (selection,)
        if len(items) > self.ndim:
            raise IndexError(f"{self.name} has {self.ndim} axes")
        picks = [
            range(length)[item]
            for length, item in zip(self.shape, items + (slice(None),) * (self.ndim - len(items)), strict=True)
        ]
        spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        if any(span.step != 1 for span in spans):
            raise IndexError("a stored array takes no step; read the range, then thin it")
        box = np.empty([len(span) for span in spans], self.dtype)
        for index, in_chunk, in_box in overlaps(self.chunks, [s.start for s in spans], [s.stop for s in spans]):
            chunk = self.chunk(index)
            box[in_box] = self.spec.fill if chunk is None else chunk[in_chunk]
        return box[tuple(slice(None) if isinstance(pick, range) else 0 for pick in picks)]

    def chunk(self, index: Index) -> np.ndarray | None:
        """A read-only chunk, or None if it lies beyond the commit and has not been written."""
        latest = self._latest
        if latest is not None and latest[0] == index:
            return latest[1]
        size = self.spec.chunk_bytes
        content = self._files.read(chunk_key(self.name, index), size + 4)
        if content is None:
            if index[0] * self.chunks[0] < self.final:
                raise self._fault(index, "is missing")
            return None
        if len(content) != size + 4:
            raise self._fault(index, "has the wrong size")
        data = np.frombuffer(content, np.uint8, size)
        if checksum_of(data) != int.from_bytes(content[size:], "little"):
            raise self._fault(index, "fails its checksum")
        chunk = data.view(self.spec.stored_dtype).reshape(self.chunks)
        self._latest = index, chunk
        return chunk

    def errors(self) -> Iterator[ChunkError]:
        """Reads every committed chunk."""
        for index, _, _ in overlaps(self.chunks, [0] * self.ndim, [self.final, *self.shape[1:]]):
            try:
                self.chunk(index)
            except ChunkError as error:
                yield error

    def _fault(self, index: Index, complaint: str) -> ChunkError:
        first = index[0] * self.chunks[0]
        last = min(first + self.chunks[0], self.shape[0])
        fault = f"chunk {chunk_key(self.name, index)} ({self.dimensions[0]} {first} to {last}) {complaint}"
        return ChunkError(f"{self._files.name}: {fault}; restore it, or run again with --overwrite", fault)


def stored_arrays(files: Readable, manifest: Manifest) -> dict[str, StoredArray]:
    final = manifest.attributes["final"]
    return {
        name: StoredArray(files, name, spec, final.get(spec.dimensions[0], 0)) for name, spec in manifest.arrays.items()
    }


class ChunkBatch:
    """Chunks on their way to the disk."""

    def __init__(self, files: Readable) -> None:
        self._files = files
        self._chunks: dict[str, np.ndarray] = {}
        self._borrowed: set[str] = set()  # these are the caller's arrays, which must not be changed

    @property
    def nbytes(self) -> int:
        return sum(chunk.nbytes for chunk in self._chunks.values())

    def add(self, name: str, spec: ArraySpec, start: Index, values: np.ndarray) -> None:
        stop = [first + length for first, length in zip(start, values.shape, strict=True)]
        for index, in_chunk, in_box in overlaps(spec.chunks, start, stop):
            key, part = chunk_key(name, index), values[in_box]
            if part.shape == spec.chunks:
                self._chunks[key] = np.ascontiguousarray(part, spec.stored_dtype)
                self._borrowed.add(key)
                continue
            if key in self._borrowed:
                self._chunks[key] = self._chunks[key].copy()
                self._borrowed.remove(key)
            if key not in self._chunks:
                whole = covers_chunk(spec, index, in_chunk)
                before = None if whole else StoredArray(self._files, name, _sized(spec, stop[0]), 0).chunk(index)
                self._chunks[key] = (
                    np.full(spec.chunks, spec.fill, spec.stored_dtype) if before is None else before.copy()
                )
            self._chunks[key][in_chunk] = part

    def take(self) -> dict[str, list[Any]]:
        """Empties the batch, and returns its files' contents."""
        chunks, self._chunks, self._borrowed = self._chunks, {}, set()
        return {key: [bytes_of(chunk).data, checksum_of(chunk).to_bytes(4, "little")] for key, chunk in chunks.items()}


def covers_chunk(spec: ArraySpec, index: Index, in_chunk: Region) -> bool:
    """Whether the region holds every entry of the chunk that lies inside the array."""
    return all(
        part.start == 0 and (part.stop == size or number * size + part.stop == length)
        for part, number, size, length in zip(in_chunk, index, spec.chunks, spec.shape, strict=True)
    )


def _sized(spec: ArraySpec, length: int) -> ArraySpec:
    return spec.with_length(length) if spec.shape[0] is None else spec


def locate(name: str, spec: ArraySpec, start: int | Index, values: np.ndarray) -> Index:
    """The corner of a write on every axis. A write that does not fit is a bug, and must not pass unseen."""
    corner = tuple(map(int, start)) if isinstance(start, tuple) else (int(start),)
    corner += (0,) * (len(spec.shape) - len(corner))
    if values.ndim != len(spec.shape) or any(
        first < 0 or (length is not None and first + size > length)
        for first, size, length in zip(corner, values.shape, spec.shape, strict=True)
    ):
        raise IndexError(f"{values.shape} values at {corner} do not fit {name} of shape {spec.shape}")
    if not np.can_cast(values.dtype, spec.stored_dtype, "same_kind") and values.dtype.kind not in "iu":
        raise TypeError(f"{values.dtype} values do not fit {name} of type {spec.stored_dtype}")
    return corner

"""Reading a store, even one that is still being written."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store.chunks import overlaps, stored_arrays
from rmpi_pipeline.store.files import Location, Readable, files_at
from rmpi_pipeline.store.layout import METADATA, RECORD_PREFIX, Manifest, own_spec, read_manifest
from rmpi_pipeline.store.lock import lock_for
from rmpi_pipeline.store.replacement import StagedFiles, being_installed

MAX_FAULTS = 1000
POLL_SECONDS = 0.02


class Store:
    """A store as it stood at one commit. Every read checks the checksums of the chunks that it touches."""

    def __init__(self, files: Readable, manifest: Manifest) -> None:
        self._files = files
        self.location = files.name
        self.attributes: dict[str, Any] = manifest.attributes  # those of the Zarr group
        self.kind: str = self.attributes.get("kind", "stream")
        self.sample_rate: float | None = self.attributes.get("sample_rate")  # of the signal, in hertz
        self.committed: int = self.attributes["committed"]  # how many samples are final
        self.complete: bool = self.attributes["complete"]  # whether that is all of them
        self.final: dict[str, int] = self.attributes["final"]
        self.arrays = stored_arrays(files, manifest)  # by name, to be indexed with integers and plain slices
        self.signal = self.arrays["signal"]

    def __repr__(self) -> str:
        return f"<Store {self.location}: {self.committed} samples, {'complete' if self.complete else 'incomplete'}>"

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """The signal from `start` to `stop` along its first axis, cut short where the final samples end."""
        span = range(self.signal.final)[start:stop]
        return self.signal[span.start : span.stop]

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """The same samples as `read`, a chunk at a time."""
        span = range(self.signal.final)[start:stop]
        for _, _, (part,) in overlaps(self.signal.chunks[:1], [span.start], [span.stop]):
            yield self.signal[span.start + part.start : span.start + part.stop]

    def records(self) -> dict[str, np.ndarray]:
        """The statistics of the committed windows, as one array for each field."""
        columns = {
            name.removeprefix(RECORD_PREFIX): array[: array.final]
            for name, array in self.arrays.items()
            if name.startswith(RECORD_PREFIX)
        }
        try:
            for field, values in self.attributes.get("recent_windows", {}).items():
                columns[field] = np.concatenate([columns[field], np.array(values, columns[field].dtype)])
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise InputError(f"{self.location}: recent_windows in {METADATA} is damaged; restore the file") from None
        return columns

    def gaps(self) -> np.ndarray:
        """The (start, stop) of each stretch of the signal for which every measurement was lost."""
        gaps = self.arrays.get("gaps")
        return np.empty((0, 2), np.int64) if gaps is None else gaps[: gaps.final]

    def follow(self, start: int = 0) -> Iterator[np.ndarray]:
        """Yields the signal as it is committed, until the store is complete. Raises RunError if its writer dies."""
        store, has_writer, pause = self, True, POLL_SECONDS
        lock = lock_for(files_at(self.location))
        while True:
            if store.signal.final > start:
                yield from store.blocks(start)
                start, pause = store.signal.final, POLL_SECONDS
            if store.complete:
                return
            if not has_writer:
                raise RunError(f"{self.location}: its writer stopped after {store.committed} samples; use --resume")
            time.sleep(pause)
            pause = min(1.2 * pause, 10 * POLL_SECONDS)
            has_writer = lock.is_held()  # asked first, so that a last commit is not missed
            before, store = store, open_store(self.location)
            if store.attributes["identity"] != before.attributes["identity"] or store.committed < before.committed:
                raise RunError(f"{self.location}: overwritten while it was being followed; open it again")

    def verify(self) -> list[str]:
        """Reads everything that is committed. Returns a line for each fault (at most 1000), and none if it is sound."""
        faults = [f"{name}/{METADATA} is missing or damaged" for name in self.arrays if not self._is_described(name)]
        if self.committed != self.signal.final * math.prod(self.signal.shape[1:]):
            faults.append(f"{METADATA} contradicts itself on how much is committed")
        errors = (error for array in self.arrays.values() for error in array.errors())
        return faults + [error.fault for error in itertools.islice(errors, MAX_FAULTS)]

    def _is_described(self, name: str) -> bool:
        """Whether the array's own metadata, which other programs may read, agrees with the group's copy."""
        array = self.arrays[name]
        if not array.final and not self.complete:
            return True
        own = own_spec(self._files, name)
        return own is not None and (own if self.complete else own.with_length(len(array))) == array.spec


def open_store(location: Location) -> Store:
    """Opens a store at a path or an fsspec URL, for reading.

    The store may be finished or still growing. The result gives only samples that are final, through `read`, `blocks`
    and `follow`.
    """
    files = files_at(location)
    manifest = read_manifest(files)
    if manifest is not None and manifest.attributes.get("replacing"):
        if new := being_installed(files, manifest):
            return Store(StagedFiles(files), new)
        manifest = read_manifest(files)  # its installation has just ended
    if manifest is None:
        cause = "no such store" if files.entries() == [] else "not a store that rmpi wrote"
        raise InputError(f"{files.name}: {cause}; give the output of rmpi reconstruct or rmpi interpolate")
    if "signal" not in manifest.arrays:
        raise InputError(f"{files.name}: the run that writes this store has not begun; wait, or use --resume")
    return Store(files, manifest)


def is_store(location: Location) -> bool:
    """Whether we wrote what is there. A store that is damaged or too new still counts, and `open_store` says why."""
    files = files_at(location)
    try:
        return read_manifest(files) is not None
    except InputError:
        return True

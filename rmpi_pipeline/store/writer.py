"""Writing a store so that a kill, a full disk or a power cut at any moment loses nothing that was committed."""

import contextlib
import errno
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rmpi_pipeline import __version__
from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store import replacement
from rmpi_pipeline.store.admission import check_output as check_output
from rmpi_pipeline.store.admission import check_resumption
from rmpi_pipeline.store.background import Background
from rmpi_pipeline.store.chunks import ChunkBatch, Index, StoredArray, locate
from rmpi_pipeline.store.files import Location, files_at
from rmpi_pipeline.store.layout import (
    FORMAT,
    FORMAT_VERSION,
    MAX_CHUNK_BYTES,
    MAX_METADATA_BYTES,
    METADATA,
    SPARE_METADATA,
    ArraySpec,
    Manifest,
    encode_json,
    plain,
    read_manifest,
)
from rmpi_pipeline.store.lock import lock_for
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.store.target import Target as Target
from rmpi_pipeline.store.target import reporting_failure

QUEUE_BYTES = 20 << 20
BATCH_BYTES = 64 << 20


@dataclass(frozen=True)
class _Write:
    name: str
    corner: Index
    values: np.ndarray


@dataclass(frozen=True)
class _Commit:
    attributes: dict[str, Any]


_Job = _Write | _Commit | None  # None only asks that the writes so far reach the disk


class StoreWriter:
    """The one writer of a store, used as a context manager. Several threads may call it.

    `identity` names what the result depends on; `resume` refuses a store whose identity differs. With `overwrite`
    the old store stays until the new one is complete, or if `signal` grows, until its first samples are committed.
    """

    def __init__(
        self,
        location: Location,
        arrays: Mapping[str, ArraySpec],
        attributes: Mapping[str, Any],
        identity: Mapping[str, Any],
        *,
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self._root = self._files = files_at(location)  # the second is where chunks go, which a replacement changes
        self.location = self._files.name
        self._arrays = dict(arrays)
        self._flags = {"overwrite": overwrite, "resume": resume}
        self.attributes: dict[str, Any] = plain(
            {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "version": __version__,
                "committed": 0,
                "complete": False,
                **attributes,
                "identity": {"version": __version__, **identity},
                "arrays": list(arrays),
                "final": {},
            }
        )
        self._lock = lock_for(self._files)
        self._committing = threading.Lock()
        self._described: dict[str, int] = {}  # the length in each array's own metadata
        self._targeted: set[str] = set()
        self._check_limits()

    @property
    def final(self) -> dict[str, int]:
        return self.attributes["final"]

    @property
    def complete(self) -> bool:
        return self.attributes["complete"]

    def __enter__(self) -> Self:
        check_output(self._files.name, **self._flags)  # so that no lock file is left in a folder of the user's
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(self._lock)
            except OSError as error:
                cause = error.strerror or error
                kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
                raise kind(f"{self._files.name}: cannot write here ({cause}); choose another output") from None
            with reporting_failure(self._files):
                self._begin()
            stack.push(self._clear_away)
            self._batch = ChunkBatch(self._files)
            self._background: Background[_Job] = Background(self._work, QUEUE_BYTES)
            stack.callback(self._background.close)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *error: object) -> None:
        if kind is not None:
            self._resources.__exit__(kind, None, None)
            return
        with self._resources:
            self._background.wait()

    def write(self, name: str, start: int | Index, values: np.ndarray) -> None:
        """Queues `values`, which the caller must then leave unchanged."""
        values = np.asarray(values)
        self._background.submit(_Write(name, locate(name, self._arrays[name], start, values), values), values.nbytes)

    def commit(self, final: Mapping[str, int], **attributes: Any) -> None:
        """Once every earlier write is on the disk, publishes `attributes` and how much of each dimension is final."""
        with self._committing:
            final = {dimension: int(length) for dimension, length in sorted({**self.final, **final}.items())}
            signal = self._arrays["signal"]
            committed = final.get(signal.dimensions[0], 0) * math.prod(signal.shape[1:])
            self.attributes = self.attributes | plain({**attributes, "final": final, "committed": committed})
            self._background.submit(_Commit(self.attributes))

    def finish(
        self, final: Mapping[str, int] | None = None, *, without: tuple[str, ...] = (), **attributes: Any
    ) -> None:
        """Marks the store complete, less the working arrays in `without`. `final` ends the growing arrays."""
        if self.complete:
            return
        lengths = {spec.dimensions[0]: spec.shape[0] for spec in self._arrays.values() if spec.shape[0] is not None}
        kept = [name for name in self._arrays if name not in without]
        self.commit({**(final or {}), **lengths}, **attributes, complete=True, arrays=kept)
        self.wait()
        with reporting_failure(self._files):
            self._files.remove_partial_files(list(self._targeted))  # of workers that were killed
            self._drop(without)

    def wait(self) -> None:
        """Returns when every earlier write and commit is on the disk."""
        self._background.submit(None)
        self._background.wait()

    def snapshot(self) -> Store:
        """Reads back what has been written."""
        attributes = self.attributes
        self.wait()
        files = self._root if self._files is self._root else replacement.StagedFiles(self._root)
        return Store(files, self._manifest(attributes))

    def array(self, name: str) -> StoredArray:
        return self.snapshot().arrays[name]

    def target(self, name: str) -> Target:
        self.wait()
        self._targeted.add(name)
        return Target(self._files, name, self._arrays[name], self.attributes["identity"])

    def _check_limits(self) -> None:
        if len(self._manifest(self.attributes).encode()) > MAX_METADATA_BYTES // 2:
            raise InputError(f"{self._files.name}: over {MAX_METADATA_BYTES >> 21} MiB of attributes; store less")
        for name, spec in self._arrays.items():
            if spec.chunk_bytes > MAX_CHUNK_BYTES:
                raise InputError(
                    f"{self._files.name}: a chunk of {name} would pass {MAX_CHUNK_BYTES >> 30} GiB; use smaller blocks"
                )

    def _begin(self) -> None:
        """Chooses the folder to write in, and takes over its state or gives it one."""
        root, resume = self._root, self._flags["resume"]
        if (old := read_manifest(root)) and (new := replacement.being_installed(root, old)):
            replacement.install(root, new, old.attributes["arrays"])
        check_output(root.name, **self._flags)
        old, staged = read_manifest(root), replacement.staged_manifest(root) if resume else None
        self._old_arrays = [] if old is None else old.attributes["arrays"]
        root.remove_partial_files([])
        if staged is None:
            replacement.discard(root)
        # Of the two stores that may be here, the newer is resumed unless only the older is this run's.
        candidates = [each for each in (staged, old) if resume and each is not None and each.arrays]
        ours = [each for each in candidates if each.attributes["identity"] == self.attributes["identity"]]
        resumed = next(iter(ours + candidates), None)
        if old is not None and resumed is not old:
            replacement.refuse_stray_files(root, [*self._old_arrays, *self._arrays])
            self._files = root.within(replacement.STAGE)
        self._is_fresh = resumed is None
        if resumed is None:
            self._files.create()
            self._files.put({METADATA: [self._manifest(self.attributes).encode()]})
        else:
            self._adopt(resumed)
        self._published = self.attributes
        self._install_if_ready()

    def _adopt(self, existing: Manifest) -> None:
        every_array = {"arrays": list(self._arrays)}
        check_resumption(
            self._files, existing, self.attributes["identity"], lambda state: self._manifest(state | every_array)
        )
        self.attributes = existing.attributes
        self._files.remove_partial_files(list(existing.arrays))
        self._drop([name for name in self._arrays if name not in existing.arrays])  # left by a kill during `finish`

    def _drop(self, names: Sequence[str]) -> None:
        if names and not replacement.stray_file(self._files, names):
            self._files.remove(names)

    def _install_if_ready(self) -> None:
        """A growing store is read while it is written, so it cannot wait until it is complete."""
        state, is_growing = self._published, self._arrays["signal"].shape[0] is None
        if self._files is self._root or not (state["complete"] or (is_growing and state["committed"])):
            return
        new = self._manifest(self._published)
        replacement.refuse_stray_files(self._root, [*self._old_arrays, *new.arrays], RunError, " and use --resume")
        self._lock.confirm()
        self._is_fresh = False
        replacement.install(self._root, new, self._old_arrays)
        self._files, self._batch = self._root, ChunkBatch(self._root)

    def _clear_away(self, kind: type[BaseException] | None, *error: object) -> None:
        """A replacement stays for `resume`, unless it holds nothing or its input proved bad."""
        if self._files is self._root or not self._is_fresh:
            return
        if not any(self._published["final"].values()) or (kind is not None and issubclass(kind, InputError)):
            with contextlib.suppress(OSError, RunError):
                self._lock.confirm()
                replacement.discard(self._root)

    def _manifest(self, attributes: dict[str, Any]) -> Manifest:
        specs = {name: self._arrays[name] for name in attributes["arrays"]}
        for name, spec in specs.items():
            if spec.shape[0] is None:
                specs[name] = spec.with_length(attributes["final"].get(spec.dimensions[0], 0))
        return Manifest(attributes, specs)

    # What follows runs in the background thread.

    def _work(self, jobs: list[_Job]) -> None:
        attributes = self._published
        with reporting_failure(self._files):
            for job in jobs:
                if isinstance(job, _Write):
                    self._batch.add(job.name, self._arrays[job.name], job.corner, job.values)
                elif isinstance(job, _Commit):
                    attributes = job.attributes  # commits that have gathered are published as one
            if (
                attributes is not self._published
                or any(job is None for job in jobs)
                or self._batch.nbytes > BATCH_BYTES
            ):
                self._flush(attributes)

    def _flush(self, attributes: dict[str, Any]) -> None:
        manifest, contents = self._manifest(attributes), self._batch.take()
        for name, spec in manifest.arrays.items():
            length, chunk = spec.shape[0], spec.chunks[0]
            if self._arrays[name].shape[0] is None and not attributes["complete"]:
                length = -(-length // chunk) * chunk  # spares a live run a rewrite at every commit
            if self._described.get(name) != length:
                contents[f"{name}/{METADATA}"] = [encode_json(spec.with_length(length).metadata())]
                self._described[name] = length
        if attributes["complete"] and attributes is not self._published:
            contents[SPARE_METADATA] = [manifest.encode()]
        if contents:
            self._lock.confirm()
            self._files.put(contents)
        if attributes is not self._published:
            self._lock.confirm()
            self._files.put({METADATA: [manifest.encode()]})
            self._published = attributes
            self._install_if_ready()

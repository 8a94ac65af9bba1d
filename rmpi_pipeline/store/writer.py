"""Writing a store so that a kill, a full disk or a power cut at any moment loses nothing that was committed."""

import contextlib
import errno
import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rmpi_pipeline import __version__
from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store.background import Background
from rmpi_pipeline.store.chunks import ChunkBatch, Index, StoredArray, covers_chunk, locate, overlaps, stored_arrays
from rmpi_pipeline.store.files import PARTIAL, Files, LocalFiles, Location, files_at
from rmpi_pipeline.store.layout import (
    FORMAT,
    FORMAT_VERSION,
    MAX_CHUNK_BYTES,
    MAX_METADATA_BYTES,
    METADATA,
    ArraySpec,
    Manifest,
    encode_json,
    plain,
    read_manifest,
)
from rmpi_pipeline.store.lock import LOCK, lock_for
from rmpi_pipeline.store.reader import Store

QUEUE_BYTES = 20 << 20
BATCH_BYTES = 64 << 20


def check_output(location: Location, *, overwrite: bool = False, resume: bool = False) -> Manifest | None:
    """Refuses an output that must not be written, and touches nothing. Returns the store that is there, if any."""
    if overwrite and resume:
        raise InputError("--overwrite and --resume contradict each other; give one of them")
    files = files_at(location)
    entries = files.entries()
    if entries is not None and all(name == LOCK or name.endswith(PARTIAL) for name in entries):
        return None
    existing = None if entries is None else read_manifest(files)
    if existing is None:
        raise InputError(f"{files.name}: exists and is not a store that rmpi wrote; choose another output")
    if not (overwrite or resume):
        remedy = "" if existing.attributes["complete"] else "--resume to finish it, "
        raise InputError(f"{files.name}: already exists; use {remedy}--overwrite to replace it, or another output")
    return existing


@contextlib.contextmanager
def _reporting_failure(files: Files) -> Iterator[None]:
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
        with _reporting_failure(self.files):
            # A task can outlive the run that sent it, and must not then write into another run's store.
            manifest = read_manifest(self.files)
            if manifest is None or manifest.attributes["identity"] != self.identity:
                raise RunError(
                    f"{self.files.name}: a worker does not see this run's store; put it on a file system "
                    "that all workers share, or at a URL"
                )
            self.files.put(batch.take())


@dataclass(frozen=True)
class _Write:
    name: str
    corner: Index
    values: np.ndarray


@dataclass(frozen=True)
class _Commit:
    attributes: dict[str, Any]


@dataclass(frozen=True)
class _Prepare:
    existing: Manifest | None
    resumed: bool


_Job = _Write | _Commit | _Prepare | None  # None only asks that the writes so far reach the disk


class StoreWriter:
    """The one writer of a store, used as a context manager. Several threads may call it.

    `identity` names what the result depends on; `resume` refuses a store whose identity differs. Entering replaces
    an old result, so validate the input first.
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
        self._files = files_at(location)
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
        self._batch = ChunkBatch(self._files)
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
            existing = check_output(self._files.name, **self._flags)
            resumed = existing is not None and self._flags["resume"] and bool(existing.arrays)
            if existing is not None and resumed:
                self._adopt(existing)
            self._published = self.attributes
            self._background: Background[_Job] = Background(self._work, QUEUE_BYTES)
            stack.callback(self._background.close)
            self._background.submit(_Prepare(existing, resumed))
            self._resources = stack.pop_all()
        return self

    def __exit__(self, kind: type | None, *error: object) -> None:
        with self._resources:
            if kind is None:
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
        with _reporting_failure(self._files):
            self._files.remove_partial_files(list(self._targeted))  # of workers that were killed
            if without:
                self._files.remove(without)

    def wait(self) -> None:
        """Returns when every earlier write and commit is on the disk."""
        self._background.submit(None)
        self._background.wait()

    def snapshot(self) -> Store:
        """Reads back what has been written."""
        attributes = self.attributes
        self.wait()
        return Store(self._files, self._manifest(attributes))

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

    def _adopt(self, existing: Manifest) -> None:
        ours, theirs = self.attributes["identity"], existing.attributes["identity"]
        changes = [_describe_change(key, theirs.get(key), ours.get(key)) for key in ours | theirs]
        if not any(changes) and not existing.attributes["complete"]:
            layout = self._manifest(existing.attributes | {"arrays": list(self._arrays)}).arrays
            changes.append("" if Manifest(existing.attributes, layout).encode() == existing.encode() else "layout")
        if any(changes):
            raise InputError(
                f"{self._files.name}: cannot resume, because the {' and the '.join(filter(None, changes))} changed; "
                "repeat the first command, or start again with --overwrite"
            )
        if isinstance(self._files, LocalFiles):  # reading a whole store back from a URL could cost more than it saves
            for array in stored_arrays(self._files, existing).values():
                for error in array.errors():
                    raise error
        self.attributes = existing.attributes

    def _manifest(self, attributes: dict[str, Any]) -> Manifest:
        specs = {name: self._arrays[name] for name in attributes["arrays"]}
        for name, spec in specs.items():
            if spec.shape[0] is None:
                specs[name] = spec.with_length(attributes["final"].get(spec.dimensions[0], 0))
        return Manifest(attributes, specs)

    # What follows runs in the background thread.

    def _work(self, jobs: list[_Job]) -> None:
        attributes = self._published
        with _reporting_failure(self._files):
            for job in jobs:
                if isinstance(job, _Prepare):
                    self._prepare(job)
                elif isinstance(job, _Write):
                    self._batch.add(job.name, self._arrays[job.name], job.corner, job.values)
                elif isinstance(job, _Commit):
                    attributes = job.attributes  # commits that have gathered are published as one
            if (
                attributes is not self._published
                or any(job is None for job in jobs)
                or self._batch.nbytes > BATCH_BYTES
            ):
                self._flush(attributes)

    def _prepare(self, job: _Prepare) -> None:
        old_arrays = [] if job.existing is None else job.existing.attributes["arrays"]
        self._files.remove_partial_files(old_arrays)
        if job.resumed:
            if left_behind := [name for name in self._arrays if name not in old_arrays]:  # by a kill during `finish`
                self._files.remove(left_behind)
            return
        if job.existing is not None:
            # Old chunks must never be read under new metadata, so the store first becomes empty.
            self._files.put({METADATA: [Manifest(self._published | {"arrays": old_arrays}, {}).encode()]})
            self._files.remove(sorted({*old_arrays, *self._arrays}))
        self._files.put({METADATA: [self._manifest(self._published).encode()]})

    def _flush(self, attributes: dict[str, Any]) -> None:
        manifest, contents = self._manifest(attributes), self._batch.take()
        for name, spec in manifest.arrays.items():
            length, chunk = spec.shape[0], spec.chunks[0]
            if self._arrays[name].shape[0] is None and not attributes["complete"]:
                length = -(-length // chunk) * chunk  # spares a live run a rewrite at every commit
            if self._described.get(name) != length:
                contents[f"{name}/{METADATA}"] = [encode_json(spec.with_length(length).metadata())]
                self._described[name] = length
        if contents:
            self._lock.confirm()
            self._files.put(contents)
        if attributes is not self._published:
            self._lock.confirm()
            self._files.put({METADATA: [manifest.encode()]})
            self._published = attributes


def _describe_change(key: str, before: Any, now: Any) -> str:
    if before == now:
        return ""
    if isinstance(before, dict) and isinstance(now, dict):
        fields = [name for name in before | now if before.get(name) != now.get(name)]
        return f"{key} ({', '.join(f'{name} was {before.get(name)}' for name in fields)})"
    return key

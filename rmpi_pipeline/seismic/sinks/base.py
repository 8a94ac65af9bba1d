"""Outputs that take tiles in order, and can carry on after a kill: what they share, and the plain files."""

import contextlib
import io
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

from rmpi_pipeline import __version__, system
from rmpi_pipeline.atomic import check_output
from rmpi_pipeline.errors import InputError, RunError, warn
from rmpi_pipeline.formats.traces import runs
from rmpi_pipeline.seismic.methods.grading import COLUMNS
from rmpi_pipeline.seismic.plan import Plan, Tile
from rmpi_pipeline.store.files import LocalFiles
from rmpi_pipeline.store.layout import plain
from rmpi_pipeline.store.lock import lock_for
from rmpi_pipeline.store.receipt import move_with_receipt, read_receipt

STATE, PARTIAL, ENERGIES, FAULTS = "state.json", "output", "energies", "faults"
MAX_STATE_BYTES = 2**16


class Grades(NamedTuple):
    """Estimated SNRs of the filled traces, in dB."""

    raw: float | None
    gained: float | None
    by_gather: np.ndarray  # (gathers, 2): raw and gained, or NaN


class Sink(ABC):
    """A context manager. On entry `done` counts the tiles that an earlier run made safe, and `energies` has theirs."""

    def __init__(self, plan: Plan, location: str, *, overwrite: bool, resume: bool) -> None:
        self.plan, self.location, self.overwrite, self.resume = plan, location, overwrite, resume
        self.done = 0
        self.energies = np.zeros((len(plan.tiles), COLUMNS))
        self.faults = np.zeros(plan.traces.count, np.uint8)  # a Fault for each trace of the input
        self._unsaved_faults: list[int] = []

    def note_faults(self, traces: np.ndarray, faults: np.ndarray) -> None:
        """Tiles overlap, and the greatest Fault stands, so that a tile which is done twice changes nothing."""
        np.maximum.at(self.faults, traces, faults.astype(np.uint8))
        self._unsaved_faults += traces.tolist()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._open(stack)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._resources.__exit__(*error)

    @abstractmethod
    def _open(self, stack: contextlib.ExitStack) -> None: ...

    @abstractmethod
    def write(self, tile: Tile, values: np.ndarray) -> None: ...

    @abstractmethod
    def commit(self, done: int) -> None:
        """Makes the first `done` tiles and their energies safe."""

    @abstractmethod
    def finish(self, grades: Grades) -> None: ...


class MemorySink(Sink):
    def _open(self, stack: contextlib.ExitStack) -> None:
        traces = self.plan.traces
        self.signal = np.empty((*self.plan.shape, traces.samples), traces.dtype)

    def write(self, tile: Tile, values: np.ndarray) -> None:
        self.signal.reshape(-1, values.shape[-1])[self.plan.places(tile)] = values

    def commit(self, done: int) -> None:
        self.done = done

    def finish(self, grades: Grades) -> None:
        """The array is the result."""


class FileSink(Sink):
    """Builds the file in a hidden folder beside it, next to a note of how far it has got, and then moves it."""

    start: int  # bytes before the first row
    row_bytes: int

    def __init__(self, plan: Plan, location: str, *, overwrite: bool, resume: bool) -> None:
        super().__init__(plan, location, overwrite=overwrite, resume=resume)
        self._path = Path(location)
        self._work = LocalFiles(self._path.with_name(f".{self._path.name}.unfinished"))
        self._identity = plain({"version": __version__, **plan.identity()})

    def is_finished(self) -> bool:
        """Whether a run to be resumed has already made its file."""
        if not (self.resume and self._path.exists()) or self._is_interrupted():
            return False
        if (identity := read_receipt(self._path)) is None:
            warn(
                f"{self.location}: already exists and is left as it is, though nothing shows that this command made it"
            )
        else:
            self._refuse_changes(identity)
        return True

    def _check_output(self) -> None:
        check_output(self._path, self.overwrite)
        if self._path.exists() and read_receipt(self._path) is None:
            raise InputError(
                f"{self.location}: was not written by rmpi interpolate, or has changed since, and may be field data; "
                "remove it yourself, or choose another name"
            )

    def _is_interrupted(self) -> bool:
        return all((self._work.root / name).is_file() for name in (STATE, PARTIAL, ENERGIES, FAULTS))

    def _refuse_changes(self, identity: dict[str, Any]) -> None:
        if changed := [key for key, value in self._identity.items() if identity.get(key) != value]:
            raise InputError(
                f"{self.location}: cannot resume, because the {' and the '.join(changed)} changed; repeat the first "
                "command, or start again with --overwrite"
            )

    @abstractmethod
    def _begin(self) -> None:
        """Writes whatever belongs to no tile."""

    def _open(self, stack: contextlib.ExitStack) -> None:
        stack.enter_context(self._reporting_failure())
        stack.callback(self._remove_empty_folder)
        stack.enter_context(lock_for(self._work))
        self.done = self._earlier_progress()
        self._check_output()
        is_fresh = not self.done
        if is_fresh:
            self._work.remove([STATE])
        self._file, self._energy_file, self._fault_file = (
            stack.enter_context((self._work.root / name).open("r+b" if self.done else "w+b"))
            for name in (PARTIAL, ENERGIES, FAULTS)
        )
        if is_fresh:
            self._begin()
            # From now on an older file under this name cannot be mistaken for this run's finished output.
            self.commit(0)
        else:
            self._energy_file.readinto(self.energies[: self.done].data)
            self._fault_file.readinto(self.faults.data)

    def _remove_empty_folder(self) -> None:
        with contextlib.suppress(OSError):
            self._work.root.rmdir()

    @contextlib.contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"{self.location}: cannot write ({error.strerror or error}); the work so far is safe, so mend the "
                "cause and run again with --resume"
            ) from error

    def _earlier_progress(self) -> int:
        content = self._work.read(STATE, MAX_STATE_BYTES)
        if content is None or self.overwrite or not self._is_interrupted():
            return 0
        if not self.resume:
            raise InputError(f"{self.location}: an earlier run was interrupted; use --resume, or --overwrite")
        try:
            state = json.loads(content)
            identity, done, size = dict(state["identity"]), int(state["done"]), state["size"]
            self.overwrite = state["overwrite"] is True  # the run that is being finished was allowed to
            lengths = [(self._work.root / name).stat().st_size for name in (PARTIAL, ENERGIES)]
            if lengths[0] < size or not 0 <= done * self.energies[0].nbytes <= lengths[1]:
                raise ValueError
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise InputError(f"{self._work.name}: is damaged; start again with --overwrite") from None
        self._refuse_changes(identity)
        return done

    def _put_rows(self, slots: np.ndarray, rows: np.ndarray) -> None:
        for run in runs(slots):
            self._file.seek(self.start + int(slots[run.start]) * self.row_bytes)
            self._file.write(np.ascontiguousarray(rows[run]).data)

    def commit(self, done: int) -> None:
        self._energy_file.seek(self.energies[: self.done].nbytes)
        self._energy_file.write(self.energies[self.done : done].tobytes())
        _flush(self._energy_file)
        for trace in self._unsaved_faults:
            self._fault_file.seek(trace)
            self._fault_file.write(self.faults[trace].tobytes())
        if self._unsaved_faults:
            _flush(self._fault_file)
        self._unsaved_faults = []
        _flush(self._file)
        size = self._file.seek(0, os.SEEK_END)
        state = {"identity": self._identity, "done": done, "size": size, "overwrite": self.overwrite}
        self._work.put({STATE: [json.dumps(state).encode()]})
        self.done = done

    def finish(self, grades: Grades) -> None:
        _flush(self._file)
        self._file.close()
        self._energy_file.close()
        self._fault_file.close()
        self._check_output()  # another run may have taken the name meanwhile
        move_with_receipt(self._work.root / PARTIAL, self._path, self._identity)
        self._work.remove_partial_files([])
        self._work.remove([STATE, ENERGIES, FAULTS])


def _flush(file: BinaryIO) -> None:
    file.flush()
    system.flush(file.fileno())


class NpySink(FileSink):
    def _open(self, stack: contextlib.ExitStack) -> None:
        traces, header = self.plan.traces, io.BytesIO()
        fields = {"descr": traces.dtype.str, "fortran_order": False, "shape": (*self.plan.shape, traces.samples)}
        np.lib.format.write_array_header_1_0(header, fields)
        self._header = header.getvalue()
        self.start, self.row_bytes = len(self._header), traces.samples * traces.dtype.itemsize
        super()._open(stack)

    def _begin(self) -> None:
        self._file.write(self._header)

    def write(self, tile: Tile, values: np.ndarray) -> None:
        self._put_rows(self.plan.places(tile).ravel(), values.reshape(-1, values.shape[-1]))

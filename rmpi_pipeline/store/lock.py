"""One writer to a folder. A writer that dies loses its lock without anyone's help."""

import contextlib
import json
import os
import platform
import threading
import time
from typing import Any, Self

from rmpi_pipeline import system
from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store.files import PARTIAL, Files, LocalFiles

LOCK = ".lock"
LEASE_SECONDS = 60.0


def lock_for(files: Files) -> "FileLock | Lease":
    """A context manager that creates the folder and holds it, or raises InputError if another writer does."""
    return FileLock(files) if isinstance(files, LocalFiles) else Lease(files)


def _busy(files: Files, who: str = "") -> InputError:
    return InputError(f"{files.name}: another run{who} is writing here; wait for it, or choose another output")


class FileLock:
    """The kernel's lock on a file, which ends with the process. Where there is none, a lease in the same file."""

    def __init__(self, files: LocalFiles) -> None:
        self._files, self._path = files, files.root / LOCK
        self._lease = Lease(files)
        self._descriptor: int | None = None

    def __enter__(self) -> Self:
        self._files.create()
        for _ in range(10):  # a reader that asks `is_held` takes the lock for an instant
            with contextlib.ExitStack() as unless_kept:
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                unless_kept.callback(os.close, descriptor)
                is_locked = system.try_lock(descriptor)
                if is_locked and self._is_at_path(descriptor):  # the last holder may have unlinked what we opened
                    if os.fstat(descriptor).st_size:  # the lease of a host that has no kernel locks
                        self._lease.refuse_if_held()
                    self._descriptor = descriptor
                    unless_kept.pop_all()
                    return self
            if is_locked is None:
                self._lease.__enter__()
                return self
            time.sleep(0.01)
        raise _busy(self._files)

    def __exit__(self, *error: object) -> None:
        if self._descriptor is None:
            self._lease.__exit__()
            return
        with contextlib.suppress(OSError):
            if self._is_at_path(self._descriptor):
                self._path.unlink()
        os.close(self._descriptor)

    def _is_at_path(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def confirm(self) -> None:
        if self._descriptor is None:
            self._lease.confirm()
        elif not self._is_at_path(self._descriptor):
            raise RunError(f"{self._files.name}: moved or deleted while being written; run again with --resume")

    def is_held(self) -> bool:
        if self._lease.is_held():
            return True
        # Windows, which has only the lease, may refuse to open it while it is renewed.
        with contextlib.suppress(FileNotFoundError, PermissionError), self._path.open("rb") as file:
            return system.try_lock(file.fileno(), shared=True) is False
        return False


class Lease:
    """For places without kernel locks: a note of who writes, which lapses unless it is renewed.

    One host's clock is never compared with another's, since they may be minutes apart.
    """

    def __init__(self, files: Files) -> None:
        self._files = files
        self._token = os.urandom(8).hex()
        self._released = threading.Event()
        self._last_seen: tuple[dict[str, Any], float] = {}, 0.0

    def __enter__(self) -> Self:
        self._files.create()
        if self._files.read(LOCK, 0) is None:
            self._files.put_if_absent(LOCK, self._note())
        # The note says who won. The server's answer may be to a repeat of a request that had succeeded.
        if not self._is_ours():
            self.refuse_if_held()
            self._files.put({LOCK: [self._note()]})
            if not self._is_ours():
                raise _busy(self._files)
        self._renewer = threading.Thread(target=self._renew, name="rmpi-lease", daemon=True)
        self._renewer.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._released.set()
        self._renewer.join()
        with contextlib.suppress(OSError, RunError):
            self.confirm()
            self._files.remove([LOCK])

    def confirm(self) -> None:
        """Called before every write, so that a writer whose lease was taken over stops."""
        if not self._is_ours():
            raise RunError(f"{self._files.name}: another run has taken this store over; leave it to that run")

    def refuse_if_held(self) -> None:
        note = self._holder()
        if _may_be_running(note) and self._age(note) < LEASE_SECONDS:
            raise _busy(self._files, f" (or one that died in the last {LEASE_SECONDS:.0f} s)")

    def is_held(self) -> bool:
        """For a reader that asks again and again: the lease has lapsed once it has watched one note for long enough."""
        note = self._holder()
        if note != self._last_seen[0]:
            self._last_seen = note, time.monotonic()
        return _may_be_running(note) and time.monotonic() - self._last_seen[1] < LEASE_SECONDS

    def _age(self, note: dict[str, Any]) -> float:
        """By the storage's own clock, which a file written now shows. Ours serves only if it keeps no times."""
        probe = f"{LOCK}.{self._token}{PARTIAL}"
        self._files.put({probe: [b"0"]})
        now, renewed = self._files.modified(probe), self._files.modified(LOCK)
        self._files.remove([probe])
        return time.time() - note["renewed"] if now is None or renewed is None else now - renewed

    def _note(self) -> bytes:
        note = {"token": self._token, "host": platform.node(), "pid": os.getpid(), "renewed": time.time()}
        return json.dumps(note).encode()

    def _holder(self) -> dict[str, Any]:
        with contextlib.suppress(ValueError, TypeError):
            return dict(json.loads(self._files.read(LOCK, 4096) or b"{}"))
        return {}

    def _is_ours(self) -> bool:
        return self._holder().get("token") == self._token

    def _renew(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 4):
            with contextlib.suppress(OSError, RunError):  # the next commit reports either
                self.confirm()
                self._files.put({LOCK: [self._note()]})


def _may_be_running(note: dict[str, Any]) -> bool:
    match note:
        case {"host": str(host), "pid": int(pid), "renewed": float()}:
            return host != platform.node() or system.is_running(pid)
    return False

"""One writer to a folder. A writer that dies loses its lock without anyone's help."""

import contextlib
import json
import os
import platform
import threading
import time
from typing import Any, Self

from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store.files import Files, LocalFiles, RemoteFiles

LOCK = ".lock"
LEASE_SECONDS = 60.0


def lock_for(files: Files) -> "FileLock | Lease":
    """A context manager that creates the folder and holds it, or raises InputError if another writer does."""
    return FileLock(files) if isinstance(files, LocalFiles) and os.name == "posix" else Lease(files)


def _busy(files: Files, who: str = "") -> InputError:
    return InputError(f"{files.name}: another run{who} is writing here; wait for it, or choose another output")


class FileLock:
    """The kernel's lock on a file, which ends with the process."""

    def __init__(self, files: LocalFiles) -> None:
        self._files = files
        self._path = files.root / LOCK

    def __enter__(self) -> Self:
        import fcntl

        self._files.create()
        for _ in range(10):  # a reader that asks `is_held` takes the lock for an instant
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if self._is_ours():  # the last holder may have unlinked the file that we opened
                    return self
            os.close(self._descriptor)
            time.sleep(0.01)
        raise _busy(self._files)

    def __exit__(self, *error: object) -> None:
        with contextlib.suppress(OSError):
            if self._is_ours():
                self._path.unlink()
        os.close(self._descriptor)

    def _is_ours(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def confirm(self) -> None:
        if not self._is_ours():
            raise RunError(f"{self._files.name}: moved or deleted while being written; run again with --resume")

    def is_held(self) -> bool:
        import fcntl

        try:
            with self._path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except FileNotFoundError:
            return False
        except BlockingIOError:
            return True
        return False


class Lease:
    """For places without kernel locks: a note of who writes, which lapses unless it is renewed."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._token = os.urandom(8).hex()
        self._released = threading.Event()

    def __enter__(self) -> Self:
        self._files.create()
        if not (isinstance(self._files, RemoteFiles) and self._files.put_if_absent(LOCK, self._note())):
            if self.is_held():
                raise _busy(self._files, f" (or one that died in the last {LEASE_SECONDS:.0f} s)")
            self._files.put({LOCK: [self._note()]})
        self._renewer = threading.Thread(target=self._renew, name="rmpi-lease", daemon=True)
        self._renewer.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._released.set()
        self._renewer.join()
        with contextlib.suppress(OSError, RunError):
            self.confirm()
            self._files.remove([LOCK])

    def _note(self) -> bytes:
        note = {"token": self._token, "host": platform.node(), "pid": os.getpid(), "renewed": time.time()}
        return json.dumps(note).encode()

    def _holder(self) -> dict[str, Any]:
        with contextlib.suppress(ValueError, TypeError):
            return dict(json.loads(self._files.read(LOCK, 4096) or b"{}"))
        return {}

    def _renew(self) -> None:
        while not self._released.wait(LEASE_SECONDS / 4):
            with contextlib.suppress(OSError, RunError):  # the next commit reports either
                self.confirm()
                self._files.put({LOCK: [self._note()]})

    def confirm(self) -> None:
        """Called before every write, so that a writer whose lease was taken over stops."""
        if self._holder().get("token") != self._token:
            raise RunError(f"{self._files.name}: another run has taken this store over; leave it to that run")

    def is_held(self) -> bool:
        match self._holder():
            case {"host": str(host), "pid": int(pid), "renewed": float(renewed)}:
                return time.time() - renewed < LEASE_SECONDS and (host != platform.node() or _may_be_alive(pid))
        return False


def _may_be_alive(pid: int) -> bool:
    if os.name == "posix":
        try:
            os.kill(pid, 0)
        except (ProcessLookupError, OverflowError):
            return False
        except PermissionError:
            pass
    return True

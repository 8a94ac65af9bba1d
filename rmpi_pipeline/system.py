"""The system calls that differ between Linux, macOS and Windows, or between file systems."""

import contextlib
import errno
import os
import select
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

PATIENCE_SECONDS = 10.0  # with a file that another program holds open
_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.ENOTTY, errno.ENOLCK)


def _is_on(platform: str) -> bool:
    return sys.platform == platform


def flush(*descriptors: int) -> None:
    """Returns when these open files, all on one disk, would survive a power cut."""
    for descriptor in descriptors:
        os.fsync(descriptor)
    if descriptors and _is_on("darwin"):
        import fcntl

        # There fsync leaves the data in the drive's own cache. One full flush empties that for every file.
        try:
            fcntl.fcntl(descriptors[-1], getattr(fcntl, "F_FULLFSYNC", 51))
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise


def sync_folder(folder: Path) -> None:
    """Makes the names in a folder survive a power cut, where the system can."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            flush(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows and some network file systems cannot sync a folder. Any other failure may have lost data.
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EBADF, *_UNSUPPORTED):
            raise


def start_writing(descriptor: int) -> None:
    """Starts the transfer to the disk now, so that a later flush waits less. Pages that are still dirty stay cached."""
    if hasattr(os, "posix_fadvise"):
        with contextlib.suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def patiently(change: Callable[[], Result]) -> Result:
    """Repeats a rename or a deletion for as long as an open file may be what prevents it.

    Windows refuses both while a reader or a virus scanner has the file open, and so do its shares under any system.
    """
    deadline, pause = time.monotonic() + PATIENCE_SECONDS, 0.001
    while True:
        try:
            return change()
        except OSError as error:
            if not (isinstance(error, PermissionError) or error.errno == errno.EBUSY) or time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.05)


def replace(source: Path, target: Path) -> None:
    patiently(lambda: source.replace(target))


def read_start(path: Path, limit: int) -> bytes:
    """At most `limit` bytes. Windows refuses to open a file at the moment when it is replaced."""

    def read() -> bytes:
        with path.open("rb") as file:
            return file.read(min(limit, os.fstat(file.fileno()).st_size))

    return patiently(read) if _is_on("win32") else read()


def try_lock(descriptor: int, *, shared: bool = False) -> bool | None:
    """Takes the kernel's lock, which ends when the file is closed. False if it is taken; None if there is none here."""
    try:
        import fcntl

        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except ImportError:
        return None
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            return None
        raise
    return True


def read_attribute(path: Path, name: str) -> bytes | None:
    """An extended attribute, or None if the file, the attribute or the system's support for them is missing."""
    with contextlib.suppress(OSError):
        return os.getxattr(path, name) if hasattr(os, "getxattr") else None
    return None


def write_attribute(path: Path, name: str, value: bytes) -> bool:
    """Whether the system kept it. Python reaches extended attributes on Linux alone."""
    with contextlib.suppress(OSError):
        if hasattr(os, "setxattr"):
            os.setxattr(path, name, value)
    return read_attribute(path, name) == value


def watch_process(pid: int) -> Callable[[], bool]:
    """Returns a test of whether that process still runs, which a later process with its number does not pass."""
    import psutil

    try:
        process = psutil.Process(pid)
    except (psutil.NoSuchProcess, ValueError, OverflowError):
        return lambda: False

    def is_running() -> bool:
        try:
            return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return True

    return is_running


def is_running(pid: int) -> bool:
    return watch_process(pid)()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_the_only_thread() -> bool:
    """Counting those of native libraries. False where that cannot be known."""
    return _is_on("linux") and len(list(Path("/proc/self/task").glob("*"))) == 1


def widen_pipe(descriptor: int, size: int) -> None:
    """Lets a sender ride out a slow reader, on Linux."""
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, size)


def wait_for_input(descriptor: int, seconds: float) -> bool:
    """Whether to read now. Windows can only wait on sockets, so there the read itself waits."""
    return _is_on("win32") or bool(select.select([descriptor], [], [], seconds)[0])

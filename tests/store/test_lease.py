"""The lock for stores at URLs, on Windows, and on disks that have no kernel locks."""

import errno
import json
import platform
import subprocess
import sys
import time

import pytest
from fsspec.implementations.memory import MemoryFileSystem
from pipeline_support import wait_until

from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store import lock
from rmpi_pipeline.store.files import files_at


@pytest.fixture(params=["url", "windows", "no flock"])
def files(request, tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "url":
        return files_at(f"memory://{tmp_path.name}")
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    if request.param == "windows":
        monkeypatch.setitem(sys.modules, "fcntl", None)
    return files_at(tmp_path)


def leave_note(files, **fields):
    note = {"token": "theirs", "host": "elsewhere", "pid": 1, "renewed": time.time(), **fields}
    files.put({lock.LOCK: [json.dumps(note).encode()]})


def test_one_holder_at_a_time(files):
    with lock.lock_for(files), pytest.raises(InputError, match="another run"):
        lock.lock_for(files).__enter__()
    assert files.entries() == []


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_a_note_from_another_host_blocks_until_it_lapses_whatever_its_clock_says(files, skew, monkeypatch):
    leave_note(files, renewed=time.time() + skew)
    reader = lock.lock_for(files)
    assert reader.is_held()
    with pytest.raises(InputError, match="last 60 s"):
        lock.lock_for(files).__enter__()
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.02)
    time.sleep(0.04)
    assert not reader.is_held()
    with lock.lock_for(files) as lease:
        lease.confirm()


def test_a_host_with_kernel_locks_respects_a_lease(tmp_path):
    leave_note(files_at(tmp_path))
    with pytest.raises(InputError, match="another run"):
        lock.lock_for(files_at(tmp_path)).__enter__()


@pytest.mark.parametrize("server", ["answers 501", "ignores the condition", "sees the request twice"])
def test_conditional_writes_are_not_relied_on(tmp_path, monkeypatch, server):
    pipe_file = MemoryFileSystem.pipe_file

    def upload(system, path, value, mode="overwrite"):
        if mode == "create" and server == "answers 501":
            raise OSError(errno.ENOSYS, "Not implemented")
        pipe_file(system, path, value)
        if mode == "create" and server == "sees the request twice":
            raise FileExistsError(path)

    monkeypatch.setattr(MemoryFileSystem, "pipe_file", upload)
    test_one_holder_at_a_time(files_at(f"memory://{tmp_path.name}"))


def test_a_dead_process_on_this_host_does_not_block(files):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
        pass
    leave_note(files, host=platform.node(), pid=process.pid)
    with lock.lock_for(files) as lease:
        lease.confirm()


def test_a_holder_renews_and_stops_once_displaced(files, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.2)
    with lock.lock_for(files) as lease:
        first = files.read(lock.LOCK, 999)
        wait_until(lambda: files.read(lock.LOCK, 999) != first)
        leave_note(files)
        with pytest.raises(RunError, match="taken this store over"):
            lease.confirm()
    assert files.entries() == [lock.LOCK]


def test_an_unknown_kind_of_url_is_refused():
    with pytest.raises(InputError, match="cannot open this kind of URL"):
        files_at("nonesuch://bucket/a.zarr")

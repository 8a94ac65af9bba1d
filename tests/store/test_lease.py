"""The lock for stores at URLs, on fsspec's file system in memory."""

import json
import platform
import subprocess
import sys
import time

import pytest
from pipeline_support import wait_until

from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store import lock
from rmpi_pipeline.store.files import files_at


@pytest.fixture
def files(tmp_path):
    return files_at(f"memory://{tmp_path.name}")


def leave_note(files, **fields):
    note = {"token": "theirs", "host": "elsewhere", "pid": 1, "renewed": time.time(), **fields}
    files.put({lock.LOCK: [json.dumps(note).encode()]})


def test_one_holder_at_a_time(files):
    with lock.lock_for(files), pytest.raises(InputError, match="another run"):
        lock.lock_for(files).__enter__()
    assert files.entries() == []


def test_a_note_from_another_host_blocks_until_it_lapses(files):
    leave_note(files)
    with pytest.raises(InputError, match="last 60 s"):
        lock.lock_for(files).__enter__()
    leave_note(files, renewed=time.time() - 61)
    with lock.lock_for(files) as lease:
        lease.confirm()


def test_a_dead_process_on_this_host_does_not_block(files):
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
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

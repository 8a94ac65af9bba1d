"""What macOS, Windows and network file systems do differently, imitated here."""

import errno
import os
import runpy
import subprocess
import sys
from types import SimpleNamespace

import google_crc32c
import numpy as np
import pytest

from rmpi_pipeline import system
from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.store import checksum
from rmpi_pipeline.store.receipt import move_with_receipt, read_receipt


def failing(number):
    def call(*arguments):
        raise OSError(number, os.strerror(number))

    return call


@pytest.fixture(params=["attributes", "no such call", "not on this disk"])
def output(request, tmp_path, monkeypatch):
    for name in ("getxattr", "setxattr"):
        if request.param == "no such call":
            monkeypatch.delattr(os, name, raising=False)
        elif request.param == "not on this disk":
            monkeypatch.setattr(os, name, failing(errno.ENOTSUP), raising=False)
    (tmp_path / "new").write_bytes(b"ours")
    move_with_receipt(tmp_path / "new", tmp_path / "out", {"run": 1})
    return tmp_path / "out"


def test_a_receipt_covers_our_file_and_not_data_copied_over_it(output):
    assert read_receipt(output) == {"run": 1}
    output.write_bytes(b"field data")
    assert read_receipt(output) is None


def test_the_old_file_keeps_its_receipt_until_it_is_replaced(output, monkeypatch):
    new, replace = output.with_name("new"), os.replace
    new.write_bytes(b"ours again")
    monkeypatch.setattr(os, "replace", lambda a, b: (failing(errno.EIO) if a == new else replace)(a, b))
    with pytest.raises(OSError):
        move_with_receipt(new, output, {"run": 2})
    assert read_receipt(output) == {"run": 1}


def test_macos_empties_the_drives_cache_once_after_the_last_file(monkeypatch):
    fcntl, calls = pytest.importorskip("fcntl"), []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(os, "fsync", calls.append)
    monkeypatch.setattr(fcntl, "fcntl", lambda *arguments: calls.append(arguments))
    system.flush(7, 8)
    assert calls == [7, 8, (8, 51)]
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.ENOTSUP))
    system.flush(7)
    monkeypatch.setattr(fcntl, "fcntl", failing(errno.EIO))
    with pytest.raises(OSError):
        system.flush(7)


def test_the_checksum_of_windows_on_arm_continues_as_ours_does(monkeypatch):
    def crc32c(data, value=0):
        return google_crc32c.extend(value, data)

    monkeypatch.setitem(sys.modules, "crc32c", SimpleNamespace(crc32c=crc32c))
    checksum_of = runpy.run_path(checksum.__file__)["checksum_of"]
    digits = np.frombuffer(b"123456789", np.uint8)
    assert checksum_of(digits[4:], checksum_of(digits[:4])) == 0xE3069283  # the check value of CRC-32C


def test_a_file_that_a_reader_holds_open_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    attempts = iter([failing(errno.EACCES)] * 3 + [os.replace])
    monkeypatch.setattr(os, "replace", lambda *paths: next(attempts, failing(errno.EACCES))(*paths))
    with atomic_output(tmp_path / "out") as partial:
        partial.write_text("first")
    monkeypatch.setattr(system, "PATIENCE_SECONDS", 0.01)
    with pytest.raises(PermissionError), atomic_output(tmp_path / "out", overwrite=True) as partial:
        partial.write_text("second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_the_next_run_clears_what_a_killed_one_left_and_spares_a_running_one(tmp_path):
    path = tmp_path / "out[1].npy"
    script = (
        "import os, sys; from rmpi_pipeline.atomic import atomic_output\n"
        "with atomic_output(sys.argv[1]) as partial: partial.touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    with atomic_output(path, overwrite=True) as running:
        running.touch()
        with atomic_output(path) as partial:
            partial.touch()
    assert list(tmp_path.iterdir()) == [path]

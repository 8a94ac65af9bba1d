"""Interrupted runs and worker counts leave the same store, byte for byte."""

import os
import resource
import shutil
import signal
import sys

import numpy as np
import pytest
from pipeline_support import RMPI, contents, final_length, is_one_line_error, same_result, started, wait_until

from rmpi_pipeline import open_store, reconstruct, reconstruct_blocks
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.hardware.devices import load_device
from rmpi_pipeline.stream.job import Job


@pytest.mark.parametrize("processes", [False, True])
def test_the_number_of_workers_changes_nothing(long, tmp_path, monkeypatch, processes):
    monkeypatch.setattr(Job, "executor", lambda *_: Executor(2, processes=processes))
    seen = []
    reconstruct(long.path, tmp_path, **long.options, progress=lambda *counts: seen.append(counts))
    assert contents(tmp_path) == contents(long.store)
    assert seen == sorted(seen) and seen[0][0] == 0 and seen[-1] == (100 * len(long.rows),) * 2


def test_blocks_from_several_workers_are_those_stored(long):
    blocks = reconstruct_blocks(long.rows, **long.options, workers=2)
    assert np.array_equal(np.concatenate([block.signal for block in blocks]), open_store(long.store).read())


# The command, but with workers that stand still after a given sample, so that the blow always lands in mid-run.
STALLING = """
import contextlib, sys, time
from rmpi_pipeline.cli import main, reconstruct
last = int(sys.argv.pop(1))
reconstruct.progress_bar = lambda: contextlib.nullcontext(lambda done, total: done > last and time.sleep(999))
main.main()
"""


def test_killed_interrupted_and_resumed(rmpi, long, tmp_path):
    words, whole = ["reconstruct", long.path, *long.flags, "-o", tmp_path, "--resume"], open_store(long.store).read()
    for committed, blow, status in ((long.segment, signal.SIGKILL, -9), (2 * long.segment, signal.SIGINT, 130)):
        with started([sys.executable, "-c", STALLING, committed * 5 // 4, *words, "--workers", 1]) as process:
            wait_until(lambda committed=committed: final_length(tmp_path) == committed)
            os.killpg(process.pid, blow)
            assert process.wait() == status and b"Traceback" not in process.stderr.read()
        store = open_store(tmp_path)
        assert np.array_equal(store.read(), whole[:committed]) and np.isnan(store.signal[committed:]).all()
        assert store.verify() == [] and not store.complete
    done = rmpi(*words)
    assert done.status == 0 and f"resumed from sample {committed:,}" in done.out
    assert contents(tmp_path) == contents(long.store)


# The command, with a run that never ends and a clean-up that takes as long as the first argument says.
SLOW_TO_STOP = """
import sys, time
from rmpi_pipeline.cli import main, reconstruct
seconds = float(sys.argv.pop(1))
def run(*arguments, **options):
    try:
        print("running", flush=True)
        time.sleep(999)
    finally:
        print("stopping", flush=True)
        time.sleep(seconds)
reconstruct.reconstruct = run
main.main()
"""


@pytest.mark.parametrize(("presses", "status", "said"), [(1, 130, [b"--resume"]), (2, -signal.SIGINT, [])])
def test_one_ctrl_c_names_the_remedy_and_two_stop_at_once(presses, status, said):
    with started([sys.executable, "-c", SLOW_TO_STOP, 999 * (presses - 1), "reconstruct", "a", "-o", "b"]) as process:
        for _ in range(presses):
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
        assert process.wait() == status
        lines = process.stderr.read().strip().splitlines()
    assert all(word in line for word, line in zip(said, lines, strict=True))


def test_a_real_write_failure_is_one_line_and_resumable(rmpi, short, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    words = ["reconstruct", short.path, *short.flags, "-o", tmp_path]
    with started([*RMPI, *words], preexec_fn=limit_file_size) as process:
        (line,) = process.stderr.read().decode().splitlines()
        assert process.wait() == 1 and "File too large" in line and "--resume" in line
    assert np.isnan(open_store(tmp_path).signal[:]).all()
    assert rmpi(*words, "--resume").status == 0 and same_result(tmp_path, short.store)


@pytest.fixture(scope="module")
def unfinished(long, tmp_path_factory):
    def fail(done, total):
        if done > long.segment:
            raise KeyboardInterrupt

    path = tmp_path_factory.mktemp("unfinished")
    with pytest.raises(KeyboardInterrupt):
        reconstruct(long.path, path, **long.options, workers=1, progress=fail)
    assert open_store(path).committed == long.segment
    return path


def test_resume_refuses_any_change(rmpi, long, unfinished, tmp_path):
    changed = long.rows.copy()
    changed[-1, -1] += 1e-3
    np.save(tmp_path / "changed.npy", changed)
    np.save(tmp_path / "shorter.npy", long.rows[:-1])
    before = contents(unfinished)
    for capture, flags, named in (
        (tmp_path / "changed.npy", (), "capture changed"),
        (tmp_path / "shorter.npy", (), "capture changed"),
        (long.path, ("--device", "caltech-90nm"), "device changed"),
        (long.path, ("--window", 1024), "atom was None"),
        (long.path, ("--no-measurements",), "measurements was True"),
    ):
        assert is_one_line_error(
            rmpi("reconstruct", capture, *long.flags, *flags, "-o", unfinished, "--resume"), 2, named
        )
    assert contents(unfinished) == before


def test_resume_goes_by_content_and_redoes_nothing(long, unfinished, tmp_path):
    shutil.copytree(unfinished, tmp_path / "moved.zarr")
    first = (tmp_path / "moved.zarr/signal/c.0").stat()
    options = {**long.options, "device": load_device("caltech").fields()}
    summary = reconstruct(long.rows, tmp_path / "moved.zarr", **options, resume=True)
    assert summary.resumed_from == long.segment and same_result(tmp_path / "moved.zarr", long.store)
    assert os.path.samestat(first, (tmp_path / "moved.zarr/signal/c.0").stat())

"""Shared by the tests of stores and of the stream around the solver."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.reader import open_store

RMPI = [sys.executable, "-c", "from rmpi_pipeline.cli.main import main; main()"]


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def final_length(store, dimension="time"):
    try:
        return open_store(store).final.get(dimension, 0)
    except InputError:
        return 0


@contextlib.contextmanager
def started(words, **options):
    """A process in a group of its own, which does not outlive the test."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen([str(word) for word in words], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def is_one_line_error(done, status, *words):
    lines = done.err.strip().splitlines()
    return done.status == status and len(lines) == 1 and all(str(word) in lines[0] for word in words)


def same_result(one, other):
    """Whether two stores hold the same signal, records and gaps, bit for bit, and the same grade."""
    stores = open_store(one), open_store(other)
    first, second = (
        [
            store.read().tobytes(),
            store.gaps().tolist(),
            {name: each.tobytes() for name, each in store.records().items()},
        ]
        + [store.attributes[key] for key in ("complete", "estimated_snr_db", "missing", "clipped", "warnings")]
        for store in stores
    )
    return first == second and not any(store.verify() for store in stores)


def snr_db(truth, found):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - found))

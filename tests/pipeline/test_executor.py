import multiprocessing
import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import threadpoolctl
from pipeline_support import is_one_line_error, started, wait_until

from rmpi_pipeline.blas import single_threaded_blas
from rmpi_pipeline.errors import InputError, RmpiWarning, RunError, warn
from rmpi_pipeline.executor import Executor


@pytest.mark.parametrize(("workers", "processes"), [(1, False), (3, False), (2, True)])
def test_results_come_in_order_with_few_tasks_in_flight(workers, processes):
    taken = []

    def tasks():
        for number in range(30):
            taken.append(number)
            yield number

    def work(number):
        time.sleep(0.01 * (number % 3 == 0))
        if number == 25:
            raise InputError("as it was raised")
        return number, os.getpid()

    with Executor(workers, processes=processes) as executor:
        results = executor.map(work, tasks())
        for expected in range(25):
            number, process = next(results)
            assert number == expected and len(taken) <= expected + 2 * workers
            assert (process == os.getpid()) == executor.shares_memory
        with pytest.raises(InputError, match="as it was raised"):
            next(results)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs CPU affinity")
def test_the_default_is_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: {0, 5, 9})
    assert Executor().workers == 3


@pytest.mark.parametrize("arguments", [(0,), (-1,), (10**6,), (2, "tcp://127.0.0.1:1")])
def test_bad_worker_counts_are_refused(arguments):
    with pytest.raises(InputError, match="--workers"):
        Executor(*arguments)


def test_a_dead_process_stops_the_run_cleanly():
    with pytest.raises(RunError, match="--resume"), Executor(2, processes=True) as executor:
        list(executor.map(os._exit, [1]))


def test_a_warning_of_every_process_reaches_the_caller_once():
    with pytest.warns(RmpiWarning) as seen, Executor(2, processes=True) as executor:
        list(executor.map(warn, ["the same"] * 4))
    assert [str(each.message) for each in seen] == ["the same"]


def test_a_worker_of_a_multiprocessing_pool_uses_threads(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with Executor(2, processes=True) as executor:
        assert list(executor.map(lambda _: os.getpid(), range(3))) == [os.getpid()] * 3


def test_overlapping_holders_of_the_blas_limit_restore_it_in_any_order(monkeypatch):
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    np.eye(2) @ np.eye(2)
    with threadpoolctl.threadpool_limits(2, "blas"):
        usual, first, second = threads(), single_threaded_blas(), single_threaded_blas()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == usual and 2 in usual  # some libraries are built without threads


def test_running_out_of_memory_is_one_line(rmpi, monkeypatch):
    monkeypatch.setattr("rmpi_pipeline.cli.info.command.callback", lambda **_: np.empty(1 << 60, np.uint8))
    assert is_one_line_error(rmpi("info", "caltech"), 1, "out of memory", "EiB")


def test_workers_need_no_main_guard_and_die_with_their_parent(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, sys\n"
        "os.getppid = lambda parent=os.getpid(): parent  # as on Windows\n"
        "from rmpi_pipeline.executor import Executor\n"
        "with Executor(2, processes=True) as executor:\n"
        "    print(*executor.map(lambda _: os.getpid(), [0]), flush=True)\n"
        "    sys.stdin.read()\n"
    )
    with started([sys.executable, tmp_path / "script.py"], stdin=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        assert worker.pid != parent.pid
        parent.kill()

        def has_ended():
            try:
                return worker.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        wait_until(has_ended, 20)

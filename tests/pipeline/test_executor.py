import os
import subprocess
import sys
import time

import psutil
import pytest
from pipeline_support import started, wait_until

from rmpi_pipeline.errors import InputError, RunError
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


def test_workers_need_no_main_guard_and_die_with_their_parent(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, sys\n"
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

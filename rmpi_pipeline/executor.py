"""An ordered map with a bounded number of tasks in flight, on threads, local processes or a Dask cluster."""

import contextlib
import functools
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar

from rmpi_pipeline.blas import single_threaded_blas
from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.system import is_the_only_thread, usable_cores, watch_process

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 120.0
MAX_WORKERS = 1024


class Executor:
    """A context manager. `workers` defaults to every core that the process may use, and one worker runs inline.

    `processes` is for tasks that hold the GIL. With a `scheduler` address the cluster's own workers are used. Tasks
    must be deterministic, because a cluster reruns those of a worker that dies.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None, *, processes: bool = False) -> None:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"--workers is {workers}; give a number from 1 to {MAX_WORKERS}")
        if workers is not None and scheduler is not None:
            raise InputError("--workers counts local cores, and --scheduler uses a cluster's; give one of them")
        self.workers = workers or usable_cores()
        self.shares_memory = scheduler is None and (self.workers == 1 or not (processes and _may_start_processes()))
        self.scheduler = scheduler
        self._pool: Any = None
        self._warned: set[tuple[str, type[Warning]]] = set()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            if self.scheduler is not None:
                stack.enter_context(_without_client_log())
                self._pool = stack.enter_context(_connect(self.scheduler))
                self._count_cluster_threads()
            elif not self.shares_memory:
                self._pool = _start_processes(self.workers)
                stack.callback(self._pool.shutdown, kill_workers=True)
            elif self.workers > 1:
                from concurrent.futures import ThreadPoolExecutor

                self._pool = ThreadPoolExecutor(self.workers, "rmpi-worker")
                stack.callback(self._pool.shutdown, cancel_futures=True)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._resources.close()

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        work: Callable[[Task], Any] = functools.partial(_on_one_blas_thread, function)
        if self.scheduler is None and not self.shares_memory:
            work = functools.partial(_with_warnings, work)
        if self._pool is None:
            yield from map(work, tasks)
            return
        pending: deque[Any] = deque()
        for task in tasks:
            if self.scheduler is None:
                pending.append(self._pool.submit(work, task))
            else:
                with self._reporting_cluster_failure():
                    pending.append(self._pool.submit(_on_cluster(work, task), pure=False))
            while len(pending) >= 2 * self.workers:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        if self.scheduler is not None:
            return self._cluster_result(future)
        from concurrent.futures import BrokenExecutor

        try:
            result, raised = (future.result(), []) if self.shares_memory else future.result()
        except BrokenExecutor:
            raise RunError("a worker died, perhaps because memory ran out; use --resume with fewer --workers") from None
        for message, category in raised:
            if (message, category) not in self._warned:
                self._warned.add((message, category))
                warnings.warn(message, category, stacklevel=2)
        return result

    def _count_cluster_threads(self) -> int:
        threads = sum(self._pool.nthreads().values())
        self.workers = max(threads, 1)
        return threads

    def _cluster_result(self, future: Any) -> Any:
        staffed = time.monotonic()
        with self._reporting_cluster_failure():
            while time.monotonic() - staffed < NO_WORKER_SECONDS:
                if self._count_cluster_threads():  # counted again and again, because workers come and go
                    staffed = time.monotonic()
                try:
                    return future.result(timeout=1)
                except TimeoutError:
                    if future.done():  # it has just ended, or the task itself timed out
                        return future.result()
            raise TimeoutError(f"it has had no worker for {NO_WORKER_SECONDS:.0f} s")

    @contextlib.contextmanager
    def _reporting_cluster_failure(self) -> Iterator[None]:
        from distributed import CancelledError, KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except Exception as error:
            if self._pool.status != "running" or isinstance(error, CancelledError | CommClosedError):
                cause = "the scheduler was lost"
            elif isinstance(error, KilledWorker):
                cause = "one task has killed several workers, perhaps because memory ran out"
            elif isinstance(error, OSError | ImportError):
                cause = f"the cluster failed ({error})"
            else:
                raise
            raise RunError(f"{self.scheduler}: {cause}; mend that and run again with --resume") from error


def _may_start_processes() -> bool:
    """The workers of a `multiprocessing.Pool` may not."""
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is None or not multiprocessing.current_process().daemon


def _on_one_blas_thread(function: Callable[[Task], Result], task: Task) -> Result:
    """For each task, and not for the whole run, since the caller's own work may run between results."""
    with single_threaded_blas():
        return function(task)


def _with_warnings(function: Callable[[Task], Result], task: Task) -> tuple[Result, list[tuple[str, type[Warning]]]]:
    """A process hands its warnings back, so that the caller's filters see them, and once for all the workers."""
    with warnings.catch_warnings(record=True) as raised:
        result = function(task)
    return result, [(str(each.message), each.category) for each in raised]


def _start_processes(count: int) -> Any:
    import multiprocessing

    import loky  # unlike multiprocessing's own pool, it does not run the user's script again in every worker

    # Forking saves each worker half a second of imports, and is safe only while there is no other thread.
    pool = loky.ProcessPoolExecutor(
        count,
        context=multiprocessing.get_context("fork") if is_the_only_thread() else None,
        initializer=_serve_parent,
        initargs=(os.getpid(),),
        env=dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    )
    pool.submit(int)  # starts them now, before the caller opens a store whose lock they would inherit
    return pool


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask; pip install 'dask[distributed]'") from None
    try:
        get_address_host_port(scheduler)  # a Client that is given a malformed address hangs as it closes
        return Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{scheduler}: no Dask scheduler answers ({error}); give the address that `dask scheduler` printed"
        ) from None


@contextlib.contextmanager
def _without_client_log() -> Iterator[None]:
    """Dask's client logs a traceback for a lost connection, which we report in a line of our own."""
    import logging

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("distributed.client")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def _on_cluster(function: Callable[[Task], Result], task: Task) -> Callable[[], Result]:
    """Sealed, so that Dask seeks no graphs or keys of its own in the task, and the scheduler need not import us."""
    import cloudpickle

    from rmpi_pipeline import __version__ as sent_by

    sealed = cloudpickle.dumps((function, task))

    def rmpi_task() -> Any:
        from rmpi_pipeline import __version__

        if __version__ != sent_by:
            raise ImportError(f"a worker has rmpi-pipeline {__version__} in place of {sent_by}")
        work, argument = cloudpickle.loads(sealed)
        return work(argument)

    return rmpi_task


def _serve_parent(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends the worker if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        is_running = watch_process(parent)  # on Windows, getppid goes on naming a parent that has died
        while is_running():
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

"""A thread that does the slow part of writing while the caller goes on solving."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Job = TypeVar("Job")


class Background(Generic[Job]):
    """Hands `work` all the jobs that have gathered, in order. Its first error is raised to whoever calls next."""

    def __init__(self, work: Callable[[list[Job]], None], max_bytes: int) -> None:
        self._work, self._max_bytes = work, max_bytes
        self._changed = threading.Condition()
        self._jobs: list[Job] = []
        self._bytes = self._submitted = self._done = 0
        self._closing = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, name="rmpi-store", daemon=True)
        self._thread.start()

    def submit(self, job: Job, nbytes: int = 0) -> None:
        with self._changed:
            self._wait_for(lambda: not nbytes or self._bytes < self._max_bytes)
            if self._closing:
                raise ValueError("the store is closed")
            self._jobs.append(job)
            self._bytes += nbytes
            self._submitted += 1
            self._changed.notify_all()

    def wait(self) -> None:
        """Returns when every job submitted so far is done."""
        with self._changed:
            wanted = self._submitted
            self._wait_for(lambda: self._done >= wanted)

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        self._changed.wait_for(lambda: self._error is not None or condition())
        if self._error is not None:
            raise self._error

    def _run(self) -> None:
        while self._error is None:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self._closing)
                jobs, self._jobs, self._bytes = self._jobs, [], 0
                self._changed.notify_all()
            if not jobs:
                return
            error = None
            try:
                self._work(jobs)
            except BaseException as caught:
                error = caught
            with self._changed:
                self._done, self._error = self._done + len(jobs), error
                self._changed.notify_all()
            del jobs

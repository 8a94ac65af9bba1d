"""Holds BLAS to one thread. A threaded one would compete with the workers, and its sums depend on its thread count."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from rmpi_pipeline import system


class _Limit:
    """The setting belongs to the whole process, so the first holder saves it and the last one restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = self._modules_at_scan = 0
        self._libraries: list[Any] = []
        self._saved: dict[str, tuple[Any, int]] = {}

    def take(self) -> None:
        with self._lock:
            if self._modules_at_scan != len(sys.modules):  # a scan is slow, and only an import brings a new library
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self._modules_at_scan = len(sys.modules)
            for library in self._libraries:
                self._saved.setdefault(library.filepath, (library, library.get_num_threads()))
                library.set_num_threads(1)
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            while not self._holders and self._saved:
                library, threads = self._saved.popitem()[1]
                library.set_num_threads(threads)


_limit = _Limit()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Holders may overlap in any order, from any threads."""
    # The variable alone proves nothing: it may have been set after NumPy had started its threads.
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1" and system.is_the_only_thread():
        yield
        return
    _limit.take()
    try:
        yield
    finally:
        _limit.release()

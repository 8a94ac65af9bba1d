"""The decorator for ordinary numba kernels."""

import functools
from collections.abc import Callable
from typing import Any

from rmpi_pipeline.kernels.compiled import warn_uncompiled


def jit(function: Callable[..., Any] | None = None, plain: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compiles on first call, releases the GIL and caches on disk. Keep a kernel and its callees in one module.

    Where it cannot be compiled, its NumPy twin `plain` runs instead, or else the function itself as Python.
    """
    if function is None:
        return functools.partial(jit, plain=plain, **options)
    return JitKernel(function, plain or function, {"nogil": True, "error_model": "numpy", **options})


class JitKernel:
    def __init__(self, function: Callable[..., Any], plain: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function, self.plain, self._options = function, plain, options
        self._has_failed = False
        self.__doc__ = function.__doc__

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if not self._has_failed:
            try:
                return self._compiled(*arguments, **keywords)
            except MemoryError:
                raise
            except Exception as error:  # numba's import, its compiler and its cache each have their own kinds
                self._has_failed = True
                warn_uncompiled(error)
        return self.plain(*arguments, **keywords)

    @functools.cached_property
    def _compiled(self) -> Any:
        try:
            return self._dispatcher(cache=True)
        except RuntimeError:  # no folder for the cache is writable
            return self._dispatcher()

    @functools.cached_property
    def _callee(self) -> Any:
        """With no entry from Python, which takes longer to compile than a small function does."""
        return self._dispatcher(no_cpython_wrapper=True)

    @property
    def _numba_type_(self) -> Any:
        """What numba asks of a global, when one kernel calls another."""
        return self._callee._numba_type_

    def _dispatcher(self, **options: Any) -> Any:
        import numba

        if numba.config.DISABLE_JIT:
            raise RuntimeError("NUMBA_DISABLE_JIT is set")
        return numba.njit(self.function, no_cfunc_wrapper=True, **self._options, **options)

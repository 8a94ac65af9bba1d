"""The decorator for ordinary numba kernels."""

import functools
from collections.abc import Callable
from typing import Any

import numba


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compiles on first call, releases the GIL and caches on disk. Keep a kernel and its callees in one module."""
    if function is None:
        return functools.partial(jit, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder for the cache is writable
        return numba.njit(function, **options)

"""Calls a compiled kernel, or its NumPy twin, and makes the arrays that kernels work on.

Calls go through ctypes, which releases the GIL. It converts arguments slowly, so a kernel takes them packed.
"""

import ctypes
import functools
import math
import struct
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rmpi_pipeline.errors import warn
from rmpi_pipeline.kernels.machine_code import ELEMENTS, SLOT, link
from rmpi_pipeline.kernels.machine_code import LANES as LANES
from rmpi_pipeline.kernels.machine_code import WIDE as WIDE

_lock = threading.Lock()
_first_failure = threading.Lock()  # taken once, and never released


class Kernel:
    """The function `name` of `loops/<module>.py`. Array sizes are the caller's duty; their types are checked.

    `plain` is its NumPy twin, with the same arguments. That runs instead wherever the kernel cannot be compiled
    or loaded, and when the first argument is double precision, unless it always is. The caller of a kernel with no
    twin asks `is_available`.
    """

    def __init__(
        self, module: str, name: str, plain: Callable[..., None] | None = None, is_always_double: bool = False
    ) -> None:
        self.module, self.name, self.plain, self.is_always_double = module, name, plain, is_always_double

    @property
    def is_available(self) -> bool:
        return self._loaded() is not None

    def _loaded(self) -> tuple[Any, list[str]] | None:
        with _lock:
            return load(self.module, self.name)

    def __call__(self, *arguments: Any) -> None:
        self.bind(*arguments)()

    def bind(self, *arguments: Any) -> Callable[..., None]:
        """Converts the leading arguments once, for a kernel that runs many times. The rest are numbers or addresses.

        One thread at a time may call the result.
        """
        is_double = arguments[0].dtype == np.float64 and not self.is_always_double
        if (loaded := None if is_double and self.plain else self._loaded()) is None:
            assert self.plain is not None
            return functools.partial(self.plain, *arguments)
        function, kinds = loaded
        packed, (pack, arrays, pack_rest) = bytearray(SLOT * len(kinds)), self._layout(len(arguments), *kinds)
        values = list(arguments)
        for place, dtype in arrays:
            values[place] = address(values[place], dtype)
        pack(packed, 0, *values)
        first, offset = ctypes.byref(ctypes.c_char.from_buffer(packed)), SLOT * len(arguments)

        def call(*rest: float, arrays: Any = arguments) -> None:  # the arrays must outlive their addresses
            pack_rest(packed, offset, *rest)
            function(first)

        return call

    @staticmethod
    @functools.cache
    def _layout(count: int, *kinds: str) -> tuple[Any, list[tuple[int, np.dtype]], Any]:
        codes = "".join("d" if kind == "float" else "q" for kind in kinds)
        arrays = [(place, ELEMENTS[kind]) for place, kind in enumerate(kinds[:count]) if kind in ELEMENTS]
        return struct.Struct(codes[:count]).pack_into, arrays, struct.Struct(codes[count:]).pack_into


def address(array: np.ndarray, dtype: np.dtype = ELEMENTS["Floats"]) -> int:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"a kernel needs a contiguous {dtype} array, not {array.dtype} {array.strides}")
    return _start_of(array)


def _start_of(array: np.ndarray) -> int:
    """`array.ctypes.data`, which takes several times as long, is needed only for what is empty or read-only."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return array.ctypes.data


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
    """Starts on a cache line, so that no vector straddles two, and has two wide vectors to spare past its end."""
    count = shape if isinstance(shape, int) else math.prod(shape)
    spare = np.zeros(count + 16 + 2 * WIDE, dtype)
    first = -_start_of(spare) % 64 // spare.itemsize
    return spare[first : first + count].reshape(shape)


def aligned(values: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
    copy = aligned_zeros(values.shape, dtype)
    copy[...] = values
    return copy


def whole_vectors(count: int) -> int:
    return count + -count % LANES


def warn_uncompiled(error: Exception) -> None:
    if _first_failure.acquire(blocking=False):
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:120]
        warn(f"the kernels cannot be compiled or loaded ({cause}), so slower NumPy code runs; check numba's install")


@functools.cache
def load(module: str, name: str) -> tuple[Any, list[str]] | None:
    """The function and its argument kinds, or None after a warning."""
    try:
        return link(module, name)
    except MemoryError:
        raise
    except Exception as error:  # a numba that is missing or has changed can fail in any way
        warn_uncompiled(error)
        return None

"""Data that cannot be read in blocks, because it is compressed as a whole."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.limits import MAX_LOADED_BYTES


class Loaded:
    """`load(path, name)`, called on first use. It pickles without the data, which a worker loads for itself."""

    def __init__(self, load: Callable[[Path, Any], bytes], path: Path, name: str | int) -> None:
        self.load, self.path, self.name = load, path, name

    @cached_property
    def value(self) -> bytes:
        return self.load(self.path, self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Loaded, (self.load, self.path, self.name)


def check_loadable(path: Path, size: int, remedy: str) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{path}: {size / 2**30:.3g} GiB would have to be loaded at once, over the limit of "
            f"{MAX_LOADED_BYTES >> 30} GiB; {remedy}"
        )

"""Public names that are imported on first use, so that the command starts without loading SciPy or numba."""

import importlib
from collections.abc import Callable
from typing import Any


def lazy_names(package: str, home_of: dict[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, given the module inside it that holds each name."""

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{home_of[name]}"), name)

    return find

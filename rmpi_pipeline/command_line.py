"""The command that repeats a function call, which a store keeps."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np


def as_named(value: object) -> str | None:
    """A path or a shipped name as the user gave it, and None for an object in memory."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else None


def command_line(verb: str, source: object, options: Mapping[str, Any]) -> list[str] | None:
    """The words of the command that repeats a call, less its output. None if the call used objects in memory."""
    words = ["rmpi", verb, as_named(source)]
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif isinstance(value, list | tuple):
            words += [flag, ",".join(map(str, value))]
        elif value is not None and value is not False:
            words += [flag, str(value) if isinstance(value, int | float | np.number) else as_named(value)]
    return None if None in words else [str(word) for word in words]

"""Files that hold several named arrays or recordings: which to read, and the sample rate saved beside them."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options, listing
from rmpi_pipeline.formats.limits import MAX_MEMBERS
from rmpi_pipeline.formats.rates import is_rate_name, rate_from

_TIME_VECTOR = re.compile(r"(.*[./])?(t|times?)", re.IGNORECASE)


def check_member_count(path: Path, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{path}: holds more than {MAX_MEMBERS} items; save the capture in a file of its own")


def choose_member(path: Path, names: Collection[str], wanted: str | None, noun: str) -> str:
    if not names:
        raise InputError(f"{path}: holds no {noun}; check that it is the right file")
    if wanted is None and len(names) > 1:
        raise InputError(f"{path}: holds more than one {noun} ({listing(names)}); choose with --variable")
    if wanted is not None and wanted not in names:
        raise InputError(f"{path}: has no {noun} named {wanted!r}; give --variable one of {listing(names)}")
    return next(iter(names)) if wanted is None else wanted


def open_arrays(
    path: Path,
    shapes: Mapping[str, tuple[int, ...]],
    options: Options,
    open_array: Callable[[str, Options], Capture],
    read_scalar: Callable[[str], Any] | None = None,
) -> Capture:
    """Opens the one array that can be a capture, or those that `variable` names, side by side."""
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    if options.variable is None:
        wanted: list[Any] = [None]
        arrays = [name for name in arrays if not _TIME_VECTOR.fullmatch(name)] or arrays
    else:
        words = [options.variable] if options.variable in arrays else options.variable.split(",")
        wanted = [word.strip().lstrip("/") for word in words]
    names = [choose_member(path, arrays, name, "numeric array") for name in wanted]
    if len(names) == 1:
        capture = open_array(names[0], options)
    else:
        capture = _SideBySide([open_array(name, Options()) for name in names], names)
    capture.variable = ",".join(names)
    scalars = [name for name, shape in shapes.items() if math.prod(shape) == 1 and is_rate_name(_leaf(name))]
    read_scalar = read_scalar or (lambda name: open_array(name, Options()).read(0, 1))
    rates = {rate_from(_leaf(name), np.ravel(read_scalar(name))[0]) for name in scalars} - {None}
    if len(rates) == 1:
        capture.sample_rate = rates.pop()
    return capture


def _leaf(name: str) -> str:
    return re.split(r"[./@]", name)[-1]


class _SideBySide(Capture):
    def __init__(self, parts: list[Capture], names: list[str]) -> None:
        first = parts[0]
        if any((part.rows, part.width) != (first.rows, 1) for part in parts):
            raise InputError(
                f"{first.label}: {listing(names)} are not vectors of one length; give --variable one array"
            )
        self.parts, self.names, self.format, self.path = parts, names, first.format, first.path
        self.rows, self.width = first.rows, len(parts)
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.clip_levels = first.clip_levels if len({part.clip_levels for part in parts}) == 1 else None

    def _read(self, start: int, stop: int) -> np.ndarray:
        return np.hstack([part.read(start, stop) for part in self.parts])

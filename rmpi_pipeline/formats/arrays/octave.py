"""The text format that Octave's `save` writes by default, often to a file named .mat."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.formats.arrays.memory import stored_array
from rmpi_pipeline.formats.arrays.variables import Variables
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.containers import check_member_count
from rmpi_pipeline.formats.loaded import Loaded, check_loadable

_HEADER = re.compile(rb"^# name: (.*?)\r?\n# type: (?:global )?(.*?)\r?\n((?:# (?!name:).*\n)*)", re.MULTILINE)
_NUMERIC = re.compile(r"(?:(u?int\d+) |float )?(complex )?(matrix|scalar)")


class _Entry(NamedTuple):
    name: str
    kind: str
    keys: dict[str, str]  # such as rows and columns
    start: int  # of its text
    stop: int


class _Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    is_fortran: bool
    place: tuple[int, int, int, str, bool]  # as `_numbers` takes it


def _entries(text: bytes) -> Iterator[_Entry]:
    headers = list(_HEADER.finditer(text))
    for header, stop in zip(headers, [*(each.start() for each in headers[1:]), len(text)], strict=True):
        name, kind, keys = (part.decode("latin-1") for part in header.groups())
        yield _Entry(name, kind, dict(re.findall(r"# (\w+): *(\S+)", keys)), header.end(), stop)


def _shape(entry: _Entry, text: bytes) -> tuple[tuple[int, ...], int]:
    """It is given as rows and columns, or else on the first line of the text. Also where the values start."""
    if "ndims" not in entry.keys:
        return (int(entry.keys.get("rows", 1)), int(entry.keys.get("columns", 1))), entry.start
    end = text.index(b"\n", entry.start)
    return tuple(map(int, text[entry.start : end].split())), end


def _arrays(entry: _Entry, name: str, rest: Iterator[_Entry], text: bytes) -> Iterator[tuple[str, _Array]]:
    """The numeric arrays in one variable. The members of a cell array or a struct are the next entries."""
    if entry.kind == "cell":
        for index in range(math.prod(_shape(entry, text)[0])):
            yield from _arrays(next(rest), f"{name}{{{index + 1}}}", rest, text)
    elif entry.kind in ("scalar struct", "struct"):
        length = re.search(rb"# length: (\d+)", text[entry.start : entry.stop])
        for _ in range(int(length[1] if length else entry.keys["length"])):
            member = next(rest)
            if entry.kind == "scalar struct":
                yield from _arrays(member, f"{name}.{member.name}", rest, text)
                continue
            for index in range(math.prod(_shape(member, text)[0])):  # Each field of a struct array is a cell array.
                yield from _arrays(next(rest), f"{name}({index + 1}).{member.name}", rest, text)
    elif parts := _NUMERIC.fullmatch(entry.kind):
        (shape, start), dtype = _shape(entry, text), np.dtype(parts[1] or (complex if parts[2] else float))
        yield name, _Array(shape, dtype, "ndims" in entry.keys, (start, entry.stop, math.prod(shape), dtype.str, False))
    elif entry.kind in ("range", "double_range"):
        first, last, step = map(float, text[entry.start : entry.stop].split()[:3])
        count = math.floor((last - first) / step + 1e-6) + 1
        yield name, _Array((1, count), np.dtype(float), True, (entry.start, entry.stop, count, "f8", True))


def _numbers(path: Path, place: tuple[int, int, int, str, bool]) -> bytes:
    start, stop, count, code, is_range = place
    dtype = np.dtype(code)
    check_loadable(path, count * dtype.itemsize, "save it with -v6")
    with damage_reported(path, "Octave text"), path.open("rb") as file:
        file.seek(start)
        text = file.read(stop - start).translate(bytes.maketrans(b"(,)", b"   "))
        values = np.fromstring(re.sub(rb"NA\b", b"NaN", text) if b"NA" in text else text, sep=" ")
        if is_range:
            values = values[0] + values[2] * np.arange(count)
        values = values.view(complex) if dtype.kind == "c" else values.astype(dtype)
        if len(values) != count:
            raise ValueError(f"an array has {len(values)} of its {count} values")
        return values.tobytes()


def open_octave(path: Path, options: Options) -> Capture:
    check_loadable(path, path.stat().st_size, "save it with -v6")
    arrays: dict[str, _Array] = {}
    with damage_reported(path, "Octave text"):
        entries = _entries(text := path.read_bytes())
        for entry in entries:
            arrays.update(_arrays(entry, entry.name, entries, text))
            check_member_count(path, len(arrays))
    loaded = {name: Loaded(_numbers, path, array.place) for name, array in arrays.items()}

    def open_array(name: str, options: Options) -> Capture:
        array = arrays[name]
        capture = stored_array("Octave text", path, array.shape, array.dtype, 0, options, array.is_fortran)
        capture.unpacked = loaded[name]
        len(capture.unpacked.value)  # Damage is reported now.
        return capture

    return Variables(path, {name: array.shape for name, array in arrays.items()}, open_array).open(options)

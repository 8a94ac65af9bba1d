"""SEG-Y (revisions 0 to 2) and Seismic Unix files, recognised by their content."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy import samples as segy_samples
from rmpi_pipeline.formats.segy.file import Layout, SegyFile
from rmpi_pipeline.formats.segy.headers import HEADER_BYTES, INTERVAL, SAMPLES, Key
from rmpi_pipeline.formats.segy.plausibility import likeliest_code
from rmpi_pipeline.formats.segy.samples import FORMATS, IBM, IEEE_DOUBLE, IEEE_SINGLE, Order

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
MAX_TEXT_HEADERS = 10_000
MAX_HEADER_EXTENSIONS = 255
SEGY_SUFFIXES = (".sgy", ".segy", ".seg")

_ORDERS: tuple[Order, ...] = ("big", "little")
_PAIR_SWAPPED_MARK = b"\2\1\4\3"  # in bytes 3297-3300
_CODE_OF_EACH_SIZE = (IBM, 3, 8, IEEE_DOUBLE, 7)
_FEWEST_TO_OVERRULE = 3  # traces
_END_TEXT = re.compile(r"\(\(\s*seg\s*:\s*endtext\s*\)\)", re.IGNORECASE)


class _Unreadable(Exception):
    """The file has the marks of the format, but cannot be read."""


def open_segy(path: str | os.PathLike[str], code: int | None = None) -> SegyFile:
    """Opens SEG-Y or SU. The suffix only says which to try first. `code` overrides SEG-Y's sample format code."""
    path = Path(path)
    probes: list[Callable[..., SegyFile | None]] = [partial(_probe_segy, code=code), _probe_su]
    faults = []
    with path.open("rb") as file:
        for probe in reversed(probes) if path.suffix.lower() == ".su" else probes:
            try:
                found = probe(file, path, os.fstat(file.fileno()).st_size)
            except _Unreadable as fault:
                faults.append(str(fault))
                continue
            if found is not None:
                found.check_limits()
                return found
    faults.append("is neither SEG-Y nor SU, or is truncated within its headers; give SEG-Y, SU, .npy or zarr")
    raise InputError(f"{path}: {faults[0]}")


def looks_seismic(path: str | os.PathLike[str]) -> bool:
    """Whether the file is SEG-Y or SU by its suffix or by its content."""
    path = Path(path)
    if not path.is_file():
        return False
    if path.suffix.lower() in (*SEGY_SUFFIXES, ".su"):
        return True
    try:
        found = open_segy(path)
    except (InputError, OSError):
        return False
    # With no file header, one trace that happens to fit is too little to go on.
    return not found.layout.is_su or found.count > 1 or ".su" in path.name.lower()


def is_revision_2(head: bytes) -> bool:
    # Writers disagree on which of the two bytes holds the major revision.
    return head[3500] == 2 or head[3500:3502] == b"\0\2"


def _field_at(file: BinaryIO, offset: int, key: Key, order: Order) -> int | None:
    file.seek(offset)
    header = np.frombuffer(file.read(HEADER_BYTES), np.uint8)
    return int(key.get(header[None], order)[0]) if len(header) == HEADER_BYTES else None


def _truncated(layout: Layout, size: int) -> _Unreadable:
    count, extra = divmod(max(size, 0), layout.record_bytes)
    return _Unreadable(
        f"is truncated ({count} whole traces of {layout.samples} samples, then {extra} bytes), or its traces differ "
        "in length; copy it again, or export it with traces of one length"
    )


def _probe_segy(file: BinaryIO, path: Path, size: int, code: int | None) -> SegyFile | None:
    file.seek(0)
    head = file.read(FILE_HEADER_BYTES)
    if len(head) < FILE_HEADER_BYTES:
        return None

    def number(byte: int, kind: str, order: Order | None = None) -> Any:
        field = np.frombuffer(head, np.uint8, int(kind[1]), byte - 1)
        return segy_samples.unpack(field, kind[0], len(field), order or found_order).item()

    orders: tuple[Order, ...] = ("pair-swapped",) if head[3296:3300] == _PAIR_SWAPPED_MARK else _ORDERS
    # In the right order the format code is small; where it is 0, so are the count of samples and the interval.
    found_order = order = min(
        orders, key=lambda o: (number(3225, "u2", o), number(3221, "u2", o) * number(3217, "u2", o))
    )
    stated = number(3225, "u2")
    if not 1 <= stated <= 16 and path.suffix.lower() not in SEGY_SUFFIXES and not code:
        return None
    if (code or stated) not in FORMATS or (order == "pair-swapped" and FORMATS[code or stated][1] == 3):
        raise _Unreadable(
            f"has sample format code {stated} in bytes 3225-3226, which cannot be read; give rmpi interpolate the "
            "true format with --sample-format, or export IBM, IEEE or integer samples"
        )
    samples, microseconds = number(3221, "u2"), number(3217, "u2")
    start = extensions = trailers = promised = 0
    if is_revision_2(head):
        samples = number(3269, "u4") or samples
        microseconds = number(3273, "f8") if 1e-6 < number(3273, "f8") < 1e12 else microseconds
        # Revision 2.0 gives this count four bytes, and 2.1 only the first two.
        extensions = number(3507, "u2") or (0 if head[3501] == 1 else number(3507, "u4"))
        promised, start, trailers = number(3513, "u8"), number(3521, "u8"), number(3529, "i4")
    if extensions > MAX_HEADER_EXTENSIONS or start > MAX_TEXT_HEADERS * TEXT_BYTES or 0 < start < FILE_HEADER_BYTES:
        raise _Unreadable("has impossible sizes in bytes 3507-3528 of its binary header; correct them")
    starts = [start] if start else _possible_starts(file, number(3505, "i2"))
    layouts = [
        Layout(False, order, code or stated, length, start, HEADER_BYTES * (1 + extensions))
        for start in starts
        for length in (samples, _field_at(file, start, SAMPLES, order))
        if length
    ]
    if not layouts:
        raise _Unreadable("gives no count of samples in its binary or first trace header; correct bytes 3221-3222")
    sizes = () if code else _CODE_OF_EACH_SIZE[: 4 if order == "pair-swapped" else 5]
    resized = [replace(layouts[0], code=other) for other in sizes]
    layout, count = _choose_layout(file, layouts, resized, size, promised, trailers)
    microseconds = microseconds or _field_at(file, layout.start, INTERVAL, order) or 0
    found = SegyFile(path, layout, count, microseconds)
    if not code:
        found.check_limits()
        rows = found.records(found.sampled())[:, layout.header_bytes :][:, : 4096 * FORMATS[layout.code][1]]
        likeliest = likeliest_code(rows, layout.code, order)
        if count >= _FEWEST_TO_OVERRULE:
            found = SegyFile(path, replace(layout, code=likeliest), count, microseconds)
        elif likeliest != layout.code:
            found.likelier_code = likeliest
    if found.layout.code != stated:
        found.stated_code = stated
    return found


def _possible_starts(file: BinaryIO, text_headers: int) -> list[int]:
    """Before revision 1 the count of extended text headers was unassigned, so it is believed only if text follows."""
    file.seek(FILE_HEADER_BYTES)
    if text_headers == -1:
        for _ in range(MAX_TEXT_HEADERS):
            block = file.read(TEXT_BYTES)
            if any(_END_TEXT.search(block.decode(encoding)) for encoding in ("latin-1", "cp037")):
                return [file.tell()]
        raise _Unreadable("has extended text headers with no ((SEG: EndText)); put their count in bytes 3505-3506")
    starts = [FILE_HEADER_BYTES + TEXT_BYTES * text_headers] if 0 < text_headers <= MAX_TEXT_HEADERS else []
    is_text = b"\0" not in file.read(HEADER_BYTES).rstrip(b"\0")
    return starts if starts and is_text else [*starts, FILE_HEADER_BYTES]


def _choose_layout(
    file: BinaryIO, layouts: list[Layout], resized: list[Layout], size: int, promised: int, trailers: int
) -> tuple[Layout, int]:
    """The first layout that fits the file's size, preferring one under which the trace headers line up.

    The `resized` ones contradict the format code, so they need the word of several trace headers.
    """
    if abs(trailers) > MAX_TEXT_HEADERS or (trailers < 0 and not promised):
        raise _Unreadable("has a trailer of unknown length; put the count of its records in bytes 3529-3532")
    fitting = []
    for layout in layouts + resized:
        room = size - layout.start - TEXT_BYTES * max(trailers, 0)
        count, extra = divmod(room, layout.record_bytes)
        if trailers < 0 and 0 <= room - promised * layout.record_bytes <= MAX_TEXT_HEADERS * TEXT_BYTES:
            count, extra = promised, 0
        if count > 0 and not extra and (layout in layouts or _headers_confirm(file, layout, count)):
            fitting.append((layout, count))
    if not fitting:
        raise _truncated(layouts[0], size - layouts[0].start)
    confirmed = [fit for fit in fitting if _headers_confirm(file, *fit)]
    layout, count = (confirmed or [fit for fit in fitting if _headers_line_up(file, *fit)] or fitting)[0]
    if count < promised:
        raise _Unreadable(f"is truncated to {count} of the {promised} traces that its header counts; copy it again")
    return layout, count


def _headers_line_up(file: BinaryIO, layout: Layout, count: int) -> bool:
    places = {layout.start + trace * layout.record_bytes for trace in (0, min(1, count - 1), count - 1)}
    return len({_field_at(file, place, SAMPLES, layout.order) for place in places}) == 1


def _headers_confirm(file: BinaryIO, layout: Layout, count: int) -> bool:
    """Whether the first trace headers all give the layout's count of samples, just where it expects them."""
    places = (layout.start + trace * layout.record_bytes for trace in (0, 1, 2, count - 1))
    return count > 2 and all(_field_at(file, place, SAMPLES, layout.order) == layout.samples for place in places)


def _probe_su(file: BinaryIO, path: Path, size: int) -> SegyFile | None:
    layouts = [Layout(True, order, IEEE_SINGLE, _field_at(file, 0, SAMPLES, order) or 0) for order in _ORDERS]
    layouts = [layout for layout in layouts if layout.samples]
    whole = [layout for layout in layouts if size % layout.record_bytes == 0]
    fitting = [layout for layout in whole if _headers_line_up(file, layout, size // layout.record_bytes)]
    if not fitting:
        repeating = [layout for layout in layouts if _headers_line_up(file, layout, 2)]
        if repeating or (layouts and path.suffix.lower() == ".su"):
            raise _truncated((repeating or sorted(layouts, key=lambda layout: layout.samples))[0], size)
        return None
    files = [
        SegyFile(path, layout, size // layout.record_bytes, _field_at(file, 0, INTERVAL, layout.order) or 0)
        for layout in fitting
    ]
    return min(files, key=_roughness) if len(files) > 1 else files[0]


def _roughness(file: SegyFile) -> float:
    """How far exponents jump from sample to sample, which is far more when floats are read in the wrong order."""
    values = file.read(file.sampled())
    exponents = np.frexp(values[(values != 0) & np.isfinite(values)])[1]
    return float(np.abs(np.diff(exponents, prepend=0)).mean()) if len(exponents) else 0.0

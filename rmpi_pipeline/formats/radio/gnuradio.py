"""Files from GNU Radio's File Meta Sink: segments of samples, each with a header before it or in a `.hdr` file.

A header is two dictionaries in GNU Radio's serial form for polymorphic types (PMT): the fixed keys, then stream tags.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.datatype import sigmf_datatype
from rmpi_pipeline.formats.limits import MAX_LOST_ROWS
from rmpi_pipeline.formats.spans import Span

_TYPES = {0: "i8", 1: "i16_le", 2: "i32_le", 5: "f32_le", 6: "f64_le"}
_CONSTANTS = {0: True, 1: False, 6: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_SYMBOL, _PAIRS, _SEQUENCES = 2, (7, 9), (8, 12)


def _value(file: BinaryIO) -> Any:
    (tag,) = file.read(1)
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag in _NUMBERS:
        return struct.unpack(_NUMBERS[tag], file.read(struct.calcsize(_NUMBERS[tag])))[0]
    if tag == _SYMBOL:
        return file.read(int.from_bytes(file.read(2))).decode("latin-1")
    if tag in _PAIRS:
        return _value(file), _value(file)
    if tag in _SEQUENCES:
        return [_value(file) for _ in range(int.from_bytes(file.read(4)))]
    raise ValueError(f"a header holds a value of type {tag}")


def _dictionary(file: BinaryIO) -> dict[str, Any]:
    """It is stored as a linked list of pairs."""
    entries, link = {}, _value(file)
    while link is not None:
        (key, value), link = link
        entries[key] = value
    return entries


def _segments(path: Path, header_path: Path) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each header, and the offset and size of its samples."""
    is_inline, end, position, offset = header_path == path, path.stat().st_size, 0, 0
    with header_path.open("rb") as file:
        while file.seek(position) < header_path.stat().st_size:
            header = _dictionary(file)
            if header["strt"] < file.tell() - position or header["bytes"] < 0:
                raise ValueError("a header misstates its size")
            try:
                header = _dictionary(file) | header
            except (ValueError, TypeError):  # Tags may hold anything, and only the frequency is of use.
                header.setdefault("rx_freq", None)
            position += header["strt"]
            offset = position if is_inline else offset
            # The size is filled in when a segment ends, so after a crash the last has none.
            size = min(header["bytes"] or end, max(0, end - offset))
            if size < header["bytes"]:
                warn(f"{path}: ends before its last segment does, so it was cut short; reading what is there")
            yield header, offset, size
            offset += size
            position = offset if is_inline else position


def open_gnuradio(path: Path, options: Options) -> Capture:
    detached = Path(f"{path}.hdr")
    with damage_reported(path, "GNU Radio"):
        segments = list(_segments(path, detached if detached.is_file() else path))
        first, rate = segments[0][0], float(segments[0][0]["rx_rate"])
        if len({tuple(header[key] for key in ("type", "cplx", "size", "rx_rate")) for header, _, _ in segments}) > 1:
            raise InputError(f"{path}: its sample rate or type changes part of the way through; record it again")
        datatype = sigmf_datatype("rc"[bool(first["cplx"])] + _TYPES[first["type"]])
        width, extra = divmod(first["size"], datatype.sample_bytes)
        if extra or width < 1 or not 0 < rate < np.inf:
            raise ValueError("its item size or rate makes no sense")
        capture = BinaryCapture("GNU Radio", path, datatype, width)
        capture.sample_rate, capture.is_flat = rate, width == 1
        frequencies = [float(header["rx_freq"]) for header, _, _ in segments if header.get("rx_freq")]
        capture.centre_frequency = next(filter(np.isfinite, frequencies), None)
        spans: list[Span] = []
        row, (seconds, fraction) = 0, first["rx_time"]
        for header, offset, size in segments:
            # A segment that some other tag began repeats an old time, so only a time that runs ahead tells anything.
            stated = round((header["rx_time"][0] - seconds + header["rx_time"][1] - fraction) * rate)
            if options.time_column != "none":
                if stated - row > MAX_LOST_ROWS:
                    raise InputError(f"{path}: rx_time skips over {MAX_LOST_ROWS} samples; pass --time-column none")
                row = max(row, stated)
            spans.append(Span(row, row := row + capture.whole_rows(size, False), offset))
    capture.place(spans)
    capture.warn_of_gaps("rx_time")
    if len(set(frequencies)) > 1:
        warn(f"{path}: rx_freq changes between its segments, which are read as one stream")
    return capture

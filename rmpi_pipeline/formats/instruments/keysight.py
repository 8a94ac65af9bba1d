"""The `.bin` waveforms of Keysight and Agilent scopes, whose layout Rigol's share.

A file header is followed by waveforms. Each has a header and then buffers, each with a header of its own.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.derived import choose_segment
from rmpi_pipeline.formats.instruments.traces import as_channels, labelled, not_samples, stored_trace, text_of
from rmpi_pipeline.formats.rates import rate_of_interval

# header size, type, buffers, points; x increment; x and y units; label
_WAVEFORM = struct.Struct("<4I16xd8x2I56x16s")
_ANALOG_TYPES, _ENVELOPE = (0, 1, 3), 2
_FLOAT_BUFFERS = (0, 1, 2, 3)
_UNITS, _SECONDS = {1: "V", 4: "A"}, (0, 2)


def _traces(file: BinaryIO, path: Path) -> Iterator[Capture]:
    """The analog waveforms. Logic channels, histograms and spectra are passed over."""
    cookie = file.read(4)
    size_code, maker = "Q" if cookie.endswith(b"03") else "I", "Keysight" if cookie.startswith(b"AG") else "Rigol"
    _, count = _unpack(file, f"<{size_code}I")
    for index in range(count):
        start = file.tell()
        size, kind, buffers, points, interval, x_unit, y_unit, label = _unpack(file, _WAVEFORM.format)
        if size < _WAVEFORM.size or buffers > 2:
            raise ValueError("a waveform's header makes no sense")
        name = text_of(label) or str(index + 1)
        if kind == _ENVELOPE and buffers > 1:
            raise not_samples(path, "the minima and maxima of peak detection")
        file.seek(start + size)
        for _ in range(buffers):
            start = file.tell()
            size, content, point_bytes, length = _unpack(file, f"<IHH{size_code}")
            file.seek(start + max(size, 12) + length)
            is_analog = kind in (*_ANALOG_TYPES, _ENVELOPE) and content in _FLOAT_BUFFERS and point_bytes == 4
            if is_analog and x_unit in _SECONDS and not name.upper().startswith("LA"):
                if length != 4 * points:
                    raise ValueError(f"{name} counts {points} points in {length} bytes")
                trace = stored_trace(f"{maker} waveform", path, np.dtype("<f4"), start + size, points)
                # Rigol keeps the interval in single precision.
                rate = rate_of_interval(interval, 7 if float(np.float32(interval)) == interval else 12)
                yield labelled(trace, f"CH{name}" if name.isdecimal() else name, _UNITS.get(y_unit, ""), rate)
    if maker == "Rigol" and len(file.read(1024)) == 1024:
        raise InputError(f"{path}: is longer than its header says, as some MSO5000 firmware saves it; save it as CSV")


def _unpack(file: BinaryIO, layout: str) -> tuple:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def open_keysight(path: Path, options: Options) -> Capture:
    segments: dict[str, list[Capture]] = {}  # Segmented memory repeats each channel's label.
    with damage_reported(path, "Keysight or Rigol waveform"), path.open("rb") as file, np.errstate(all="ignore"):
        for trace in _traces(file, path):
            segments.setdefault("".join(trace.names or ()), []).append(trace)
    if not segments:
        raise not_samples(path, "only logic channels, histograms or spectra")
    count = min(map(len, segments.values()))
    index = choose_segment(path, count, options.segment)
    capture = as_channels([traces[index] for traces in segments.values()], options)
    capture.segment = options.segment
    return capture

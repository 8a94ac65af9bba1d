"""Tektronix's `.wfm` files, versions 1 to 3: one channel, analog or I/Q, in one frame or in FastFrame's many."""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.derived import choose_segment
from rmpi_pipeline.formats.instruments.traces import labelled, not_samples, stored_trace, text_of
from rmpi_pipeline.formats.rates import rate_of_interval
from rmpi_pipeline.formats.scaling import Scaled

# By version: the offsets of the vertical dimension, of the horizontal one, and of the curve's own offsets.
_PLACES = {b"1": (166, 478, 804), b"2": (168, 480, 806), b"3": (168, 488, 822)}
_CURVE_BUFFER, _LABEL, _EXTRA_FRAMES, _DATA_TYPE = 16, 40, 72, 122
_CODES = ("i2", "i4", "u4", "u8", "f4", "f8", None, "u1", "i1")
_VECTOR = 2
_TRAILER_BYTES = 2**16


def open_tektronix(path: Path, options: Options) -> Capture:
    with damage_reported(path, "Tektronix waveform"), path.open("rb") as file:
        head = file.read(1024)
        file.seek(max(0, path.stat().st_size - _TRAILER_BYTES))
        trailer = b"".join(file.read().rpartition(b"tekmeta!")[1:])
        trailer = trailer if trailer.startswith(b"tekmeta!") else b""
        order, (vertical, horizontal, curve) = "<" if head[0] == 0x0F else ">", _PLACES[head[9:10]]

        def field(layout: str, offset: int) -> Any:
            return struct.unpack_from(order + layout, head, offset)

        scale, offset, unit, code, is_envelope = field("2d4x20s32x2I", vertical)
        interval, time_unit = field("d12x20s", horizontal)
        first, last, _, frame_bytes = field("4I", curve)
        is_iq = b"IQ_" in trailer
        if field("i", _DATA_TYPE)[0] != _VECTOR or (is_envelope and not is_iq) or text_of(time_unit).lower() == "hz":
            raise not_samples(path, "logic levels, an envelope or a spectrum")
        frame = choose_segment(path, field("I", _EXTRA_FRAMES)[0] + 1, options.segment)
        stored, start = np.dtype(f"{order}{_CODES[code]}"), field("I", _CURVE_BUFFER)[0] + frame * frame_bytes + first
    codes = stored_trace("Tektronix waveform", path, stored, start, (last - first) // stored.itemsize, is_iq)
    capture = Scaled(codes, scale, offset)
    if is_iq:
        capture.centre_frequency = _number(trailer, b"IQ_centerFrequency", order)
    in_name = re.search(r"(?i)(?<![a-z])ch\d", path.stem)
    name = text_of(field("32s", _LABEL)[0]) or (in_name[0].upper() if in_name else "CH1")
    return labelled(capture, name, text_of(unit), rate_of_interval(interval), options.segment)


def _number(trailer: bytes, key: bytes, order: str) -> float | None:
    """A positive double among the key-value pairs that follow the samples."""
    found = re.search(key + rb"\x03(.{8})", trailer, re.DOTALL)
    value = struct.unpack(order + "d", found[1])[0] if found else 0.0
    return value if 0 < value < 1e18 else None

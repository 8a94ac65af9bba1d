"""LeCroy's `.trc` files: a WAVEDESC block, optional text and trigger times, and one channel's codes."""

import struct
from pathlib import Path

import numpy as np

from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.derived import choose_segment
from rmpi_pipeline.formats.instruments.traces import labelled, not_samples, stored_trace, text_of
from rmpi_pipeline.formats.rates import rate_of_interval
from rmpi_pipeline.formats.scaling import Scaled

# Each field's offset in the templates LECROY_1_0 and LECROY_2_x, and its type.
_FIELDS = {
    "is_16_bit": (32, 32, "h"),
    "second_array_bytes": (52, 64, "i"),
    "label": (76, 96, "16s"),
    "points": (92, 116, "i"),
    "first_valid": (100, 124, "i"),
    "last_valid": (104, 128, "i"),
    "sparsing": (None, 136, "i"),
    "segments": (108, 144, "i"),
    "gain": (120, 156, "f"),
    "offset": (124, 160, "f"),
    "interval": (134, 176, "f"),
    "unit": (154, 196, "48s"),
    "time_unit": (202, 244, "48s"),
    "source": (None, 344, "h"),
}
_BLOCK_SIZES = 36  # where the lengths of the blocks before the samples start


def open_lecroy(path: Path, options: Options) -> Capture:
    with damage_reported(path, "LeCroy"), path.open("rb") as file:
        head = file.read(512)
        start = head.index(b"WAVEDESC")
        head, is_old = head[start:], head.startswith(b"LECROY_1", start + 16)
        order = "<" if head[34] else ">"
        header = {
            name: struct.unpack_from(order + code, head, offset)[0]
            for name, (old, new, code) in _FIELDS.items()
            if (offset := old if is_old else new)
        }
        start += sum(struct.unpack_from(f"{order}{3 if is_old else 6}i", head, _BLOCK_SIZES))
    if header["second_array_bytes"] or text_of(header["time_unit"]).lower() not in ("s", ""):
        raise not_samples(path, "extrema or a spectrum")
    count, stored = max(1, header["segments"]), np.dtype(order + ("i2" if header["is_16_bit"] else "i1"))
    points = header["points"] // count
    first = choose_segment(path, count, options.segment) * points
    if count == 1 and 0 <= header["first_valid"] < header["last_valid"] < points:
        first, points = header["first_valid"], header["last_valid"] + 1 - header["first_valid"]
    codes = stored_trace("LeCroy trace", path, stored, start + first * stored.itemsize, points)
    source = header.get("source", -1)
    name = text_of(header["label"]) or (f"C{source + 1}" if 0 <= source < 8 else "trace")
    rate = rate_of_interval(header["interval"] * max(1, header.get("sparsing", 1)), 7)
    return labelled(
        Scaled(codes, header["gain"], -header["offset"]), name, text_of(header["unit"]), rate, options.segment
    )

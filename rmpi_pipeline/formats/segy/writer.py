"""File headers for SEG-Y that we write."""

import struct

import numpy as np

from rmpi_pipeline.formats.segy.file import Layout
from rmpi_pipeline.formats.segy.headers import Key
from rmpi_pipeline.formats.segy.reader import FILE_HEADER_BYTES, TEXT_BYTES, is_revision_2

_FOLD, _FORMAT_CODE, _TRACES = Key("fold", 3213, 2), Key("format", 3225, 2), Key("traces", 3513, 8, "u")


def is_whole(microseconds: float) -> bool:
    return abs(microseconds - round(microseconds)) <= 1e-9 * microseconds


def new_file_header(layout: Layout, microseconds: float) -> bytes:
    """Big-endian, with an EBCDIC text header. Revision 1, or 2 for an interval that revision 1 would round."""
    lines = {
        1: "WRITTEN BY RMPI-PIPELINE",
        2: f"{layout.samples} SAMPLES PER TRACE, {microseconds:.9g} MICROSECONDS APART",
        3: "CDP IN BYTES 21-24; INLINE AND CROSSLINE, IF ANY, IN 189-192 AND 193-196",
        39: "SEG Y REV1" if is_whole(microseconds) else "SEG-Y_REV2.0",
        40: "END TEXTUAL HEADER",
    }
    text = "".join(f"C{number:2} {lines.get(number, '')}".ljust(80) for number in range(1, 41))
    head = bytearray(text.encode("cp037") + bytes(FILE_HEADER_BYTES - TEXT_BYTES))
    fields = {3217: round(microseconds), 3221: layout.samples, 3225: layout.code, 3501: 0x100, 3503: 1}
    if not is_whole(microseconds):
        fields[3501] = 0x200
        struct.pack_into(">d", head, 3272, microseconds)
        struct.pack_into(">I", head, 3296, 0x01020304)
    for byte, value in fields.items():
        struct.pack_into(">H", head, byte - 1, value)
    return bytes(head)


def updated(head: bytes, layout: Layout, traces: int, old_fold: int, new_fold: int) -> bytes:
    """The header with the layout's format code, and its counts of traces brought up to date where it gave them."""
    row = np.frombuffer(head, np.uint8)[None].copy()
    _FORMAT_CODE.put(row, layout.order, layout.code)
    if is_revision_2(head) and any(head[3512:3520]):
        _TRACES.put(row, layout.order, traces)
    if _FOLD.get(row, layout.order)[0] == old_fold > 1 and new_fold < 2**15:
        _FOLD.put(row, layout.order, new_fold)
    return row.tobytes()

"""File headers for SEG-Y that we write."""

import struct

from rmpi_pipeline.formats.segy.reader import FILE_HEADER_BYTES, TEXT_BYTES, Layout, is_revision_2


def new_file_header(layout: Layout, microseconds: int) -> bytes:
    """Revision 1, big-endian, with an EBCDIC text header."""
    lines = {
        1: "WRITTEN BY RMPI-PIPELINE",
        2: f"{layout.samples} SAMPLES A TRACE, {microseconds} MICROSECONDS APART",
        3: "CDP IN BYTES 21-24; INLINE AND CROSSLINE, IF ANY, IN 189-192 AND 193-196",
        39: "SEG Y REV1",
        40: "END TEXTUAL HEADER",
    }
    text = "".join(f"C{number:2} {lines.get(number, '')}".ljust(80) for number in range(1, 41))
    head = bytearray(text.encode("cp037") + bytes(FILE_HEADER_BYTES - TEXT_BYTES))
    for byte, value in {3217: microseconds, 3221: layout.samples, 3225: layout.code, 3501: 0x100, 3503: 1}.items():
        struct.pack_into(">H", head, byte - 1, value)
    return bytes(head)


def recounted(head: bytes, layout: Layout, traces: int, old_fold: int, new_fold: int) -> bytes:
    """The header with its counts of traces brought up to date, where it gave them."""
    changed = bytearray(head)
    if is_revision_2(head) and any(head[3512:3520]):
        changed[3512:3520] = traces.to_bytes(8, layout.order)
    if int.from_bytes(head[3212:3214], layout.order) == old_fold > 1 and new_fold < 2**15:
        changed[3212:3214] = new_fold.to_bytes(2, layout.order)
    return bytes(changed)

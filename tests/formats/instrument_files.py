"""Instruments' files, written from their makers' descriptions. Each function returns the file's bytes."""

import struct

import numpy as np


def keysight(traces, rate, cookie=b"AG10", kind=1):
    """`traces` are (label, volts) or (label, logic bytes)."""
    wide, body = "Q" if cookie.endswith(b"03") else "I", b""
    for label, values in traces:
        is_logic = values.dtype == np.uint8
        data, buffers = values.astype("u1" if is_logic else "<f4").tobytes(), 1 + (kind == 2)
        body += struct.pack("<5If3d2I", 140, kind, buffers, len(values), 1, 1, 0, 1 / rate, 0, 2, 1)
        body += bytes(56) + struct.pack("<16sdI", label.encode(), 0, 0)
        sizes = (6, 1) if is_logic else (1, 4)
        body += (struct.pack(f"<IHH{wide}", 8 + struct.calcsize(wide), *sizes, len(data)) + data) * buffers
    return cookie + struct.pack(f"<{wide}I", 8 + struct.calcsize(wide) + len(body), len(traces)) + body


def lecroy(codes, gain, offset, rate, order="<", segments=1):
    head, data = bytearray(346), codes.astype(codes.dtype.newbyteorder(order)).tobytes()
    times = bytes(16 * segments * (segments > 1))
    struct.pack_into("16s16s", head, 0, b"WAVEDESC", b"LECROY_2_3")
    struct.pack_into(order + "2h7i", head, 32, codes.itemsize - 1, order == "<", 346, 4, 0, len(times), 0, 0, len(data))
    struct.pack_into(order + "8i", head, 116, len(codes), 0, 0, len(codes) - 1, 0, 1, 0, segments)
    struct.pack_into(order + "2f", head, 156, gain, offset)
    struct.pack_into(order + "f16x48s48s", head, 176, 1 / rate, b"V", b"S")
    struct.pack_into(order + "h", head, 344, 2)
    return b"#9000000000" + head + b"note" + times + data


def isf(codes, scale, zero_code, offset, rate, name="Ch2", more="BN_F RI;BYT_O MSB;PT_F Y"):
    data = codes.tobytes()
    settings = f'BYT_N {codes.itemsize};{more};WFI "{name}, DC coupling; #1";XUN "s";XIN {1 / rate};YUN "V"'
    curve = f":CURV #{len(str(len(data)))}{len(data)}"
    return f":WFMP:NR_P {len(codes)};:WFMP:{settings};YMU {scale};YOF {zero_code};YZE {offset};{curve}".encode() + data


def tektronix(frames, scale, offset, rate, version=3, order="<"):
    """Each frame of int16 codes has 16 more before and after it, which the scope uses to interpolate."""
    vertical, horizontal, curve, size = {1: (166, 478, 804, 820), 2: (168, 480, 806, 822), 3: (168, 488, 822, 838)}[
        version
    ]
    head, length = bytearray(size + 54 * (len(frames) - 1)), 2 * len(frames[0])
    head[:10] = (b"\x0f\x0f" if order == "<" else b"\xf0\xf0") + b":WFM#00%d" % version
    struct.pack_into(order + "BI", head, 15, 2, len(head))
    struct.pack_into(order + "I", head, 72, len(frames) - 1)
    struct.pack_into(order + "i16xI", head, 122, 2, 1)
    struct.pack_into(order + "2d4x20s", head, vertical, scale, offset, b"V")
    struct.pack_into(order + "d12x20s", head, horizontal, 1 / rate, b"s")
    struct.pack_into(order + "4I", head, curve, 32, 32 + length, 64 + length, 64 + length)
    return head + b"".join(np.pad(frame, 16, constant_values=99).astype(order + "i2").tobytes() for frame in frames)


def rigol_ds1000e(codes, microvolts_per_division, rate):
    head = bytearray(276)
    head[:2] = b"\xa5\xa5"
    struct.pack_into("<I", head, 28, len(codes))
    struct.pack_into("<i4xfxB2xi", head, 36, microvolts_per_division, 1, True, microvolts_per_division)
    struct.pack_into("<f", head, 100, rate)
    return head + codes.tobytes()


def gnuradio_header(rate, seconds, size, item_bytes=8, **tags):
    def entry(key, value):
        return b"\x09\x07\x02" + struct.pack(">H", len(key)) + key.encode() + value

    def double(value):
        return struct.pack(">Bd", 4, value)

    extra = b"".join(entry(key, double(value)) for key, value in tags.items()) + b"\x06"
    fixed = {
        "strt": struct.pack(">BQ", 11, 149 + len(extra)),
        "bytes": struct.pack(">BQ", 11, size),
        "rx_rate": double(rate),
        "rx_time": struct.pack(">BIBQ", 12, 2, 11, 1_700_000_000) + double(seconds),
        "cplx": b"\0",
        "type": struct.pack(">Bi", 3, 5),
        "size": struct.pack(">Bi", 3, item_bytes),
        "version": struct.pack(">Bi", 3, 0),
    }
    return b"".join(entry(*pair) for pair in fixed.items()) + b"\x06" + extra

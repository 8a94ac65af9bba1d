"""The sample formats of SEG-Y, to and from rows of bytes."""

from typing import Literal

import numpy as np

Order = Literal["big", "little", "pair-swapped"]  # the last is big-endian with each two bytes exchanged

IBM, IEEE_SINGLE, IEEE_DOUBLE = 1, 5, 6
# By format code: NumPy's letter for the kind, and the bytes of a sample.
FORMATS = {
    IBM: ("f", 4),
    2: ("i", 4),
    3: ("i", 2),
    IEEE_SINGLE: ("f", 4),
    IEEE_DOUBLE: ("f", 8),
    7: ("i", 3),
    8: ("i", 1),
    9: ("i", 8),
    10: ("u", 4),
    11: ("u", 2),
    12: ("u", 8),
    15: ("u", 3),
    16: ("u", 1),
}


def format_name(code: int) -> str:
    kind, size = FORMATS[code]
    return "IBM float" if code == IBM else {"f": "IEEE float", "i": "int", "u": "uint"}[kind] + str(8 * size)


FORMAT_CODES = {
    "ibm" if code == IBM else {"f": "float", "i": "int", "u": "uint"}[kind] + str(8 * size): code
    for code, (kind, size) in FORMATS.items()
} | {"ieee": IEEE_SINGLE}


def _stored_dtype(kind: str, size: int, order: Order) -> np.dtype:
    return np.dtype(f"{'<' if order == 'little' else '>'}{kind}{size}")


def unpack(rows: np.ndarray, kind: str, size: int, order: Order) -> np.ndarray:
    """Bytes (..., n * size) to numbers (..., n)."""
    rows = np.ascontiguousarray(rows)
    if order == "pair-swapped" and size > 1:
        rows = rows.view(np.uint16).byteswap()
    return rows.view(_stored_dtype(kind, size, order))


def pack(values: np.ndarray, kind: str, size: int, order: Order) -> np.ndarray:
    """The inverse of `unpack`."""
    stored = np.ascontiguousarray(values, _stored_dtype(kind, size, order))
    return (stored.view(np.uint16).byteswap() if order == "pair-swapped" and size > 1 else stored).view(np.uint8)


def decoded_dtype(code: int) -> np.dtype:
    kind, size = FORMATS[code]
    return np.dtype(np.float32 if size <= (4 if kind == "f" else 3) else np.float64)


def decode(rows: np.ndarray, code: int, order: Order) -> np.ndarray:
    """Bytes (traces, samples * size) to floats (traces, samples). Integers keep their values."""
    kind, size = FORMATS[code]
    with np.errstate(all="ignore"):
        if code == IBM:
            return _from_ibm(unpack(rows, "u", 4, order).astype(np.uint32))
        if size == 3:
            wide = np.zeros((len(rows), rows.shape[1] // 3, 4), np.uint8)
            wide[..., slice(0, 3) if order == "big" else slice(1, 4)] = rows.reshape(*wide.shape[:2], 3)
            return (unpack(wide, kind, 4, order)[..., 0] >> 8).astype(np.float32)
        return unpack(rows, kind, size, order).astype(decoded_dtype(code))


def encode(values: np.ndarray, code: int, order: Order) -> np.ndarray:
    """The inverse of `decode`. Integers are rounded to the nearest and held within their range."""
    kind, size = FORMATS[code]
    if code == IBM:
        kind, values = "u", _to_ibm(values)
    elif kind != "f":
        top = 2.0 ** (8 * size - (kind == "i"))
        values = np.clip(np.rint(values.astype(np.float64)), -top * (kind == "i"), np.floor(np.nextafter(top, 0)))
    if size != 3:
        return pack(values, kind, size, order)
    wide = pack(values[..., None], kind, 4, order)
    return wide[..., slice(1, 4) if order == "big" else slice(0, 3)].reshape(len(values), 3 * values.shape[1])


def _from_ibm(words: np.ndarray) -> np.ndarray:
    """sign * fraction / 2^24 * 16^(exponent - 64), which also holds where the fraction is not normalised."""
    exponents = ((words >> 24) & 0x7F).astype(np.int32)
    values = np.ldexp((words & 0xFFFFFF).astype(np.float32), 4 * exponents - 280)
    return (values.view(np.uint32) | (words & 0x80000000)).view(np.float32)


def _to_ibm(values: np.ndarray) -> np.ndarray:
    size = np.abs(values.astype(np.float64))
    exponents = np.clip(-(-np.frexp(size)[1] // 4), -64, 63)
    fractions = np.minimum(np.rint(np.ldexp(size, 24 - 4 * exponents)), 0xFFFFFF).astype(np.uint32)
    words = (np.signbit(values).astype(np.uint32) << 31) | ((exponents + 64).astype(np.uint32) << 24) | fractions
    return np.where(fractions == 0, 0, words)

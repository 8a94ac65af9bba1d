"""The one place that turns bytes into text: byte-order marks, UTF-16 and UTF-32, and legacy code pages."""

import codecs
import contextlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from rmpi_pipeline.errors import InputError

Parsed = TypeVar("Parsed")

# In Shift-JIS, Big5 and GBK the second byte of a character can be that of a backslash.
_DOUBLE_BYTE_PAGES = ("cp932", "gb18030", "cp950")
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The codec for a file that starts with these bytes, which may end in the middle of a character.

    Code pages cannot be told apart, and all are read as Windows-1252. They agree on digits and
    separators, so only headings and comments can come out wrong. Decode with errors="replace".
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside every ASCII character.
    sample = head[:4096].rstrip(b"\0")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_text(data: bytes, source: object, encoding: str | None = None) -> str:
    """The text of a whole file, with plain newlines and without marks or end-of-file padding."""
    text = data.decode(encoding or detect_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{source}: holds binary data where text was expected; check that it is the right file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def parse_text(parse: Callable[[str], Parsed], data: bytes, source: object) -> Parsed:
    """Parses a syntax with backslash escapes. A file in a code page that fails to parse is tried as an Asian one."""
    text = decode_text(data, source)
    try:
        return parse(text)
    except ValueError:
        if detect_encoding(data) == "cp1252" and re.search(rb"[\x81-\xfe]\\", data):
            for encoding in _DOUBLE_BYTE_PAGES:
                with contextlib.suppress(ValueError):
                    data.decode(encoding)
                    return parse(decode_text(data, source, encoding))
        raise


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    return decode_text(read_bytes(path, max_bytes), path)


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    """Refuses a larger file than `max_bytes`."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes; check that it is the right file")
    return data

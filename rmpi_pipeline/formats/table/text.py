"""A text file as pieces of whole lines, each of which can be read again by its offset."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.limits import MAX_HEADER_BYTES
from rmpi_pipeline.formats.loaded import Loaded
from rmpi_pipeline.textfiles import detect_encoding

PIECE_BYTES = 2**18
HEAD_PIECES = 4  # in which the numbers must start


class Piece(NamedTuple):
    offset: int
    size: int
    first_line: int  # counted from 1


class TextFile:
    """The text is the file's own, or else `made` from it."""

    def __init__(self, path: Path, made: Loaded | None = None) -> None:
        self.path, self.made = path, made
        with self.open() as file:
            head = file.read(PIECE_BYTES)
            self.size = file.seek(0, io.SEEK_END)
        self.encoding = detect_encoding(head).removesuffix("-sig")
        if self.encoding in ("utf-16", "utf-32"):  # Only the first piece has the mark that gives the byte order.
            self.encoding += "-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be"

    def open(self) -> BinaryIO:
        return io.BytesIO(self.made.value) if self.made else self.path.open("rb")

    def pieces(self, growth: int = 1) -> Iterator[tuple[int, bytes]]:
        """Each piece's offset and bytes. Those after the head are `growth` times as long."""
        offset = 0
        with self.open() as file:
            while offset < self.size:
                wanted = PIECE_BYTES * (growth if offset >= HEAD_PIECES * PIECE_BYTES else 1)
                file.seek(offset)
                data = file.read(wanted)
                while not (size := self._end_of_lines(data) if len(data) == wanted else len(data)):
                    if not data:
                        return
                    if len(data) > MAX_HEADER_BYTES:
                        raise InputError(
                            f"{self.path}: a line is over {MAX_HEADER_BYTES >> 20} MiB long; "
                            "save one row of measurements per line, or pass --channels-in rows"
                        )
                    data, wanted = data + file.read(PIECE_BYTES), wanted + PIECE_BYTES
                yield offset, data[:size]
                offset += size

    def read(self, piece: Piece) -> bytes:
        with self.open() as file:
            file.seek(piece.offset)
            return file.read(piece.size)

    def _end_of_lines(self, data: bytes) -> int:
        for ending in ("\n".encode(self.encoding), "\r".encode(self.encoding)):
            position = data.rfind(ending)
            while position > 0 and position % len(ending):
                position = data.rfind(ending, 0, position + len(ending) - 1)
            if position >= 0:
                return position + len(ending)
        return 0

    def split(self, data: bytes) -> list[str]:
        text = data.decode(self.encoding, "replace").lstrip("\ufeff").rstrip("\0\x1a")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.removesuffix("\n").split("\n")

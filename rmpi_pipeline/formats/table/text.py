"""A text file as pieces of whole lines, each of which can be read again by its offset."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.limits import MAX_HEADER_BYTES
from rmpi_pipeline.textfiles import detect_encoding

_PIECE_BYTES = 2**18


class Piece(NamedTuple):
    offset: int
    size: int
    first_line: int  # counted from 1


class TextFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            head = file.read(_PIECE_BYTES)
        self.encoding = detect_encoding(head).removesuffix("-sig")
        if self.encoding in ("utf-16", "utf-32"):  # Only the first piece has the mark that gives the byte order.
            self.encoding += "-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be"

    def pieces(self) -> Iterator[tuple[Piece, list[str]]]:
        offset, line, data = 0, 1, b""
        with self.path.open("rb") as file:
            while data := data + (fresh := file.read(_PIECE_BYTES)):
                size = self._end_of_lines(data) if len(fresh) == _PIECE_BYTES else len(data)
                if size:
                    lines = self._split(data[:size])
                    yield Piece(offset, size, line), lines
                    offset, line, data = offset + size, line + len(lines), data[size:]
                elif len(data) > MAX_HEADER_BYTES:
                    raise InputError(
                        f"{self.path}: line {line} is over {MAX_HEADER_BYTES >> 20} MiB long; "
                        "save one row of measurements a line"
                    )

    def lines(self, piece: Piece) -> list[str]:
        with self.path.open("rb") as file:
            file.seek(piece.offset)
            return self._split(file.read(piece.size))

    def _end_of_lines(self, data: bytes) -> int:
        for ending in ("\n".encode(self.encoding), "\r".encode(self.encoding)):
            position = data.rfind(ending)
            while position > 0 and position % len(ending):
                position = data.rfind(ending, 0, position + len(ending) - 1)
            if position >= 0:
                return position + len(ending)
        return 0

    def _split(self, data: bytes) -> list[str]:
        text = data.decode(self.encoding, "replace").lstrip("\ufeff").rstrip("\0\x1a")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.removesuffix("\n").split("\n")

"""The chunks of a WAV file, for what libsndfile does not tell: where the samples end, and a radio's frequency."""

import re
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

from rmpi_pipeline.formats.limits import MAX_MEMBERS

_HEADER_BYTES = 8
_SIZE_IS_ELSEWHERE = 2**32 - 1  # in an RF64 file's ds64 chunk


class Chunk(NamedTuple):
    offset: int  # of its content
    size: int


class Chunks(NamedTuple):
    named: dict[bytes, Chunk]
    uncounted_bytes: int  # that follow the data chunk, and are not a chunk or a tag themselves


def read_chunks(path: Path) -> Chunks:
    """There are none in a file that is not RIFF, RIFX or RF64."""
    named: dict[bytes, Chunk] = {}
    end, position, last = path.stat().st_size, 12, b""
    with path.open("rb") as file:
        order = {b"RIFF": "<", b"RF64": "<", b"RIFX": ">"}.get(file.read(4))
        while order and position + _HEADER_BYTES <= end and len(named) < MAX_MEMBERS:
            file.seek(position)
            name, size = struct.unpack(order + "4sI", file.read(_HEADER_BYTES))
            if name == b"data" and size == _SIZE_IS_ELSEWHERE and b"ds64" in named:
                size = int.from_bytes(_content(file, named[b"ds64"])[8:16], "little")
            if not _is_name(name) or (last == b"data" and position + size > end):
                break
            named.setdefault(last := name, Chunk(position + _HEADER_BYTES, size))
            position += _HEADER_BYTES + size + size % 2
        if last != b"data":
            return Chunks(named, 0)
        file.seek(sum(named[last]))
        tail = file.read(2**16)
    # Some writers append an ID3 tag or zeros, or leave out the byte that pads an odd size.
    is_other = tail.lstrip(b"\0").startswith((b"ID3", b"TAG", b"LIST", b"id3 ")) or not tail.strip(b"\0")
    return Chunks(named, 0 if is_other else end - sum(named[last]))


def _is_name(name: bytes) -> bool:
    return re.fullmatch(rb"[ -~]{4}", name) is not None


def _content(file: BinaryIO, chunk: Chunk) -> bytes:
    file.seek(chunk.offset)
    return file.read(min(chunk.size, 2**16))


def radio_frequency(path: Path, auxi: Chunk) -> float | None:
    """SpectraVue, HDSDR and SDRuno store it after two 16-byte times. SDR Console writes XML, often as UTF-16."""
    with path.open("rb") as file:
        content = _content(file, auxi)
    if b"<?xml" in (text := content.replace(b"\0", b"")):
        found = re.search(rb'RadioCenterFreq="(\d{1,15}(\.\d+)?)"', text)
        return float(found[1]) if found else None
    return float(int.from_bytes(content[32:36], "little")) or None


def clear_timestamp(path: Path) -> None:
    """libsndfile dates the PEAK chunk of a float file, which would make equal signals into different files."""
    if peak := read_chunks(path).named.get(b"PEAK"):
        with path.open("r+b") as file:
            file.seek(peak.offset + 4)
            file.write(bytes(4))

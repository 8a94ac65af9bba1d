"""The members of a zip or tar file, read in place. Nothing is extracted, so no member's name reaches the disk."""

import tarfile
import zipfile
from pathlib import Path
from typing import NamedTuple

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import damage_reported
from rmpi_pipeline.formats.containers import check_member_count
from rmpi_pipeline.formats.loaded import Loaded, check_loadable

_UNPACK = "unpack it first, or save it uncompressed"
_ZIP_HEADER_BYTES = 30  # It ends with the lengths of the name and the extra field that follow it.


class Member(NamedTuple):
    """`size` bytes from `offset`, in the archive itself or else in `unpacked`."""

    size: int
    offset: int
    unpacked: Loaded | None = None

    def read(self, path: Path) -> bytes:
        if self.unpacked:
            return self.unpacked.value
        with path.open("rb") as file:
            file.seek(self.offset)
            return file.read(self.size)


def list_members(path: Path, kind: str) -> dict[str, Member]:
    """The regular files in an archive. Links are left out."""
    with damage_reported(path, kind):
        with path.open("rb") as file:
            is_zip = file.read(4) == b"PK\x03\x04"
        members = _zip_members(path) if is_zip else _tar_members(path)
    size = path.stat().st_size
    if any(not member.unpacked and member.offset + member.size > size for member in members.values()):
        raise InputError(f"{path}: is cut short; copy it again")
    return members


def _zip_members(path: Path) -> dict[str, Member]:
    members = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        check_member_count(path, len(archive.infolist()))
        for item in archive.infolist():
            archive.open(item).close()  # It checks the member's own header, and refuses encryption.
            if item.compress_type == zipfile.ZIP_STORED:
                file.seek(item.header_offset + _ZIP_HEADER_BYTES - 4)
                lengths = sum(int.from_bytes(file.read(2), "little") for _ in range(2))
                members[item.filename] = Member(item.file_size, file.tell() + lengths)
            else:
                members[item.filename] = Member(item.file_size, 0, Loaded(_unzip, path, item.filename))
    return members


def _unzip(path: Path, name: str) -> bytes:
    with damage_reported(path, "zip"), zipfile.ZipFile(path) as archive, archive.open(name) as file:
        size = archive.getinfo(name).file_size
        check_loadable(path, size, _UNPACK)
        return file.read(size)


def _tar_members(path: Path) -> dict[str, Member]:
    members = {}
    with path.open("rb") as file, tarfile.open(fileobj=file) as archive:
        is_compressed = archive.fileobj is not file
        for count, item in enumerate(archive, 1):
            check_member_count(path, count)
            if is_compressed:
                check_loadable(path, item.offset_data + item.size, _UNPACK)
            if item.isreg() and not item.issparse():
                unpacked = Loaded(_untar, path, item.name) if is_compressed else None
                members[item.name] = Member(item.size, 0 if unpacked else item.offset_data, unpacked)
    return members


def _untar(path: Path, name: str) -> bytes:
    with damage_reported(path, "tar"), tarfile.open(path) as archive:
        file = archive.extractfile(next(item for item in archive if item.name == name and item.isreg()))
        return file.read() if file else b""

"""MATLAB's .mat files: -v4, -v6 and -v7 here, and -v7.3 as HDF5.

SciPy's reader loads every variable whole, and a damaged file can crash the process inside it.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays.memory import stored_array
from rmpi_pipeline.formats.arrays.objects import MAX_ELEMENTS, may_hold_samples
from rmpi_pipeline.formats.arrays.variables import Variables
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.containers import check_member_count
from rmpi_pipeline.formats.datatype import float_type
from rmpi_pipeline.formats.limits import MAX_HEADER_BYTES, MAX_MEMBERS
from rmpi_pipeline.formats.loaded import Loaded, check_loadable

_HEADER_BYTES, _TAG_BYTES = 128, 8
_COMPRESSED = 15
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_V4_STORAGE = ("f8", "f4", "i4", "i2", "u2", "u1")
_CELL, _STRUCT, _OLD_OBJECT, _OBJECT, _FLOAT_CLASSES, _NUMERIC_CLASSES = 1, 2, 3, 17, (6, 7), range(6, 16)
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200


class _Matrix(NamedTuple):
    shape: tuple[int, ...]
    is_complex: bool
    is_float: bool  # MATLAB packs whole doubles into small integers, whose extremes do not mean clipping
    position: int  # of the real part, which the imaginary part follows
    v4_storage: np.dtype | None = None  # Later versions put a tag before each part.
    unpacked: Loaded | None = None


class _Elements:
    """Reads the tagged elements that -v6 and -v7 files are made of."""

    def __init__(self, file: BinaryIO, order: str) -> None:
        self.file, self.order = file, order

    def skip(self) -> tuple[int, int, int]:
        """Passes one element, and gives its type and the position and size of its content."""
        start = self.file.tell()
        kind, size = struct.unpack(self.order + "II", self.file.read(_TAG_BYTES))
        if kind >> 16:  # Up to four bytes fit inside the tag.
            return kind & 0xFFFF, start + 4, min(4, kind >> 16)
        self.file.seek(size if kind == _COMPRESSED else size + -size % 8, io.SEEK_CUR)
        return kind, start + _TAG_BYTES, size

    def content(self) -> bytes:
        _, position, size = self.skip()
        end = self.file.tell()
        self.file.seek(position)
        data = self.file.read(min(size, MAX_HEADER_BYTES))
        self.file.seek(end)
        return data

    def integers(self) -> list[int]:
        return np.frombuffer(self.content(), self.order + "u4").tolist()

    def matrices(self, label: str = "") -> Iterator[tuple[str, _Matrix | str]]:
        """The numeric arrays in the next element, named as in `s(2).field` or `c{2}`; or what it is, if unreadable."""
        _, position, size = self.skip()
        end = self.file.tell()
        self.file.seek(position)
        flags = self.integers()[0] if size else 0
        kind = flags & 0xFF
        if kind == _OBJECT:
            name, _, class_name = (_name(self.content()) for _ in range(3))
            if may_hold_samples(class_name):
                yield label + name, class_name
        elif kind in (_CELL, _STRUCT, _OLD_OBJECT) or (kind in _NUMERIC_CLASSES and not flags & _IS_LOGICAL):
            shape = tuple(self.integers())
            label += _name(self.content())
            if kind in _NUMERIC_CLASSES:
                yield label, _Matrix(shape, bool(flags & _IS_COMPLEX), kind in _FLOAT_CLASSES, self.file.tell())
            elif math.prod(shape) > MAX_ELEMENTS:
                yield label, f"{'cell' if kind == _CELL else 'struct'} array of over {MAX_ELEMENTS} elements"
            else:
                for member in self._members(kind, math.prod(shape)):
                    yield from self.matrices(label + member)
        self.file.seek(end)

    def _members(self, kind: int, count: int) -> list[str]:
        """What follows the name of a cell array, a struct or an old-style object, for each array in it."""
        if kind == _CELL:
            return [f"{{{index + 1}}}" for index in range(count)]
        if kind == _OLD_OBJECT:
            self.skip()  # its class name
        step, names = self.integers()[0], self.content()
        fields = [_name(names[start : start + step]) for start in range(0, len(names), step)][:MAX_MEMBERS]
        return [f"({index + 1})" * (count > 1) + f".{field}" for index in range(count) for field in fields]


def _name(data: bytes) -> str:
    return data[:256].partition(b"\0")[0].decode("latin-1")


def _inflate(path: Path, position: int, most: int | None = None) -> bytes:
    """The variable that is compressed at `position`, or its first `most` bytes."""
    with damage_reported(path, "MATLAB"), path.open("rb") as file:
        elements = _Elements(file, _byte_order(file))
        file.seek(position)
        _, position, size = elements.skip()
        file.seek(position)
        packed = file.read(min(size, path.stat().st_size if most is None else 2**16))
        if most is not None:
            return zlib.decompressobj().decompress(packed, most)
        _, whole = struct.unpack(elements.order + "II", zlib.decompressobj().decompress(packed, _TAG_BYTES))
        check_loadable(path, whole, "save it with -v7.3")
        inflater = zlib.decompressobj()
        data = inflater.decompress(packed, whole + 2 * _TAG_BYTES)
        if not inflater.eof:
            raise EOFError("a compressed variable is cut short")
        return data


def _byte_order(file: BinaryIO) -> str:
    file.seek(_HEADER_BYTES - 2)
    return "<" if file.read(2) == b"IM" else ">"


def _matrices(file: BinaryIO, path: Path) -> Iterator[tuple[str, _Matrix | str]]:
    elements, size = _Elements(file, _byte_order(file)), path.stat().st_size
    while (position := file.tell()) < size:
        if elements.skip()[0] != _COMPRESSED:
            file.seek(position)
            yield from elements.matrices()
            continue
        unpacked, head = Loaded(_inflate, path, position), _inflate(path, position, 1024)
        # An array's name and shape come first, but the fields of a struct are spread through it.
        kind = struct.unpack_from(elements.order + "I", head, 2 * _TAG_BYTES)[0] & 0xFF
        is_nested = kind in (_CELL, _STRUCT, _OLD_OBJECT)
        for name, matrix in _Elements(io.BytesIO(unpacked.value if is_nested else head), elements.order).matrices():
            yield name, matrix if isinstance(matrix, str) else matrix._replace(unpacked=unpacked)


def _v4_matrices(file: BinaryIO) -> Iterator[tuple[str, _Matrix]]:
    file.seek(0)
    while header := file.read(20):
        # The first number's decimal digits are the byte order, zero, the storage, and 0 for numbers.
        order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
        code, rows, columns, is_complex, name_size = struct.unpack(order + "5I", header)
        if code // 100 != (order == ">") * 10 or not 0 < name_size < 256:
            raise ValueError("it has no MATLAB header")
        storage, name = np.dtype(order + _V4_STORAGE[code // 10 % 10]), _name(file.read(name_size))
        if code % 10 == 0:
            yield name, _Matrix((rows, columns), bool(is_complex), storage.kind == "f", file.tell(), storage)
        file.seek(rows * columns * storage.itemsize * (1 + bool(is_complex)), io.SEEK_CUR)


class _ComplexParts(Capture):
    def __init__(self, real: Capture, imaginary: Capture) -> None:
        self.real, self.imaginary, self.format, self.path = real, imaginary, real.format, real.path
        self.rows, self.width, self.clip_levels = real.rows, real.width, real.clip_levels
        self.word = real.word
        self.dtype = float_type(np.result_type(real.dtype, imaginary.dtype), is_complex=True)

    def _read(self, start: int, stop: int) -> np.ndarray:
        block = self.real.read(start, stop).astype(self.dtype)
        block.imag = self.imaginary.read(start, stop)
        return block


def _open_matrix(path: Path, file: BinaryIO, matrix: _Matrix, options: Options) -> Capture:
    order = _byte_order(file)
    source = io.BytesIO(matrix.unpacked.value) if matrix.unpacked else file
    end, count, parts = source.seek(0, io.SEEK_END), math.prod(matrix.shape), []
    source.seek(matrix.position)
    for index in range(1 + matrix.is_complex):
        if (storage := matrix.v4_storage) is None:
            kind, position, size = _Elements(source, order).skip()
            storage = np.dtype(order + _STORAGE[kind])
        else:
            size = count * storage.itemsize
            position = matrix.position + index * size
        if size != count * storage.itemsize or position + size > end:
            raise InputError(f"{path}: is cut short or damaged, as an array does not fill its shape; copy it again")
        part = stored_array("MATLAB", path, matrix.shape, storage, position, options, is_fortran=True)
        part.unpacked = matrix.unpacked
        if matrix.is_float:
            part.clip_levels = part.word = None
        parts.append(part)
    return _ComplexParts(*parts) if matrix.is_complex else parts[0]


def open_matlab(path: Path, options: Options) -> Capture:
    with damage_reported(path, "MATLAB"), path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if header[-4:] in (b"\0\2IM", b"\2\0MI"):
            from rmpi_pipeline.formats.arrays.hdf5 import open_hdf5

            return open_hdf5(path, options, is_matlab=True)
        matrices: dict[str, _Matrix] = {}
        unreadable: dict[str, str] = {}
        for name, matrix in _matrices(file, path) if header[-4:] in (b"\0\1IM", b"\1\0MI") else _v4_matrices(file):
            if isinstance(matrix, str):
                unreadable[name] = f"MATLAB {matrix}"
            elif name:  # The contents of objects and function handles are saved as a nameless array.
                matrices[name] = matrix
            check_member_count(path, len(matrices))

        def open_array(name: str, options: Options) -> Capture:
            return _open_matrix(path, file, matrices[name], options)

        shapes = {name: matrix.shape for name, matrix in matrices.items()}
        return Variables(path, shapes, open_array, unreadable=unreadable).open(options)

"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

import math
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.arrays.memory import stored_array
from rmpi_pipeline.formats.arrays.times import with_time_column
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.limits import MAX_HEADER_BYTES


class Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    size: int  # bytes before the data


def read_header(file: IO[bytes], path: Path) -> Header:
    with damage_reported(path, ".npy"):
        major, _ = np.lib.format.read_magic(file)
        if major > 3:
            raise InputError(
                f"{path}: is .npy version {major}, which this release cannot read; save it with an older NumPy"
            )
        if int.from_bytes(file.read(2 if major == 1 else 4), "little") > MAX_HEADER_BYTES:
            raise InputError(f"{path}: its header is over {MAX_HEADER_BYTES >> 20} MiB; save a plain array of numbers")
        file.seek(np.lib.format.MAGIC_LEN)
        parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        header = Header(*parse(file), file.tell())
        if any(length < 0 for length in header.shape):
            raise ValueError(f"shape {header.shape}")
        return header


def open_image(format: str, path: Path, header: Header, offset: int, size: int, options: Options) -> BinaryCapture:
    """The .npy image of `size` bytes that starts at `offset` in a file."""
    array_datatype(header.dtype, path)  # The size of pickled objects says nothing.
    needed = header.size + math.prod(header.shape) * header.dtype.itemsize
    if size < needed:
        raise InputError(f"{path}: is cut short, {size} bytes of the {needed} that its shape needs; copy it again")
    return stored_array(format, path, header.shape, header.dtype, offset + header.size, options, header.is_fortran)


def _with_uncounted_rows(header: Header, file: IO[bytes], path: Path) -> Header:
    """Programs that append to a .npy file correct its shape only when they close it."""
    row_bytes = math.prod(header.shape[1:]) * header.dtype.itemsize
    end = file.seek(header.size + math.prod(header.shape) * header.dtype.itemsize)
    if not header.shape or not 0 < row_bytes <= (extra := path.stat().st_size - end) or header.dtype.hasobject:
        return header
    if header.is_fortran or extra % row_bytes or file.read(6) == np.lib.format.MAGIC_PREFIX:
        warn(f"{path}: {extra} bytes follow its array, and are left out; if they are further arrays, save them as one")
        return header
    rows = header.shape[0] + extra // row_bytes
    warn(f"{path}: is longer than its header says; reading all {rows} rows, where the header counts {header.shape[0]}")
    return header._replace(shape=(rows, *header.shape[1:]))


def open_npy(path: Path, options: Options) -> Capture:
    with path.open("rb") as file:
        header, size = read_header(file, path), path.stat().st_size
        if header.size + math.prod(header.shape) * header.dtype.itemsize < size:
            header = _with_uncounted_rows(header, file, path)
    return with_time_column(open_image(".npy", path, header, 0, size, options), options)

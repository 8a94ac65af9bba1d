"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

import math
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays import orient
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.binary import BinaryCapture, PlanarCapture
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.limits import MAX_HEADER_BYTES
from rmpi_pipeline.formats.spans import Span


class Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    size: int  # bytes before the data


def read_header(file: IO[bytes], path: Path) -> Header:
    with damage_reported(path, ".npy"):
        major, _ = np.lib.format.read_magic(file)
        if major > 3:
            raise InputError(f"{path}: is .npy version {major}, newer than we know; save it with an older NumPy")
        if int.from_bytes(file.read(2 if major == 1 else 4), "little") > MAX_HEADER_BYTES:
            raise InputError(f"{path}: its header is over {MAX_HEADER_BYTES >> 20} MiB; save a plain array of numbers")
        file.seek(np.lib.format.MAGIC_LEN)
        parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        header = Header(*parse(file), file.tell())
        if any(length < 0 for length in header.shape):
            raise ValueError(f"shape {header.shape}")
        return header


def stored_array(format: str, path: Path, header: Header, offset: int, size: int, options: Options) -> BinaryCapture:
    """The .npy image of `size` bytes that starts at `offset` in a file."""
    datatype = array_datatype(header.dtype, path)
    needed = header.size + math.prod(header.shape) * header.dtype.itemsize
    if size < needed:
        raise InputError(f"{path}: is cut short, {size} bytes of the {needed} that its shape needs; copy it again")
    rows, width, is_transposed, is_flat = orient(header.shape, options, path)
    layout = BinaryCapture if header.is_fortran == is_transposed else PlanarCapture
    capture = layout(format, path, datatype, width)
    capture.is_flat = is_flat
    capture.place([Span(0, rows, offset + header.size)])
    return capture


def open_npy(path: Path, options: Options) -> Capture:
    with path.open("rb") as file:
        return stored_array(".npy", path, read_header(file, path), 0, path.stat().st_size, options)

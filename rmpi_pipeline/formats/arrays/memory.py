"""Arrays as captures: which axis is time, and the array that is already in memory."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.binary import BinaryCapture, PlanarCapture
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.spans import Span


class Orientation(NamedTuple):
    rows: int
    width: int
    is_transposed: bool
    is_flat: bool


def orient(shape: tuple[int, ...], options: Options, source: object) -> Orientation:
    """Time runs down the first axis, unless only the other way round fits the device, or there is one row."""
    if len(shape) not in (1, 2):
        raise InputError(f"{source}: has shape {shape}; save an array (time, channel), or one run of samples")
    if len(shape) == 1:
        return Orientation(shape[0], 1, False, True)
    wanted = options.channels and options.channels * (1 + options.iq)
    if options.columns or not wanted:
        is_transposed = shape[0] == 1 and not options.columns
    else:
        is_transposed = shape[1] != wanted and shape[0] in (wanted, 1)
    rows, width = shape[::-1] if is_transposed else shape
    return Orientation(rows, width, is_transposed, False)


def stored_array(
    format: str, path: Path, shape: tuple[int, ...], stored: np.dtype, offset: int, options: Options, is_fortran: bool
) -> BinaryCapture:
    """An array whose values lie together from byte `offset`."""
    rows, width, is_transposed, is_flat = orient(shape or (1,), options, path)
    layout = BinaryCapture if is_fortran == is_transposed else PlanarCapture
    capture = layout(format, path, array_datatype(stored, path), width)
    capture.is_flat = is_flat
    capture.place([Span(0, rows, offset)])
    return capture


class ArrayCapture(Capture):
    format, path = "array", None

    def __init__(self, array: np.ndarray, options: Options) -> None:
        datatype = array_datatype(array.dtype, self.label)
        self.dtype, self.clip_levels = datatype.dtype, datatype.clip_levels
        self.rows, self.width, is_transposed, self.is_flat = orient(array.shape, options, self.label)
        self.array = (array.T if is_transposed else array).reshape(self.rows, self.width)

    def _read(self, start: int, stop: int) -> np.ndarray:
        block = self.array[start:stop].astype(self.dtype, order="C")
        return np.ma.filled(block, np.nan) if hasattr(block, "mask") else np.asarray(block)

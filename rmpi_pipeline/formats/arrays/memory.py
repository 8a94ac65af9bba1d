"""Arrays as captures: which axis is time, and the array that is already in memory."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.binary import BinaryCapture, PlanarCapture
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.spans import Span

MOST_CHANNELS = 65  # of an array in which we look for time, or that is turned round on its shape alone


class Orientation(NamedTuple):
    rows: int
    width: int
    is_transposed: bool
    is_flat: bool


def without_single_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Simulink saves (channel, 1, time). Axes of length 1 are dropped until two remain, which moves no value."""
    return shape if len(shape) <= 2 else (*(length for length in shape if length != 1), 1, 1)[: max(2, _rank(shape))]


def _rank(shape: tuple[int, ...]) -> int:
    return sum(length != 1 for length in shape)


def has_channels_in_rows(rows: int, columns: int, options: Options) -> bool:
    """Time runs down the first axis, unless there is one row or the other way round fits the device better."""
    if options.channels_in:
        return options.channels_in == "rows"
    if options.columns:
        positions = [int(last) for word in options.columns if (last := word.rpartition("-")[2][:20]).isdecimal()]
        return max(positions, default=0) <= rows <= MOST_CHANNELS and columns > 4 * rows
    if not options.channels or not rows * columns:
        return rows == 1
    wanted = options.channels * (1 + options.iq)
    if columns == wanted or rows in (wanted, 1):
        return columns != wanted
    # A time vector may make one more. If neither way fits, the nearer one makes the better message.
    return rows < columns and columns != wanted + 1 and abs(math.log(rows / wanted)) < abs(math.log(columns / wanted))


def orient(shape: tuple[int, ...], options: Options, source: object) -> Orientation:
    if len(lengths := without_single_axes(shape)) not in (1, 2):
        raise InputError(f"{source}: has shape {shape}; save an array (time, channel), or one run of samples")
    if len(lengths) == 1:
        return Orientation(lengths[0], 1, False, True)
    is_transposed = has_channels_in_rows(lengths[0], lengths[1], options)
    rows, width = lengths[::-1] if is_transposed else lengths
    return Orientation(rows, width, is_transposed, False)


def time_axis(shape: tuple[int, ...], rows: int, is_time_last: bool) -> int:
    """Which of the stored axes `orient` took for time."""
    axes = [axis for axis, length in enumerate(shape) if length == rows]
    return axes[-1 if is_time_last else 0]


def as_rows(block: np.ndarray, axis: int, dtype: np.dtype) -> np.ndarray:
    """A new array (rows, width), from a part of a stored one whose time is on `axis`."""
    with np.errstate(all="ignore"):
        return np.moveaxis(block, axis, 0).astype(dtype, order="C").reshape(block.shape[axis], -1)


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
        self.dtype, self.clip_levels, self.word = datatype.dtype, datatype.clip_levels, datatype.word
        self.rows, self.width, is_transposed, self.is_flat = orient(array.shape, options, self.label)
        array = array.reshape(without_single_axes(array.shape))
        self.array = (array.T if is_transposed else array).reshape(self.rows, self.width)

    def _read(self, start: int, stop: int) -> np.ndarray:
        block = self.array[start:stop].astype(self.dtype, order="C")
        return np.ma.filled(block, np.nan) if hasattr(block, "mask") else np.asarray(block)

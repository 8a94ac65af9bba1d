"""Arrays as captures: which axis is time, and the array that is already in memory."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.loaded import Loaded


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


class ArrayCapture(Capture):
    def __init__(
        self, array: np.ndarray | Loaded[np.ndarray], options: Options, format: str = "array", path: Path | None = None
    ) -> None:
        self.format, self.path, self._array = format, path, array
        self.datatype = array_datatype(self.array.dtype, self.label)
        self.dtype, self.clip_levels = self.datatype.dtype, self.datatype.clip_levels
        self.rows, self.width, self.is_transposed, self.is_flat = orient(self.array.shape, options, self.label)

    @property
    def array(self) -> np.ndarray:
        return self._array.value if isinstance(self._array, Loaded) else self._array

    def _read(self, start: int, stop: int) -> np.ndarray:
        array = self.array.T if self.is_transposed else self.array
        block = array[start:stop].astype(self.dtype, order="C").reshape(-1, self.width)
        return np.ma.filled(block, np.nan) if hasattr(block, "mask") else np.asarray(block)

    def _details(self) -> dict[str, Any]:
        return {"datatype": self.datatype.name}

"""The keys that make a device measure a separate picture or record in each row."""

import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.schema import MAX_BLOCK_SIZE, DeviceKeys
from rmpi_pipeline.hardware.tables import index_list

MAX_PICTURE_SIZE = 1 << 24

Lengths = Annotated[list[Annotated[int, Meta(ge=1, le=MAX_BLOCK_SIZE)]], Meta(min_length=1, max_length=3)]


class ShapedKeys(DeviceKeys, frozen=True, kw_only=True):
    shape: Lengths | None = None
    mosaic: Lengths | None = None

    def size_of_block(self, block_size: int | None, source: object) -> int | None:
        """From `shape`, which must agree with any `block_size`."""
        if self.shape is None:
            if self.mosaic is not None:
                raise InputError(f"{source}: mosaic has no meaning without shape; give the shape of one tile")
            return block_size
        size = math.prod(self.shape)
        if block_size not in (None, size):
            raise InputError(
                f"{source}: shape {self.shape} holds {size} samples, and block_size is {block_size}; make them agree"
            )
        if not 2 <= size <= MAX_BLOCK_SIZE:
            raise InputError(f"{source}: shape {self.shape} holds {size:,} samples; give 2 to {MAX_BLOCK_SIZE:,}")
        if self.mosaic is not None and len(self.mosaic) != len(self.shape):
            raise InputError(
                f"{source}: mosaic {self.mosaic} and shape {self.shape} differ in length; give a count per axis"
            )
        if size * math.prod(self.mosaic or ()) > MAX_PICTURE_SIZE:
            raise InputError(f"{source}: mosaic {self.mosaic} makes over {MAX_PICTURE_SIZE:,} samples; use fewer tiles")
        return size

    def shapes(self) -> dict[str, Any]:
        """The device's `shape` and `mosaic`."""
        return {"shape": self.shape and tuple(self.shape), "mosaic": self.mosaic and tuple(self.mosaic)}


def point_list(table: np.ndarray, size: int, shape: list[int] | None, label: str, repeats: bool) -> np.ndarray:
    """Flat indices, from a table of them or from one with a row per point and a column per axis."""
    if shape is None or table.ndim < 2 or (table.shape[1] != len(shape) and 1 in table.shape):
        return index_list(table, size, label if shape is None else f"{label}, for shape {shape}", repeats)
    if table.shape[1] != len(shape):
        raise InputError(f"{label}: has {table.shape[1]} columns; give one for each axis of shape {shape}")
    if (outside := ((table != np.floor(table)) | (table < 0) | (table >= shape)).any(axis=1)).any():
        point = ", ".join(f"{index:g}" for index in table[outside.argmax()])
        raise InputError(f"{label}: the point ({point}) lies outside shape {shape}; give whole numbers, counted from 0")
    return index_list(np.ravel_multi_index(tuple(table.T.astype(np.int64)), shape), size, label, repeats)

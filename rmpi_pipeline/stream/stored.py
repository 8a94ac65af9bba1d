"""A stream's inputs as its store keeps them: the device and the raw measurements."""

from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.devices import Device, device_from_fields
from rmpi_pipeline.hardware.objects import object_name
from rmpi_pipeline.store.chunks import StoredArray
from rmpi_pipeline.store.reader import Store

_MAX_INLINE_ENTRIES = 256


def split_device(device: Device) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Its keys for the attributes, which every commit rewrites, and its large tables as arrays that they name."""
    fields, tables = device.fields(), {}
    for key, value in fields.items():
        if isinstance(value, np.ndarray) and (value.size > _MAX_INLINE_ENTRIES or value.dtype.kind == "c"):
            tables[f"device_{key}"] = value
            fields[key] = {"array": f"device_{key}"}
    return fields, tables


def stored_device(store: Store) -> Device:
    """The device that a stream's store was reconstructed with."""
    if name := object_name(store.attributes["device"]):
        raise InputError(f"{store.location}: its device is the Python object {name}; pass it again as device=")
    fields = {
        key: store.arrays[value["array"]][:] if isinstance(value, dict) and "array" in value else value
        for key, value in store.attributes["device"].items()
    }
    return device_from_fields(fields, f"{store.location}: its device")


class StoredCapture(Capture):
    """The committed rows of a store's `measurements`."""

    format = "store"

    def __init__(self, location: str, array: StoredArray) -> None:
        self.path, self._location, self._array = Path(location), location, array
        self.rows, self.width, self.dtype = array.final, array.shape[1], array.dtype

    @property
    def label(self) -> str:
        return self._location

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._array[start:stop]

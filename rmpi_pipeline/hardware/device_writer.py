"""Writes a device as one self-contained TOML file."""

import json
from typing import Any

import numpy as np

from rmpi_pipeline.hardware.devices import Device
from rmpi_pipeline.hardware.tables import pack

_LONGEST_READABLE_TABLE = 1 << 16


def device_text(device: Device) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in device.fields().items())


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if value.size > _LONGEST_READABLE_TABLE:
            return _value(pack(value))
        if value.ndim == 2:
            return "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
        value = value.tolist()
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {_value(table)},\n" for table in value) + "]"
    # JSON's numbers, lists and strings are also TOML's, but for the delete character and surrogate pairs.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

"""Loads a device from a file, a shipped name, a dict of its keys, or the description that a capture carries."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.hadamard import HadamardDevice, build_hadamard
from rmpi_pipeline.hardware.mask import MaskDevice, build_mask
from rmpi_pipeline.hardware.rmpi import RmpiDevice, build_rmpi
from rmpi_pipeline.hardware.schema import FORMAT_VERSION, TABLE_KEYS, DeviceFile, HadamardFile, MaskFile, RmpiFile
from rmpi_pipeline.hardware.tables import pack, read_table
from rmpi_pipeline.shipped import find_file
from rmpi_pipeline.tomlfile import convert, read_toml, suggest

Device = RmpiDevice | HadamardDevice | MaskDevice
DeviceLike = Device | Mapping[str, Any] | str | os.PathLike[str]

_KINDS: dict[str, tuple[type[DeviceFile], Callable[[Any, object], Device]]] = {
    "rmpi": (RmpiFile, build_rmpi),
    "hadamard": (HadamardFile, build_hadamard),
    "mask": (MaskFile, build_mask),
}


def load_device(device: DeviceLike) -> Device:
    """The device in a TOML file, the shipped profile of that name, or the device with a dict's keys."""
    if isinstance(device, Device):
        return device
    if isinstance(device, Mapping):
        return device_from_fields(device)
    path = find_file("devices", device)
    return _build(read_toml(path), path.parent, device)


def device_from_fields(fields: Mapping[str, Any], source: object = "device") -> Device:
    """The inverse of `device.fields()`. Tables are arrays or lists: no file is ever opened."""
    return _build(fields, None, source)


def describe(device: Device) -> dict[str, Any]:
    """A self-contained, JSON-safe description."""
    return {key: pack(value) if isinstance(value, np.ndarray) else value for key, value in device.fields().items()}


def device_from_description(description: Any, source: object = "the capture's device description") -> Device:
    """The inverse of `describe`. No file is ever opened."""
    if not isinstance(description, Mapping):
        raise InputError(f"{source}: is not a table of keys; give a device file")
    return _build(description, None, source)


def _build(fields: Mapping[str, Any], folder: Path | None, source: object) -> Device:
    # A newer file may have kinds and keys that we do not know, so its version is the first thing to report.
    version = fields.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"{source}: has device format {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade rmpi-pipeline"
        )
    kind = fields.get("kind")
    if kind is None:
        raise InputError(f'{source}: the key \'kind\' is missing; start with kind = "rmpi", "hadamard" or "mask"')
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"{source}: kind = {kind!r:.60} is unknown; {suggest(kind, _KINDS)}")
    file_type, build = _KINDS[kind]
    checked = {}
    for key, value in fields.items():
        if value is not None and key in TABLE_KEYS and key in file_type.__struct_fields__:
            checked[key] = read_table(value, folder, f"{source}: {key}")
        else:
            checked[key] = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return build(convert(checked, file_type, source), source)

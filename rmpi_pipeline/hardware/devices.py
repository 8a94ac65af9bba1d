"""Loads a device from a file, a shipped name, a dict of its keys, or the description that a capture carries."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.hadamard import HadamardDevice
from rmpi_pipeline.hardware.mask import MaskDevice
from rmpi_pipeline.hardware.matrix import MatrixDevice
from rmpi_pipeline.hardware.objects import OperatorDevice, checked
from rmpi_pipeline.hardware.rmpi import ANALOG_KEYS, RmpiDevice
from rmpi_pipeline.hardware.schema import FORMAT_VERSION, FileDevice
from rmpi_pipeline.hardware.tables import pack, read_table
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.shipped import find_file
from rmpi_pipeline.tomlfile import convert, read_toml, suggest

DeviceLike = Device | Operator | np.ndarray | Mapping[str, Any] | str | os.PathLike[str]

_KINDS: dict[str, type[FileDevice]] = {
    kind.kind: kind for kind in (RmpiDevice, HadamardDevice, MaskDevice, MatrixDevice)
}
_MOST_DESCRIBED_BYTES = 1 << 24  # of a matrix, since a capture's metadata is read whole


def load_device(device: DeviceLike) -> Device:
    """Reads and checks a device, and returns it as a `Device`.

    device: a TOML file, the name of a shipped profile, a dict of a device file's keys, or a `Device` of your own. It
        may also be a matrix or an operator (from this package, SciPy or PyLops) that maps one block of samples to one
        capture row.
    """
    if isinstance(device, FileDevice):
        return device
    if isinstance(device, Device):
        return checked(device)
    if isinstance(device, Mapping | np.ndarray):
        return device_from_fields(device if isinstance(device, Mapping) else {"kind": "matrix", "matrix": device})
    if isinstance(device, str | os.PathLike):
        path = find_file("devices", device)
        return _build(read_toml(path), path.parent, device)
    from rmpi_pipeline.operators.foreign import as_operator

    return checked(OperatorDevice(as_operator(device)))


def device_from_fields(fields: Mapping[str, Any], source: object = "device") -> Device:
    """The inverse of `device.fields()`. Tables are arrays or lists: no file is ever opened."""
    return _build(fields, None, source)


def table_bytes(device: Device) -> int:
    return sum(value.nbytes for value in device.fields().values() if isinstance(value, np.ndarray))


def describe(device: Device) -> dict[str, Any] | None:
    """A self-contained, JSON-safe description. None for a Python object, and for a very large matrix."""
    if not isinstance(device, FileDevice) or (
        isinstance(device, MatrixDevice) and table_bytes(device) > _MOST_DESCRIBED_BYTES
    ):
        return None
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
        raise InputError(f"{source}: the key 'kind' is missing; start with kind = {' or '.join(map(repr, _KINDS))}")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"{source}: kind = {kind!r:.60} is unknown; {suggest(kind, _KINDS)}")
    device_type, values = _KINDS[kind], {}
    if device_type is RmpiDevice and any(fields.get(key) is not None for key in ANALOG_KEYS):
        device_type = AnalogDevice
    for key, value in fields.items():
        if value is not None and key in device_type.tables:
            values[key] = read_table(value, folder, f"{source}: {key}", **device_type.tables[key])
        else:
            values[key] = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return device_type.build(convert(values, device_type.keys, source), source)

"""Devices that the caller gives as Python objects, and the checks that they must pass."""

import math
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.laws import require_lawful
from rmpi_pipeline.operators.matrix import Blockwise


class OperatorDevice(Device):
    """One operator, from a block of samples to a row."""

    def __init__(self, block: Operator) -> None:
        self._block, self._name = block, type(getattr(block, "operator", block)).__name__
        require_lawful(block, f"device {self._name}")
        self.block_size, self.width = math.prod(block.input_shape), math.prod(block.output_shape)

    def operator(self, rows: int, first_row: int = 0) -> Operator:
        return Blockwise(self._block, rows)

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"name": self._name}


def checked(device: Device) -> Device:
    """Refuses a device whose operator is not what its attributes say, which would spoil a result in silence."""
    label = f"device {type(device).__name__}"
    for name, least in (("block_size", 1), ("width", 1), ("context_rows", 0), ("period_rows", 1)):
        value = getattr(device, name, None)
        if not (isinstance(value, int) and value >= least) and (name, value) != ("period_rows", None):
            raise InputError(f"{label}: its {name} is {value!r}; set it to an int of at least {least}")
    if not 0 < device.nyquist_rate < math.inf:
        raise InputError(f"{label}: its nyquist_rate is {device.nyquist_rate}; set it to a positive number")
    if device.shape and (math.prod(device.shape) != device.block_size or not device.is_one_matrix):
        raise InputError(
            f"{label}: its shape is {device.shape}; that must hold one block, and all blocks be measured alike"
        )
    size, context = device.block_size, device.context_rows
    rows = context + 2
    operator, shapes = device.operator(rows), ((rows * size,), (rows, device.width))
    if not isinstance(operator, Operator) or (operator.input_shape, operator.output_shape) != shapes:
        raise InputError(
            f"{label}: operator({rows}) is {operator!r:.60}; return an Operator of {shapes[0]} -> {shapes[1]}"
        )
    require_lawful(operator, label)
    if operator.real_linear:
        raise InputError(f"{label}: is linear over the reals only; give real and imaginary parts as separate columns")
    if operator.output_field == "complex" and not (device.is_one_matrix or operator.orthonormal_rows):
        raise InputError(f"{label}: complex rows must be orthonormal, or the same for every block; whiten them first")

    x = np.random.default_rng(0).standard_normal(rows * size)
    y = operator.forward(x)

    def differs(other: np.ndarray, expected: np.ndarray) -> bool:
        return bool(np.linalg.norm(other - expected) > 1e-4 * np.linalg.norm(y))

    if device.period_rows and differs(device.operator(rows, device.period_rows).forward(x), y):
        raise InputError(f"{label}: does not repeat after period_rows = {device.period_rows}; correct it, or set None")
    if differs(device.operator(rows - 1).forward(x[:-size]), y[:-1]):
        raise InputError(f"{label}: a row depends on later samples; delay the device's response by whole blocks")
    if differs(device.operator(rows - 1, 1).forward(x[size:])[-1], y[-1]):
        raise InputError(
            f"{label}: a row changes with where the operator starts; "
            f"use first_row, and check context_rows = {context} and period_rows = {device.period_rows}"
        )
    return device


def object_name(fields: dict[str, Any]) -> str | None:
    """If these are the `fields` of a Python object, which cannot be rebuilt from them."""
    return str(fields.get("name")) if fields.get("kind") == "object" else None

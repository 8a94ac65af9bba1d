"""Rescales a problem by powers of two, which is exact, where its squares would leave the range of its precision."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.matrix import Matrix


@dataclass(frozen=True)
class Units:
    """The methods see A / gain and b / data, and so x / self.x."""

    data: float
    gain: float

    @property
    def x(self) -> float:
        return self.data / self.gain

    @property
    def lam(self) -> float:
        return self.data * self.gain


def unit_of(values: np.ndarray) -> float:
    """A power of two near the largest value, or 1 if that is of a safe size."""
    exponent = math.frexp(float(abs(values).max()))[1]
    return 2.0 ** min(exponent, 1023) if abs(exponent) > np.finfo(values.dtype).maxexp // 10 else 1.0


def scaled(values: Any, factor: float) -> Any:
    """In two halves, since the factor itself may lie outside single precision."""
    if factor == 1:
        return values
    half = 2.0 ** (math.frexp(factor)[1] // 2)
    return values * half * (factor / half)


def gain_of(operator: Operator, data: np.ndarray) -> float:
    """The unit of the operator, from one product with its adjoint."""
    peak = float(abs(data).max())
    with np.errstate(all="ignore"):
        return unit_of(operator.adjoint(scaled(data, 1 / (peak or 1)).reshape(operator.output_shape)))


def divided(operator: Operator, gain: float) -> Operator:
    if gain == 1:
        return operator
    return Matrix(scaled(operator.matrix, 1 / gain)) if isinstance(operator, Matrix) else _Scaled(operator, 1 / gain)


class _Scaled(Operator):
    """Half of the factor goes before the operator and half after, so that no value inside it is extreme."""

    def __init__(self, operator: Operator, factor: float) -> None:
        super().__init__(operator.input_shape, operator.output_shape)
        self._operator, self._before = operator, 2.0 ** (math.frexp(factor)[1] // 2)
        self._after = factor / self._before
        self.input_field, self.output_field = operator.input_field, operator.output_field

    @property
    def real_linear(self) -> bool:
        return self._operator.real_linear

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._operator.forward(x * self._before) * self._after

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._operator.adjoint(y * self._before) * self._after

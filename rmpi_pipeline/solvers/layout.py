"""How a caller's b and x are shaped, and how the methods' flat vectors map to them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator, Shape, as_inexact
from rmpi_pipeline.operators.foreign import Foreign, FunctionPair, as_operator, is_function_pair


def operator_for(A: Any, b: Any) -> Operator:
    """`as_operator`, except that a pair of functions needs no shape: it is taken from b and from A* b."""
    return Foreign(FunctionPair(A[0], A[1], finite_array("b", b))) if is_function_pair(A, 2) else as_operator(A)


def natural_shapes(operator: Operator) -> tuple[Shape, Shape]:
    """The input and the output shape. A PyLops operator takes flat vectors, but says what they stand for."""
    return operator.natural_shapes if isinstance(operator, Foreign) else (operator.input_shape, operator.output_shape)


def finite_array(name: str, values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; leave those out of the problem")
    array = as_inexact(values)
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; remove those entries")
    return array


@dataclass(frozen=True)
class Layout:
    """Several right-hand sides lie along the last axis for the caller, and one after another in a flat vector."""

    shape: Shape  # of one x, for total variation and for weights
    x_shape: Shape  # of one x in the result
    b_shape: Shape
    columns: int  # 1 for a single right-hand side, which has no axis for them

    @classmethod
    def of(cls, operator: Operator, b: np.ndarray) -> "Layout":
        shape, b_shape = natural_shapes(operator)
        columns = _count_columns(b.shape, b_shape)
        if columns is None:
            remedy = "transpose b" if _count_columns(b.shape[::-1], b_shape) else "reshape one of them"
            raise InputError(f"b has shape {b.shape} but the operator needs {b_shape}, or columns of that; {remedy}")
        is_flat = len(_squeezed(b.shape if columns == 1 else b.shape[:-1])) <= 1
        if is_flat and isinstance(operator, Foreign) and not isinstance(operator.operator, FunctionPair):
            return cls(shape, operator.input_shape, operator.output_shape, columns)  # as PyLops's own solvers answer
        return cls(shape, shape, b_shape, columns)

    def flat_b(self, b: np.ndarray) -> np.ndarray:
        return b.reshape(-1, self.columns).T.ravel()

    def flat_x(self, name: str, values: Any) -> np.ndarray:
        array = finite_array(name, values)
        if _count_columns(array.shape, self.shape) != self.columns:
            wanted = self.shape if self.columns == 1 else (*self.shape, self.columns)
            raise InputError(f"{name} has shape {array.shape} but the problem needs {wanted}; reshape it")
        return self.flat_b(array)

    def shaped_x(self, x: np.ndarray) -> np.ndarray:
        return self._shaped(x, self.x_shape)

    def shaped_b(self, y: np.ndarray) -> np.ndarray:
        return self._shaped(y, self.b_shape)

    def _shaped(self, flat: np.ndarray, shape: Shape) -> np.ndarray:
        return flat.reshape(shape) if self.columns == 1 else flat.reshape(self.columns, -1).T.reshape(*shape, -1)


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def _count_columns(given: Shape, shape: Shape) -> int | None:
    """How many arrays of `shape`, or of that flattened, an array holds. Axes of length 1 do not matter."""
    fitting = _squeezed(shape), _squeezed((math.prod(shape),))
    if _squeezed(given) in fitting:
        return 1
    return given[-1] if len(given) > 1 and given[-1] and _squeezed(given[:-1]) in fitting else None

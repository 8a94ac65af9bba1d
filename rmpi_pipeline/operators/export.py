"""One of our operators as SciPy's or PyLops'."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rmpi_pipeline.operators.fields import Field, Shape, field_dtype


def to_scipy(operator: Any, dtype: np.dtype) -> Any:
    from scipy.sparse.linalg import LinearOperator

    interleave = operator.real_linear

    def size(shape: Shape, field: Field) -> int:
        return math.prod(shape) * (2 if interleave and field == "complex" else 1)

    def flat(product: Callable[[np.ndarray], np.ndarray], shape: Shape, field: Field) -> Callable[..., np.ndarray]:
        def apply(vector: np.ndarray) -> np.ndarray:
            if interleave and field == "complex":
                vector = vector[0::2] + 1j * vector[1::2]
            result = product(vector.reshape(shape)).ravel()
            return result.view(result.real.dtype) if interleave else result

        return apply

    return LinearOperator(
        (size(operator.output_shape, operator.output_field), size(operator.input_shape, operator.input_field)),
        matvec=flat(operator.forward, operator.input_shape, operator.input_field),
        rmatvec=flat(operator.adjoint, operator.output_shape, operator.output_field),
        dtype=field_dtype("real" if interleave else operator.output_field, dtype),
    )


def to_pylops(operator: Any, dtype: np.dtype) -> Any:
    import pylops

    def flat(product: Callable[[np.ndarray], np.ndarray], shape: Shape, field: Field) -> Callable[..., np.ndarray]:
        # PyLops holds both sides of a real-linear operator in its one complex dtype.
        return lambda vector: product((vector.real if field == "real" else vector).reshape(shape)).ravel()

    exported = pylops.FunctionOperator(
        flat(operator.forward, operator.input_shape, operator.input_field),
        flat(operator.adjoint, operator.output_shape, operator.output_field),
        math.prod(operator.output_shape),
        math.prod(operator.input_shape),
        dtype=field_dtype("complex" if operator.real_linear else operator.output_field, dtype),
    )
    exported.clinear = not operator.real_linear
    return exported

"""Measurements of an operator by random probing."""

import numpy as np
from numpy.typing import DTypeLike

from rmpi_pipeline.operators.base import Operator, Shape, field_dtype


def random_array(shape: Shape, dtype: np.dtype, generator: np.random.Generator) -> np.ndarray:
    values = generator.standard_normal(shape)
    return (values + 1j * generator.standard_normal(shape) if dtype.kind == "c" else values).astype(dtype)


def dot_test(operator: Operator, dtype: DTypeLike = np.float64, seed: int = 0) -> float:
    """|Re<A x, y> - Re<x, A* y>| on random x and y, relative to the size such products have by chance.

    An exact adjoint gives about 1e-15 in double precision and 1e-6 in single; a wrong one gives about 1.
    """
    generator = np.random.default_rng(seed)
    mismatch = scale = 0.0
    for _ in range(3):
        x = random_array(operator.input_shape, field_dtype(operator.input_field, dtype), generator)
        y = random_array(operator.output_shape, field_dtype(operator.output_field, dtype), generator)
        left = (operator.forward(x).astype(complex).conj() * y).real
        right = (operator.adjoint(y).astype(complex).conj() * x).real
        mismatch += abs(left.sum() - right.sum())
        scale += float(max(np.linalg.norm(left), np.linalg.norm(right)))
    return mismatch / scale if scale else 0.0

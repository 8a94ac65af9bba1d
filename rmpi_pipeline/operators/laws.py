"""Measurements of an operator by random probing."""

from __future__ import annotations  # or they would import numpy.random at start-up

import numpy as np
from numpy.typing import DTypeLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator, Shape, field_dtype

_TOLERANCE = 1e-4  # lets an operator work in single precision


def random_array(shape: Shape, dtype: np.dtype, generator: np.random.Generator) -> np.ndarray:
    values = generator.standard_normal(shape)
    return (values + 1j * generator.standard_normal(shape) if dtype.kind == "c" else values).astype(dtype)


def dot_test(operator: Operator, dtype: DTypeLike = np.float64, seed: int = 0) -> float:
    """Returns `|Re<A x, y> - Re<x, A* y>|` on random x and y, relative to the size such products have by chance.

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


def require_lawful(operator: Operator, label: str, tight: bool = False) -> None:
    """Refuses a user's operator that breaks its contract. `tight` demands A A* = I, even if it does not claim that."""
    generator = np.random.default_rng(0)
    x, y = (
        random_array(shape, field_dtype(field, np.float64), generator)
        for shape, field in (
            (operator.input_shape, operator.input_field),
            (operator.output_shape, operator.output_field),
        )
    )
    for name, given, expected in (("forward", x, y), ("adjoint", y, x)):
        try:
            result = np.asarray(getattr(operator, name)(given))
        except (ValueError, IndexError, TypeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"{label}: its {name} fails on an array of shape {given.shape} ({cause}); mend it"
            ) from error
        if result.shape != expected.shape:
            raise InputError(f"{label}: its {name} returns shape {result.shape}; make it return {expected.shape}")
        if result.dtype.kind == "c" and expected.dtype.kind != "c":
            raise InputError(f"{label}: its {name} turns real values complex; set input_field and output_field")
        if not (np.isfinite(result).all() and result.any()):
            raise InputError(f"{label}: its {name} returns NaN, infinity or only zeros; mend it")
    if (mismatch := dot_test(operator)) > _TOLERANCE:
        raise InputError(f"{label}: its adjoint is not that of its forward (dot_test gives {mismatch:.1g}); mend one")
    if tight or operator.orthonormal_rows:
        distance = np.linalg.norm(operator.forward(operator.adjoint(y)) - y) / np.linalg.norm(y)
        if distance > _TOLERANCE:
            claim, remedy = (
                ("is not a Parseval frame", "scale it") if tight else ("claims orthonormal_rows", "drop that")
            )
            raise InputError(f"{label}: {claim}: forward(adjoint(y)) is {distance:.2%} away from y; {remedy}")


def fingerprint_of(operator: Operator) -> str:
    """A digest of what the operator does to a fixed input, coarse enough to ignore rounding errors."""
    import hashlib

    wave = np.cos(np.arange(1.0, 1 + np.prod(operator.input_shape)) ** 2).reshape(operator.input_shape)
    output = operator.forward(wave).ravel()
    sums = [(output.real + output.imag) @ np.cos(rate * np.arange(len(output)) ** 2.0) for rate in (1, 2, 3)]
    return hashlib.sha256(f"{operator.input_shape}{[f'{value:.3e}' for value in sums]}".encode()).hexdigest()[:32]

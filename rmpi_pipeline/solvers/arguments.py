"""Checks what a caller gives `solve`, and turns it into flat arrays of one precision."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from rmpi_pipeline.dictionaries.differences import Differences
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator, Shape, as_inexact, as_shape, field_dtype
from rmpi_pipeline.operators.foreign import Foreign, as_operator
from rmpi_pipeline.operators.laws import random_array
from rmpi_pipeline.operators.matrix import Matrix
from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.penalty import BoundedPenalty, Penalty
from rmpi_pipeline.solvers.problem import Point


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf or (positive and value == 0):
        wanted = "positive" if positive else "non-negative"
        shown = value if isinstance(value, numbers.Number) else type(value).__name__
        raise InputError(f"{name}={shown}: give one finite {wanted} number")
    return float(value)


def check_count(name: str, value: Any) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise InputError(f"{name}={value!r}: give a whole number, zero or more")
    return int(value)


def dtypes(operator: Operator, data: np.ndarray, analysis: Operator | None, real: bool) -> tuple[np.dtype, np.dtype]:
    """The dtypes of x and of the data. The precision is single only if the data and any matrix both are."""
    stored = (
        operator.matrix
        if isinstance(operator, Matrix)
        else operator.operator
        if isinstance(operator, Foreign)
        else data
    )
    precision = np.result_type(data.real.dtype, field_dtype("real", as_inexact(np.zeros(0, stored.dtype)).dtype))
    if operator.output_field == "real" and data.dtype.kind == "c":
        raise InputError(f"b is complex but {operator!r} gives real values; build the operator for complex data")
    data_is_complex = data.dtype.kind == "c" or operator.output_field == "complex"
    x_is_complex = not real and (
        data_is_complex if operator.input_field == "any" else operator.input_field == "complex"
    )
    if x_is_complex and analysis is not None and analysis.input_field == "real":
        raise InputError("x is complex but the analysis operator takes real values; make it complex, or give real=True")
    x_dtype, data_dtype = (
        field_dtype("complex" if flag else "real", precision) for flag in (x_is_complex, data_is_complex)
    )
    return x_dtype, data_dtype


def analysis_operator(analysis: Any, total_variation: bool | Sequence[int], shape: Shape) -> Operator | None:
    if total_variation is not False:
        if analysis is not None:
            raise InputError("both analysis and total_variation are given; keep one")
        analysis = Differences(shape if total_variation is True else as_shape(total_variation))
    if analysis is None:
        return None
    operator = as_operator(analysis)
    if math.prod(operator.input_shape) != math.prod(shape):
        raise InputError(
            f"the analysis operator takes shape {operator.input_shape} but x has {shape}; for a dictionary D give D.H"
        )
    if isinstance(operator, Matrix) and not np.isfinite(operator.forward(np.ones(operator.input_shape))).all():
        raise InputError("the analysis operator holds NaN or infinity; remove them")
    return operator


def weights_array(weights: Any, shape: Shape, dtype: np.dtype) -> np.ndarray:
    real = field_dtype("real", dtype)
    if weights is None:
        return np.zeros(0, real)
    array = _spread("weights", weights, shape)
    if not (np.isfinite(array).all() and (array >= 0).all()):
        raise InputError("weights hold a negative number, NaN or infinity; give finite weights, zero or more")
    return array.astype(real)


def penalty_for(
    lam: float, weights: np.ndarray, nonnegative: bool, bounds: Any, shape: Shape, dtype: np.dtype, unit: float
) -> Penalty:
    if bounds is None and not nonnegative:
        return Penalty(lam, weights)
    if bounds is not None and not (isinstance(bounds, Sequence | np.ndarray) and len(bounds) == 2):
        raise InputError("bounds is not a pair; give (lower, upper), each a number, an array or None")
    low, high = (None, None) if bounds is None else bounds
    lower = _spread("the lower bound", -math.inf if low is None else low, shape).astype(float) / unit
    upper = _spread("the upper bound", math.inf if high is None else high, shape).astype(float) / unit
    lower = np.maximum(lower, 0) if nonnegative else lower
    if not ((lower <= upper) & (lower < math.inf) & (upper > -math.inf)).all():
        raise InputError("the bounds are infeasible or NaN; give lower <= upper everywhere")
    return BoundedPenalty(lam, weights, lower.astype(dtype), upper.astype(dtype))


def has_orthonormal_rows(operator: CountedOperator, origin: Point) -> bool:
    """Tests a claim against |A* b| = |b|, which is free. Without a claim, that identity prompts a random probe."""
    data, gradient, claimed = origin.residual, origin.gradient, operator.orthonormal_rows
    tolerance = 100 * float(np.finfo(data.dtype).eps)
    mismatch = abs(np.linalg.norm(gradient) / np.linalg.norm(data) - 1) if data.any() else 0.0
    if claimed and mismatch > 1e-3:
        raise InputError("orthonormal_rows=True, but A A* is not the identity; drop it, or whiten the rows")
    if claimed or mismatch > tolerance:
        return claimed
    probe = random_array(data.shape, data.dtype, np.random.default_rng(0))
    return bool(np.linalg.norm(operator.forward(operator.adjoint(probe)) - probe) <= tolerance * np.linalg.norm(probe))


def _spread(name: str, values: Any, shape: Shape) -> np.ndarray:
    """Real values that broadcast to `shape` or are that shape flattened, as a flat array."""
    array = as_inexact(values)
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real")
    try:
        is_flat = array.shape in ((math.prod(shape),), (math.prod(shape), 1))
        return array.ravel() if is_flat else np.broadcast_to(array, shape).ravel()
    except ValueError:
        raise InputError(f"{name}: shape {array.shape} does not fit {shape}; give one value per entry") from None

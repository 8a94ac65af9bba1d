"""Operators of SciPy and PyLops, and pairs of functions, as ours."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Field, Operator, as_inexact, as_shape, field_dtype
from rmpi_pipeline.operators.matrix import Matrix

Product = Callable[[np.ndarray], np.ndarray]


def as_operator(thing: Any) -> Operator:
    """Makes an `Operator` from an array, a sparse matrix, a SciPy or PyLops operator, or a pair of functions.

    A pair is given as (forward, adjoint, (rows, columns)). The operators of other packages act on flat vectors.
    """
    if isinstance(thing, Operator):
        return thing
    if hasattr(thing, "matvec") and hasattr(thing, "rmatvec"):
        return Foreign(thing)
    if is_function_pair(thing, 3) and len(shape := as_shape(thing[2])) == 2:
        pair = FunctionPair(thing[0], thing[1], np.ones(shape[0], np.float32))
        if pair.shape != shape:
            raise InputError(f"the functions have shape {pair.shape}, not {shape}; give (rows, columns)")
        return Foreign(pair)
    if callable(thing) or (isinstance(thing, list | tuple) and any(map(callable, thing))):
        raise InputError("an operator needs two functions and a shape; give (forward, adjoint, (rows, columns))")
    if isinstance(thing, np.ndarray | list | tuple) or hasattr(thing, "tocsc") or hasattr(thing, "__array__"):
        return Matrix(thing)
    raise InputError(f"a {type(thing).__name__} is not an operator; give a matrix, or a SciPy or PyLops operator")


def is_function_pair(thing: Any, length: int) -> bool:
    return isinstance(thing, list | tuple) and len(thing) == length and callable(thing[0]) and callable(thing[1])


class FunctionPair:
    """Two functions in the guise of a PyLops operator. Its shapes are those of an `example` output and its adjoint."""

    def __init__(self, forward: Product, adjoint: Product, example: np.ndarray) -> None:
        self._forward, self._adjoint = forward, adjoint
        try:
            x = as_inexact(adjoint(np.ones_like(example)))
            y = as_inexact(forward(x))
        except ValueError as error:
            cause = " ".join(str(error).split())
            raise InputError(f"the functions fail on shape {example.shape} ({cause}); give forward first") from error
        if y.size != example.size:
            raise InputError(f"forward gives shape {y.shape} but adjoint was given {example.shape}; make them agree")
        self.dims, self.dimsd, self.shape = x.shape or (1,), example.shape, (y.size, x.size)
        self.dtype = np.result_type(x, y)
        self.clinear = self.dtype.kind != "c"  # complex functions might conjugate, which only a test would show

    def matvec(self, x: np.ndarray) -> np.ndarray:
        return self._forward(x.reshape(self.dims))

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        return self._adjoint(y.reshape(self.dimsd))


class Foreign(Operator):
    """Anything with `shape`, `dtype`, `matvec` and `rmatvec`, on flat vectors."""

    def __init__(self, operator: Any) -> None:
        super().__init__(operator.shape[1], operator.shape[0])
        self.operator = operator
        self.natural_shapes = (
            as_shape(getattr(operator, "dims", self.input_shape)),
            as_shape(getattr(operator, "dimsd", self.output_shape)),
        )
        if np.dtype(operator.dtype).kind == "c":
            self.input_field = self.output_field = "complex"
        if hasattr(operator, "clinear"):
            with contextlib.suppress(NotImplementedError):  # reported when the adjoint is needed
                self._probe_fields()

    def _probe_fields(self) -> None:
        """PyLops has one dtype for both sides, which is wrong for one of them after `toreal` or in a real FFT."""
        x = self.operator.rmatvec(np.ones(self.output_shape, self.operator.dtype))
        y = self.operator.matvec(x)
        if np.iscomplexobj(y) and np.dtype(self.operator.dtype).kind != "c":
            x = self.operator.rmatvec(y)
        if np.iscomplexobj(x) or np.iscomplexobj(y):
            self.input_field = "complex" if np.iscomplexobj(x) else "real"
            self.output_field = "complex" if np.iscomplexobj(y) else "real"

    @property
    def real_linear(self) -> bool:
        return super().real_linear or (self.input_field != "any" and not getattr(self.operator, "clinear", True))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self.operator.matvec, x, self.output_field)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        try:
            return self._apply(self.operator.rmatvec, y, self.input_field)
        except NotImplementedError:
            raise InputError("the operator has no adjoint; define its rmatvec") from None

    def _apply(self, product: Product, vector: np.ndarray, field: Field) -> np.ndarray:
        if field == "any" and vector.dtype.kind == "c":
            # An operator declared real may write into a real buffer, and so lose the imaginary part.
            return self._apply(product, vector.real.copy(), field) + 1j * self._apply(
                product, vector.imag.copy(), field
            )
        result, dtype = product(vector), field_dtype(field, vector.dtype)
        if np.iscomplexobj(result) and dtype.kind != "c":
            raise InputError("the operator declares a real dtype but returned complex values; declare it complex")
        # A copy, since the result may be the argument or a buffer that the next call reuses.
        return np.array(result, dtype).ravel()

"""The contract of a matrix-free linear map between shaped arrays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.export import to_pylops, to_scipy
from rmpi_pipeline.operators.fields import Field, Shape, field_dtype


class Operator(ABC):
    """A linear map with an exact adjoint: `Re<A x, y> = Re<x, A* y>`.

    A subclass passes its shapes to this constructor, and writes `_forward` and `_adjoint`. `A @ B` composes two.

    Precision is kept and the argument is never changed. The fields say which numbers each side holds. "any" on
    both sides is a real matrix, which takes real to real and complex to complex. A map between a "real" and a
    "complex" side, such as a real signal's Gabor frame, is linear over the reals only.
    """

    input_field: Field = "any"
    output_field: Field = "any"
    orthonormal_rows = False  # A A* = I; a dictionary with this property is tight
    norm_bound: float | None = None  # at least the spectral norm, where that is known for free

    def __init__(self, input_shape: int | Sequence[int], output_shape: int | Sequence[int]) -> None:
        self.input_shape, self.output_shape = as_shape(input_shape), as_shape(output_shape)

    @abstractmethod
    def _forward(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _adjoint(self, y: np.ndarray) -> np.ndarray: ...

    def forward(self, x: ArrayLike) -> np.ndarray:
        """A x, of `output_shape`."""
        return self._forward(self._accept(x, self.input_shape, self.input_field))

    def adjoint(self, y: ArrayLike) -> np.ndarray:
        """A* y, of `input_shape`."""
        return self._adjoint(self._accept(y, self.output_shape, self.output_field))

    @property
    def H(self) -> "Operator":
        """The adjoint as an operator."""
        return Adjoint(self)

    @property
    def real_linear(self) -> bool:
        """Whether the map is linear over the reals only."""
        return {self.input_field, self.output_field} == {"real", "complex"}

    def __matmul__(self, inner: "Operator") -> "Operator":
        if not isinstance(inner, Operator):
            raise TypeError("@ composes two operators; apply one to an array with .forward(x)")
        return Composition(self, inner)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.input_shape} -> {self.output_shape})"

    def to_scipy(self, dtype: DTypeLike = np.float64) -> Any:
        """A SciPy `LinearOperator` on flat vectors. A real-linear map's complex side is interleaved (re, im)."""
        return to_scipy(self, np.dtype(dtype))

    def to_pylops(self, dtype: DTypeLike = np.float64) -> Any:
        """A PyLops operator on flat vectors."""
        return to_pylops(self, np.dtype(dtype))

    def _accept(self, values: ArrayLike, shape: Shape, field: Field) -> np.ndarray:
        array = as_inexact(values)
        if array.shape != shape:
            raise InputError(f"{self!r} was given shape {array.shape}; give an array of shape {shape}")
        if field == "real" and array.dtype.kind == "c":
            raise InputError(f"{self!r} takes real values here but was given complex ones; build it for complex data")
        return array.astype(field_dtype(field, array.dtype), copy=False)


class Adjoint(Operator):
    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.output_shape, operator.input_shape)
        self.operator = operator
        self.input_field, self.output_field = operator.output_field, operator.input_field
        self.norm_bound = known_norm(operator)
        square = math.prod(self.input_shape) == math.prod(self.output_shape) and not operator.real_linear
        self.orthonormal_rows = operator.orthonormal_rows and square

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.operator.adjoint(x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.operator.forward(y)

    @property
    def real_linear(self) -> bool:
        return self.operator.real_linear

    @property
    def H(self) -> Operator:
        return self.operator


class Composition(Operator):
    def __init__(self, outer: Operator, inner: Operator) -> None:
        if outer.input_shape != inner.output_shape:
            raise InputError(f"cannot compose {outer!r} @ {inner!r}: the shapes between them differ")
        if (outer.input_field, inner.output_field) == ("real", "complex"):
            raise InputError(f"cannot compose {outer!r} @ {inner!r}: the first takes real values only")
        super().__init__(inner.input_shape, outer.output_shape)
        self.outer, self.inner = outer, inner
        self.input_field = outer.input_field if inner.input_field == "any" else inner.input_field
        self.output_field = inner.output_field if outer.output_field == "any" else outer.output_field
        self._embeds_reals = (outer.input_field, inner.output_field) == ("complex", "real")
        self.orthonormal_rows = outer.orthonormal_rows and inner.orthonormal_rows and not self._embeds_reals
        outer_norm, inner_norm = known_norm(outer), known_norm(inner)
        if outer_norm is not None and inner_norm is not None:
            self.norm_bound = outer_norm * inner_norm

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.outer.forward(self.inner.forward(x))

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        middle = self.outer.adjoint(y)
        # The real part is the adjoint of reading a real array as a complex one.
        return self.inner.adjoint(middle.real if self._embeds_reals else middle)

    @property
    def real_linear(self) -> bool:
        return super().real_linear or self.outer.real_linear or self.inner.real_linear


def known_norm(operator: Operator) -> float | None:
    """An upper bound on the spectral norm that costs no product, or None."""
    return 1.0 if operator.orthonormal_rows else operator.norm_bound


def as_shape(shape: int | Sequence[int]) -> Shape:
    sizes = np.atleast_1d(shape)
    if sizes.ndim != 1 or sizes.dtype.kind not in "iu" or (sizes < 1).any():
        raise InputError(f"{shape!r} is not a shape; give positive whole numbers")
    return tuple(int(size) for size in sizes)


def as_inexact(values: ArrayLike) -> np.ndarray:
    """The values in native single or double precision; integers become double."""
    array = np.asarray(values)
    if array.dtype.char in "fdFD" and array.dtype.isnative:
        return array
    if array.dtype.kind not in "biufc":
        raise InputError(f"an array of {array.dtype} is not numeric; give real or complex numbers")
    single = array.dtype.char in "efF"
    return array.astype(field_dtype("complex" if array.dtype.kind == "c" else "real", "f" if single else "d"))


class EitherPrecision:
    """A constant array that meets each argument in the argument's own precision, converting once."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self._copies = {values.dtype.char.lower(): values}

    def like(self, argument: np.ndarray) -> Any:
        precision = argument.dtype.char.lower()
        if precision not in self._copies:
            field: Field = "complex" if self.values.dtype.kind == "c" else "real"
            self._copies[precision] = self.values.astype(field_dtype(field, precision))
        return self._copies[precision]

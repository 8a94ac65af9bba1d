"""Operators of SciPy and PyLops as ours."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.matrix import Matrix


def as_operator(thing: Any) -> Operator:
    """One of our operators from an array, a sparse matrix, or a SciPy or PyLops operator."""
    if isinstance(thing, Operator):
        return thing
    if hasattr(thing, "matvec") and hasattr(thing, "rmatvec"):
        return Foreign(thing)
    if isinstance(thing, np.ndarray | list | tuple) or hasattr(thing, "tocsc") or hasattr(thing, "__array__"):
        return Matrix(thing)
    raise InputError(f"a {type(thing).__name__} is not an operator; give a matrix, or a SciPy or PyLops operator")


class Foreign(Operator):
    """Anything with `shape`, `dtype`, `matvec` and `rmatvec`, on flat vectors."""

    def __init__(self, operator: Any) -> None:
        super().__init__(operator.shape[1], operator.shape[0])
        self.operator = operator
        if np.dtype(operator.dtype).kind == "c" or self.real_linear:
            self.input_field = self.output_field = "complex"

    @property
    def real_linear(self) -> bool:
        return not getattr(self.operator, "clinear", True)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self.operator.matvec, x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        try:
            return self._apply(self.operator.rmatvec, y)
        except NotImplementedError:
            raise InputError("the operator has no adjoint; define its rmatvec") from None

    def _apply(self, product: Callable[[np.ndarray], np.ndarray], vector: np.ndarray) -> np.ndarray:
        if self.input_field == "any" and vector.dtype.kind == "c":
            # An operator declared real may write into a real buffer, and so lose the imaginary part.
            return self._apply(product, vector.real.copy()) + 1j * self._apply(product, vector.imag.copy())
        result = product(vector)
        if np.iscomplexobj(result) and vector.dtype.kind != "c":
            raise InputError("the operator declares a real dtype but returned complex values; declare it complex")
        # A copy, since the result may be the argument or a buffer that the next call reuses.
        return np.array(result, vector.dtype).ravel()

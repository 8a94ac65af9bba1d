"""The Lanczos process on a positive semi-definite map."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy  # which loads scipy.linalg only if it is used

from rmpi_pipeline.solvers.vectors import dot, norm, rounding


class Krylov(NamedTuple):
    """G V = V Q diag(values) Q' + remainder e', where V is `basis`, Q is `vectors` and e picks the last column."""

    basis: list[np.ndarray]
    values: np.ndarray
    vectors: np.ndarray
    remainder: np.ndarray


def lanczos(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int, keep_basis: bool = True
) -> Iterator[Krylov]:
    """One Krylov space a product, until `steps` or until the space is invariant."""
    basis, diagonal = [start / norm(start)], []
    beside: list[float] = []
    for _ in range(steps):
        remainder = apply(basis[-1])
        diagonal.append(dot(basis[-1], remainder))
        for vector in basis[::-1]:
            remainder = remainder - dot(vector, remainder) * vector
        values, vectors = scipy.linalg.eigh_tridiagonal(np.array(diagonal), np.array(beside))
        yield Krylov(basis, values, vectors, remainder)
        beside.append(norm(remainder))
        if beside[-1] <= 10 * rounding(start) * values[-1]:
            return
        basis = [*(basis if keep_basis else basis[-1:]), remainder / beside[-1]]

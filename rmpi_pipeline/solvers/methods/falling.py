"""A falling threshold in a Parseval frame, with an exact projection onto the measurements after each step."""

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator


def falling_threshold(
    sensing: Operator,
    frame: Operator,
    data: np.ndarray,
    start: np.ndarray | None = None,
    *,
    first: float = 0.05,
    last: float = 0.003,
    iterations: int = 40,
    momentum: float = 0.7,
    weights: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The signal after the last shrinkage, so it fits `data` only as far as that threshold allows.

    The threshold t falls geometrically from `first` to `last` times the largest coefficient of the start, each
    measured against its weight. Shrinkage is the garrote, c (1 - t^2 / |c|^2), which spares large coefficients.
    """
    if not (sensing.orthonormal_rows and frame.orthonormal_rows):
        raise InputError("the falling threshold needs orthonormal rows and a Parseval frame; use solve() otherwise")

    def project(signal: np.ndarray) -> np.ndarray:
        return signal + sensing.adjoint(data - sensing.forward(signal))

    shrunk = signal = previous = sensing.adjoint(data) if start is None else project(start)
    peak = float((abs(frame.adjoint(signal)) / weights).max())
    for fraction in np.geomspace(first, last, iterations).tolist() if peak > 0 else ():
        coefficients = frame.adjoint(signal + momentum * (signal - previous))
        sizes = abs(coefficients)
        threshold = np.asarray(fraction * peak * weights, sizes.dtype)
        shrunk = frame.forward(coefficients * (1 - (threshold / np.maximum(sizes, threshold)) ** 2))
        previous, signal = signal, project(shrunk)
    return shrunk

"""Inner products and combinations of flat vectors, in the vectors' own precision."""

import math

import numpy as np

from rmpi_pipeline.kernels import shrinkage


def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The real inner product, under which real-linear operators have adjoints too."""
    return float(np.vdot(a, b).real)


def energy(a: np.ndarray) -> float:
    return dot(a, a)


def norm(a: np.ndarray) -> float:
    return math.sqrt(dot(a, a))


def rounding(like: np.ndarray) -> float:
    """The relative rounding error of the array's precision."""
    return float(np.finfo(like.dtype).eps)


def combine(a: float, x: np.ndarray, b: float, y: np.ndarray) -> np.ndarray:
    """a x + b y in one pass."""
    real = x.real.dtype.type
    return shrinkage.combine(real(a), x.view(real), real(b), y.view(real)).view(x.dtype)

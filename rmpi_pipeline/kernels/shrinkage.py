"""One-pass vector steps of the l1 solvers, on flat arrays that are real or complex in either precision.

Scalars come in the arrays' real precision, and sums leave in double. An empty `weights` means all ones.
"""

import math
from typing import Any

import numpy as np

from rmpi_pipeline.kernels import plain_shrinkage as plain
from rmpi_pipeline.kernels.jit import jit

# A plain literal would turn single-precision arithmetic into double.
_ZERO, _ONE, _HALF = np.float32(0), np.float32(1), np.float32(0.5)


@jit(fastmath=True)
def _dot(a: Any, b: Any) -> Any:
    return a.real * b.real + a.imag * b.imag


@jit(fastmath=True)
def _size(a: Any) -> Any:
    return math.sqrt(_dot(a, a))


@jit(fastmath=True)
def _shrink(value: Any, threshold: Any) -> Any:
    size = _size(value)
    return value * ((size - threshold) / size if size > threshold else _ZERO)


@jit(plain=plain.weighted_norm, fastmath=True)
def weighted_norm(x: np.ndarray, weights: np.ndarray) -> float:
    total = 0.0
    for i in range(x.size):
        total += _size(x[i]) * (weights[i] if weights.size else _ONE)
    return total


@jit(plain=plain.proximal_step, fastmath=True)
def proximal_step(x: np.ndarray, gradient: np.ndarray, step: Any, lam: Any, weights: np.ndarray) -> np.ndarray:
    """shrink(x - step gradient, step lam weights)."""
    out = np.empty_like(x)
    for i in range(x.size):
        out[i] = _shrink(x[i] - gradient[i] * step, step * lam * (weights[i] if weights.size else _ONE))
    return out


@jit(plain=plain.step_sizes, fastmath=True)
def step_sizes(
    x: np.ndarray, gradient: np.ndarray, step: Any, lam: Any, weights: np.ndarray
) -> tuple[float, float, float]:
    """Squared norms of the proximal step, of the thresholds on its support, and of x."""
    moved = thresholds = length = 0.0
    for i in range(x.size):
        threshold = lam * (weights[i] if weights.size else _ONE)
        new = _shrink(x[i] - gradient[i] * step, step * threshold)
        moved += _dot(new - x[i], new - x[i])
        thresholds += threshold * threshold * (_dot(new, new) > _ZERO)
        length += _dot(x[i], x[i])
    return moved, thresholds, length


@jit(plain=plain.reduced_gradient, fastmath=True)
def reduced_gradient(x: np.ndarray, gradient: np.ndarray, lam: Any, weights: np.ndarray) -> np.ndarray:
    """The shortest subgradient of the penalised objective."""
    out = np.empty_like(x)
    for i in range(x.size):
        threshold, size = lam * (weights[i] if weights.size else _ONE), _size(x[i])
        on_support, off_support = gradient[i] + x[i] * (threshold / size), _shrink(gradient[i], threshold)
        out[i] = on_support if size > _ZERO else off_support
    return out


@jit(plain=plain.linear_change, fastmath=True)
def linear_change(x: np.ndarray, new: np.ndarray, gradient: np.ndarray, lam: Any, weights: np.ndarray) -> float:
    """<gradient, new - x> plus the change in the penalty, free of the cancellation in a difference of sums."""
    total = 0.0
    for i in range(x.size):
        move, sizes = new[i] - x[i], _size(new[i]) + _size(x[i])
        growth = _dot(new[i] + x[i], move) / sizes if sizes > _ZERO else _ZERO
        total += _dot(gradient[i], move) + growth * lam * (weights[i] if weights.size else _ONE)
    return total


@jit(plain=plain.support_changes, fastmath=True)
def support_changes(x: np.ndarray, new: np.ndarray) -> tuple[int, int]:
    """How many entries left zero, and how many fell to zero or turned against their sign or phase."""
    entered = crossed = 0
    for i in range(x.size):
        was_zero = _dot(x[i], x[i]) == _ZERO
        entered += was_zero & (_dot(new[i], new[i]) > _ZERO)
        crossed += (not was_zero) & (_dot(x[i], new[i]) <= _ZERO)
    return entered, crossed


@jit(plain=plain.huber, fastmath=True)
def huber(values: np.ndarray, mu: Any, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Nesterov's smoothed l1 norm and its gradient."""
    total, gradient = 0.0, np.empty_like(values)
    for i in range(values.size):
        size, weight = _size(values[i]), weights[i] if weights.size else _ONE
        slope = weight / max(size, mu)
        gradient[i] = values[i] * slope
        total += slope * size * size - _HALF * slope * size * min(size, mu)
    return total, gradient


@jit(plain=plain.nesterov_blend, fastmath=True)
def nesterov_blend(
    x: np.ndarray, anchor: np.ndarray, gradient: np.ndarray, step: Any, anchor_step: Any, share: Any
) -> np.ndarray:
    """Moves `anchor` down the gradient in place, and blends `share` of it with a gradient step from x."""
    out = np.empty_like(x)
    for i in range(x.size):
        anchor[i] -= gradient[i] * anchor_step
        out[i] = anchor[i] * share + (x[i] - gradient[i] * step) * (_ONE - share)
    return out


@jit(plain=plain.combine, fastmath=True)
def combine(a: Any, x: np.ndarray, b: Any, y: np.ndarray) -> np.ndarray:
    """a x + b y."""
    out = np.empty_like(x)
    for i in range(x.size):
        out[i] = x[i] * a + y[i] * b
    return out

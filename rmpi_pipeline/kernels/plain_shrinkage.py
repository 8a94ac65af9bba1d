"""The NumPy twins of `shrinkage`, whose docstrings define them."""

from typing import Any

import numpy as np

Array = np.ndarray


def _dot(a: Array, b: Array) -> Array:
    return (a.conj() * b).real


def _sum(values: Array) -> float:
    return float(values.sum(dtype=float))


def _weights(weights: Array) -> Any:
    return weights if weights.size else weights.dtype.type(1)


def _ratio(above: Any, below: Array) -> Array:
    """Zero where `below` is."""
    return np.divide(above, below, out=np.zeros_like(below), where=below > 0)


def _shrink(values: Array, thresholds: Any) -> Array:
    sizes = abs(values)
    return values * _ratio(np.maximum(sizes - thresholds, 0), sizes)


def weighted_norm(x: Array, weights: Array) -> float:
    return _sum(abs(x) * _weights(weights))


def proximal_step(x: Array, gradient: Array, step: Any, lam: Any, weights: Array) -> Array:
    return _shrink(x - gradient * step, step * lam * _weights(weights)).astype(x.dtype, copy=False)


def step_sizes(x: Array, gradient: Array, step: Any, lam: Any, weights: Array) -> tuple[float, float, float]:
    new = proximal_step(x, gradient, step, lam, weights)
    return _sum(_dot(new - x, new - x)), _sum((lam * _weights(weights)) ** 2 * (new != 0)), _sum(_dot(x, x))


def reduced_gradient(x: Array, gradient: Array, lam: Any, weights: Array) -> Array:
    thresholds = lam * _weights(weights)
    return np.where(x != 0, gradient + np.sign(x) * thresholds, _shrink(gradient, thresholds)).astype(x.dtype)


def linear_change(x: Array, new: Array, gradient: Array, lam: Any, weights: Array) -> float:
    growth = _ratio(_dot(new + x, new - x), abs(new) + abs(x))
    return _sum(_dot(gradient, new - x) + growth * lam * _weights(weights))


def support_changes(x: Array, new: Array) -> tuple[int, int]:
    return int(np.count_nonzero((x == 0) & (new != 0))), int(np.count_nonzero((x != 0) & (_dot(x, new) <= 0)))


def huber(values: Array, mu: Any, weights: Array) -> tuple[float, Array]:
    sizes = abs(values)
    slopes = _weights(weights) / np.maximum(sizes, mu)
    return _sum(slopes * sizes * (sizes - np.minimum(sizes, mu) / 2)), (values * slopes).astype(values.dtype)


def nesterov_blend(x: Array, anchor: Array, gradient: Array, step: Any, anchor_step: Any, share: Any) -> Array:
    anchor -= gradient * anchor_step
    return (anchor * share + (x - gradient * step) * (1 - share)).astype(x.dtype, copy=False)


def combine(a: Any, x: Array, b: Any, y: Array) -> Array:
    return (x * a + y * b).astype(x.dtype, copy=False)

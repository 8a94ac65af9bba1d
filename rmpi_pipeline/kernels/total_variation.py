"""The exact proximal step of weighted total variation in one dimension."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from rmpi_pipeline.kernels.compiled import Kernel

Doubles = np.ndarray  # the annotation by which a kernel is compiled

_compiled = Kernel("total_variation", "clip_and_trace")
_pull_string = Kernel("total_variation", "pull_string")
_MOST_PASSES = 24  # over the signal; by then the method that is linear in every case would have finished


def bind_flatten(
    signal: np.ndarray, thresholds: np.ndarray, flat: np.ndarray, jumps: np.ndarray
) -> Callable[[float], None]:
    """A step that sets `flat` to `flatten(signal, thresholds)`, and adds its argument to `jumps` before each jump."""
    size, reached = len(signal), np.zeros(1, np.int32)
    is_compiled = signal.dtype == np.float32 and _pull_string.is_available
    if is_compiled:
        pull = _pull_string.bind(
            signal, thresholds, flat, jumps, np.empty(size), _reciprocals(size), reached, size, _MOST_PASSES * size
        )

    def step(share: float) -> None:
        if is_compiled:
            pull(share)
        if (done := int(reached[0])) < size:
            flat[:] = flatten(signal, thresholds)
            first = max(done - 1, 0)
            jumps[first:-1] += share * (np.diff(flat[first:]) != 0)

    return step


@functools.lru_cache(maxsize=4)
def _reciprocals(size: int) -> np.ndarray:
    return 1 / np.arange(1.0, size + 1)


def flatten(signal: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """argmin of |x - signal|^2 / 2 + sum of thresholds[i] |x[i + 1] - x[i]|, by dynamic programming in linear time."""
    size, values = len(signal), signal.astype(float)
    run = _compiled if _compiled.is_available else clip_and_trace
    (knots, slopes, offsets), (lower, upper) = np.empty((3, 2 * size + 2)), np.empty((2, size))
    run(values, thresholds.astype(float), knots, slopes, offsets, lower, upper, size)
    return values.astype(signal.dtype)


def clip_and_trace(
    signal: Doubles,
    thresholds: Doubles,
    knots: Doubles,
    slopes: Doubles,
    offsets: Doubles,
    lower: Doubles,
    upper: Doubles,
    size: int,
) -> None:
    """Replaces `signal`. The best cost up to sample i has an increasing piecewise-linear derivative in x[i].

    Passing a threshold clips it, which takes knots off both ends of a deque and puts one new knot on each.
    """
    left, right, before = size + 1, size, 0.0
    for i in range(size):
        limit = thresholds[i] if i < size - 1 else 0.0
        low_slope, low_offset = 1.0, -signal[i] - before
        while left <= right and low_slope * knots[left] + low_offset < -limit:
            low_slope, low_offset, left = low_slope + slopes[left], low_offset + offsets[left], left + 1
        high_slope, high_offset = 1.0, -signal[i] + before
        while left <= right and high_slope * knots[right] + high_offset > limit:
            high_slope, high_offset, right = high_slope - slopes[right], high_offset - offsets[right], right - 1
        lower[i], upper[i] = (-limit - low_offset) / low_slope, (limit - high_offset) / high_slope
        left, right, before = left - 1, right + 1, limit
        knots[left], slopes[left], offsets[left] = lower[i], low_slope, low_offset + limit
        knots[right], slopes[right], offsets[right] = upper[i], -high_slope, limit - high_offset
    value = lower[size - 1]
    for back in range(size):
        i = size - 1 - back
        value = signal[i] = min(max(value, lower[i]), upper[i])

"""The exact proximal step of weighted total variation in one dimension."""

import numpy as np

from rmpi_pipeline.kernels.jit import jit


@jit
def flatten(signal: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """argmin of |x - signal|^2 / 2 + sum of thresholds[i] |x[i + 1] - x[i]|, by dynamic programming in linear time.

    The best cost of the samples up to i, as a function of x[i], has an increasing piecewise-linear derivative. Passing
    a threshold clips it, which takes knots off both ends of a deque and puts one new knot on each.
    """
    size = signal.size
    knots, slopes, offsets = np.empty(2 * size + 2), np.empty(2 * size + 2), np.empty(2 * size + 2)
    lower, upper = np.empty(size), np.empty(size)
    left, right, before = size + 1, size, 0.0
    for i in range(size):
        limit = float(thresholds[i]) if i < size - 1 else 0.0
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
    out, value = np.empty_like(signal), lower[size - 1]
    for i in range(size - 1, -1, -1):
        value = min(max(value, lower[i]), upper[i])
        out[i] = value
    return out

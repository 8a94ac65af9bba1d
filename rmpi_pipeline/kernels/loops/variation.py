"""Steps on the dual of isotropic total variation, for pictures of two axes."""

from __future__ import annotations

from numba import float32, float64

from rmpi_pipeline.kernels.loops.simd import Floats, advance, loop, sqrt


@loop
def smooth(out: Floats, x: Floats, down: Floats, across: Floats, size: int, width: int) -> None:
    """The duals are zero on the last row and column, so nothing passes from one row or picture to the next."""
    for i in range(size):
        out[i] = x[i] + down[i] + across[i]
    for i in range(1, size):
        out[i] -= across[i - 1]
    for i in range(width, size):
        out[i] -= down[i - width]


@loop
def ascend(down: Floats, across: Floats, row: Floats, below: Floats, width: int, step: float, limit: float) -> None:
    for j in range(width):
        down[j] += step * (below[j] - row[j])
    for j in range(width - 1):
        across[j] += step * (row[j + 1] - row[j])
    for j in range(width):
        share = limit / max(float32(sqrt(float64(down[j] * down[j] + across[j] * across[j]))), limit)
        down[j] *= share
        across[j] *= share


@loop
def shrink(
    x: Floats, out: Floats, dual: Floats, limits: Floats, step: float, steps: int, count: int, height: int, width: int
) -> None:
    size = height * width
    for picture in range(count):
        at = picture * size
        given, smoothed, down, across = (
            advance(x, at),
            advance(out, at),
            advance(dual, at),
            advance(dual, count * size + at),
        )
        for _ in range(steps):
            smooth(smoothed, given, down, across, size, width)
            for i in range(height):
                row, below = advance(smoothed, i * width), advance(smoothed, min(i + 1, height - 1) * width)
                ascend(advance(down, i * width), advance(across, i * width), row, below, width, step, limits[picture])
        smooth(smoothed, given, down, across, size, width)

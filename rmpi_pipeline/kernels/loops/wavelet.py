"""One level of an undecimated wavelet transform. `kernels.wavelet` explains each kernel."""

from __future__ import annotations

from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import (
    Floats,
    Index,
    Pointer,
    Vector,
    advance,
    broadcast,
    loop,
    store,
    unrolled,
)


@unrolled
def add_tap(total: Vector, x: Pointer, at: Index, taps: Pointer, tap: Index) -> Vector:
    return total + x[at] * taps.splat(tap)


@loop
def split(x: Floats, coarse: Floats, detail: Floats, filters: Floats, taps: int, stride: int, size: int) -> None:
    for at in range(0, size, 2 * LANES):
        low = high = next_low = next_high = broadcast(0.0)
        for tap in range(taps):
            source = advance(x, at + tap * stride)
            low, high = add_tap(low, source, 0, filters, tap), add_tap(high, source, 0, filters, taps + tap)
            next_low = add_tap(next_low, source, LANES, filters, tap)
            next_high = add_tap(next_high, source, LANES, filters, taps + tap)
        store(coarse, at, low)
        store(detail, at, high)
        store(coarse, at + LANES, next_low)
        store(detail, at + LANES, next_high)


@unrolled
def store_sum(target: Pointer, at: Index, first: Vector, second: Vector) -> None:
    target[at] = first + second


@loop
def merge(x: Floats, coarse: Floats, detail: Floats, filters: Floats, taps: int, stride: int, size: int) -> None:
    for at in range(0, size, 2 * LANES):
        low = high = next_low = next_high = broadcast(0.0)
        for tap in range(taps):
            back = at + (taps - 1 - tap) * stride
            low, high = add_tap(low, coarse, back, filters, tap), add_tap(high, detail, back, filters, taps + tap)
            next_low = add_tap(next_low, coarse, back + LANES, filters, tap)
            next_high = add_tap(next_high, detail, back + LANES, filters, taps + tap)
        store_sum(x, at, low, high)
        store_sum(x, at + LANES, next_low, next_high)


@unrolled
def set_gains(
    real: Pointer,
    imaginary: Pointer,
    gains: Pointer,
    variances: Pointer,
    slopes: Pointer,
    at: Index,
    stride: Index,
    factor: Vector,
    share: Vector,
) -> None:
    before, power, after = (real[k] * real[k] + imaginary[k] * imaginary[k] for k in (at, at + stride, at + stride * 2))
    inverse = power.constant(1) / (power * 0.5 + (before + after) * 0.25 + 1e-20)
    excess = factor * variances[at] * inverse
    kept = (excess.constant(1) - excess).at_least(0)
    gains[at] = kept
    slopes[at] = slopes[at] + (share * (kept + excess * power * inverse)).where_positive(kept)


@loop
def thin(
    real: Floats,
    imaginary: Floats,
    gains: Floats,
    variances: Floats,
    slopes: Floats,
    stride: int,
    size: int,
    factor: float,
    share: float,
) -> None:
    for at in range(0, size, LANES):
        set_gains(real, imaginary, gains, variances, slopes, at, stride, factor, share)

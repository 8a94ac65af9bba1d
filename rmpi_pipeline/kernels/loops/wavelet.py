"""One level of an undecimated wavelet transform. `kernels.wavelet` explains each kernel."""

from __future__ import annotations

from rmpi_pipeline.kernels.compiled import WIDE
from rmpi_pipeline.kernels.loops.simd import (
    Floats,
    Index,
    Pointer,
    Vector,
    advance,
    loop,
    store,
    wide,
    wide_broadcast,
)


@wide
def add_tap(total: Vector, x: Pointer, at: Index, taps: Pointer, tap: Index) -> Vector:
    return total + x[at] * taps.splat(tap)


@loop
def split(x: Floats, coarse: Floats, detail: Floats, filters: Floats, taps: int, stride: int, size: int) -> None:
    for at in range(0, size, 2 * WIDE):
        low = high = next_low = next_high = wide_broadcast(0.0)
        for tap in range(taps):
            source = advance(x, at + tap * stride)
            low, high = add_tap(low, source, 0, filters, tap), add_tap(high, source, 0, filters, taps + tap)
            next_low = add_tap(next_low, source, WIDE, filters, tap)
            next_high = add_tap(next_high, source, WIDE, filters, taps + tap)
        store(coarse, at, low)
        store(detail, at, high)
        store(coarse, at + WIDE, next_low)
        store(detail, at + WIDE, next_high)


@wide
def store_sum(target: Pointer, at: Index, first: Vector, second: Vector) -> None:
    target[at] = first + second


@loop
def merge(x: Floats, coarse: Floats, detail: Floats, filters: Floats, taps: int, stride: int, size: int) -> None:
    for at in range(0, size, 2 * WIDE):
        low = high = next_low = next_high = wide_broadcast(0.0)
        for tap in range(taps):
            back = at + (taps - 1 - tap) * stride
            low, high = add_tap(low, coarse, back, filters, tap), add_tap(high, detail, back, filters, taps + tap)
            next_low = add_tap(next_low, coarse, back + WIDE, filters, tap)
            next_high = add_tap(next_high, detail, back + WIDE, filters, taps + tap)
        store_sum(x, at, low, high)
        store_sum(x, at + WIDE, next_low, next_high)


@wide
def garrote(
    real: Pointer,
    imaginary: Pointer,
    kept_real: Pointer,
    kept_imaginary: Pointer,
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
    kept_real[at + stride], kept_imaginary[at + stride] = real[at + stride] * kept, imaginary[at + stride] * kept
    slopes[at] = slopes[at] + (share * (kept + excess * power * inverse)).where_positive(kept)


@loop
def thin(
    real: Floats,
    imaginary: Floats,
    kept_real: Floats,
    kept_imaginary: Floats,
    variances: Floats,
    slopes: Floats,
    stride: int,
    size: int,
    share: float,
    factor: float,
) -> None:
    for at in range(0, size, WIDE):
        garrote(real, imaginary, kept_real, kept_imaginary, variances, slopes, at, stride, factor, share)

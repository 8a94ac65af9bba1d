"""Products with an RMPI's rows, and their whitening. `kernels.plain_rows` explains each.

`rows` is (phases, channels, extent), with `extent` a whole number of vectors.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import float64, njit, uint32

from rmpi_pipeline.kernels.cell_table import DEPENDENT
from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import (
    Doubles,
    Floats,
    Index,
    Ints,
    Pointer,
    Vector,
    add_product,
    advance,
    broadcast,
    lane_sum,
    loop,
    sqrt,
    store,
    unrolled,
)

SHARING = 8  # repeats of the rows that are worked through together


def lane_sums(vectors: list[Vector]) -> Vector:
    """Lane k is the sum of vector k, for one, four or eight vectors."""
    for low, high in (((0, 2, 8, 10, 4, 6, 12, 14), (1, 3, 9, 11, 5, 7, 13, 15)),) * 2 + (
        ((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    ):
        pairs = zip(vectors[::2], vectors[1::2] or vectors, strict=True)
        vectors = [a.shuffle(low, b) + a.shuffle(high, b) for a, b in pairs]
    return vectors[0]


@unrolled
def copies(number: Vector) -> list[Vector]:
    return [number] * LANES


@unrolled
def splats(values: Pointer) -> list[Vector]:
    return [values.splat(k) for k in range(LANES)]


def channel_group(count: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Both products for `count` channels of one block, which share each load of the signal."""

    @unrolled
    def accumulate(totals: list[Vector], x: Pointer, rows: Pointer, extent: Index) -> list[Vector]:
        return [totals[k] + rows[extent * k] * x[0] for k in range(count)] + totals[count:]

    @unrolled
    def finish(totals: list[Vector], out: Pointer) -> None:
        out[0] = lane_sums(totals[:count]).shuffle(range(count))

    @unrolled
    def deposit(values: list[Vector], x: Pointer, rows: Pointer, extent: Index) -> None:
        total = x[0]
        for k in range(count):
            total = total + rows[extent * k] * values[k]
        x[0] = total

    @loop
    def forward_group(x: Floats, rows: Floats, extent: int, out: Floats) -> None:
        totals = copies(0.0)
        for at in range(0, extent, LANES):
            totals = accumulate(totals, advance(x, at), advance(rows, at), extent)
        finish(totals, out)

    @loop
    def adjoint_group(x: Floats, rows: Floats, extent: int, values: Floats) -> None:
        factors = splats(values)
        for at in range(0, extent, LANES):
            deposit(factors, advance(x, at), advance(rows, at), extent)

    return forward_group, adjoint_group


def over_channels(eight: Callable[..., Any], four: Callable[..., Any], one: Callable[..., Any]) -> Callable[..., Any]:
    @loop
    def product(x: Floats, values: Floats, rows: Floats, channels: int, extent: int) -> None:
        done = 0
        while done < channels:
            table, entries = advance(rows, done * extent), advance(values, done)
            if channels - done >= 8:
                eight(x, table, extent, entries)
                done += 8
            elif channels - done >= 4:
                four(x, table, extent, entries)
                done += 4
            else:
                one(x, table, extent, entries)
                done += 1

    return product


forward_block, adjoint_block = (over_channels(*groups) for groups in zip(*map(channel_group, (8, 4, 1)), strict=True))


def over_blocks(product: Callable[..., Any]) -> Callable[..., Any]:
    @loop
    def products(
        x: Floats,
        values: Floats,
        rows: Floats,
        phases: int,
        channels: int,
        extent: int,
        span: int,
        phase: int,
        blocks: int,
        awake: Doubles,
        group: int,
    ) -> None:
        # Blocks that share their rows are taken together, so that those rows stay in the first cache.
        start = 0
        while start < blocks:
            stop = min(start + SHARING * phases, blocks)
            for first in range(start, min(start + phases, stop)):
                table, block = advance(rows, phase * channels * extent), first
                while block < stop:
                    if awake[uint32(block) // uint32(group)]:
                        product(advance(x, block * span), advance(values, block * channels), table, channels, extent)
                    block += phases
                phase = phase + 1 if phase + 1 < phases else 0
            start = stop

    return products


forward, adjoint = over_blocks(forward_block), over_blocks(adjoint_block)


def at_starts(product: Callable[..., Any]) -> Callable[..., Any]:
    @loop
    def placed(x: Floats, values: Floats, rows: Floats, starts: Ints, count: int, channels: int, extent: int) -> None:
        for k in range(count):
            piece, table = advance(x, starts[k]), advance(rows, k * channels * extent)
            product(piece, advance(values, k * channels), table, channels, extent)

    return placed


forward_placed, adjoint_placed = at_starts(forward_block), at_starts(adjoint_block)


@njit(fastmath={"reassoc", "contract"}, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def double_dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for at in range(count):
        total += float64(a[at]) * float64(b[at])
    return total


@loop
def gram_placed(rows: Floats, band: Doubles, starts: Ints, count: int, channels: int, extent: int, depth: int) -> None:
    width = depth * channels
    for row in range(count * channels):
        k = row // channels
        for other in range(max(k - depth + 1, 0) * channels, row + 1):
            shift = starts[k] - starts[other // channels]
            product = double_dot(advance(rows, row * extent), advance(rows, other * extent + shift), extent - shift)
            band[row * width + width - 1 - row + other] = product


@unrolled
def interpolated(table: Pointer, stride: Index, share: Vector, chips: Pointer) -> Vector:
    return (table[0] + (table[stride] - table[0]) * share) * chips[0]


@unrolled
def added(left: Vector, right: Vector) -> Vector:
    return left + right


@unrolled
def add_tap(total: Vector, line: Pointer, weight: Pointer) -> Vector:
    return total + line[0] * weight.splat(0)


@loop
def filtered_rows(
    rows: Floats,
    means: Floats,
    slopes: Floats,
    places: Ints,
    shares: Floats,
    chips: Floats,
    filters: Floats,
    scratch: Floats,
    count: int,
    channels: int,
    extent: int,
    length: int,
    taps: int,
) -> None:
    stride, first, second = channels * extent, advance(scratch, taps), advance(scratch, 2 * taps + extent)
    for row in range(count * channels):
        k, channel = row // channels, row % channels
        entry, signs = places[2 * k] * stride + channel * extent, advance(chips, channel * length + places[2 * k + 1])
        for at in range(0, extent, LANES):
            store(first, at, interpolated(advance(means, entry + at), stride, shares[k], advance(signs, at)))
            store(second, at, interpolated(advance(slopes, entry + at), stride, shares[k], advance(signs, at)))
        for at in range(0, extent, LANES):
            total = other = broadcast(0.0)
            for tap in range(taps):
                total = add_tap(total, advance(first, at - tap), advance(filters, tap))
                other = add_tap(other, advance(second, at - tap), advance(filters, taps + tap))
            store(rows, row * extent + at, added(total, other))


@loop
def dot(a: Floats, b: Floats, count: int) -> float:
    total = broadcast(0.0)
    for at in range(0, count, LANES):
        total = add_product(total, a, b, at)
    return lane_sum(total)


@unrolled
def combination(a: Pointer, b: Pointer, at: Index, keep: Vector, take: Vector) -> Vector:
    return a[at] * keep + b[at] * take


@loop
def combine(a: Floats, b: Floats, count: int, keep: float, take: float) -> None:
    for at in range(0, count, LANES):
        store(a, at, combination(a, b, at, keep, take))


@loop
def orthonormalise(rows: Floats, mixers: Floats, phases: int, channels: int, extent: int, width: int) -> None:
    for phase in range(phases):
        for channel in range(phase * channels, (phase + 1) * channels):
            row, mixer = advance(rows, channel * extent), advance(mixers, channel * width)
            mixer[channel - phase * channels] = 1
            before = dot(row, row, extent)
            for earlier in range(phase * channels, channel):
                overlap = dot(row, advance(rows, earlier * extent), extent)
                combine(row, advance(rows, earlier * extent), extent, 1.0, -overlap)
                combine(mixer, advance(mixers, earlier * width), width, 1.0, -overlap)
            after = dot(row, row, extent)
            scale = 1 / sqrt(after) if after > DEPENDENT * before else 0.0
            combine(row, row, extent, scale, 0.0)
            combine(mixer, mixer, width, scale, 0.0)

"""The Walsh-Hadamard transform in Sylvester order, and products with a Hadamard device."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy import float32

from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import (
    Floats,
    Index,
    Ints,
    Pointer,
    Vector,
    advance,
    loop,
    sqrt,
    transpose,
    unrolled,
)

TILE = LANES * LANES
CACHED = 4096  # floats that are finished together, while they sit in the first cache


def butterflies(values: list[Vector]) -> list[Vector]:
    if len(values) == 1:
        return values
    half = len(values) // 2
    pairs = list(zip(butterflies(values[:half]), butterflies(values[half:]), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]


@unrolled
def transform_tile(x: Pointer) -> None:
    rows = transpose(butterflies([x[k * LANES] for k in range(LANES)]))
    for k, row in enumerate(transpose(butterflies(rows))):
        x[k * LANES] = row


def strided_pass(radix: int) -> Callable[..., Any]:
    @unrolled
    def butterfly(x: Pointer, stride: Index) -> None:
        for k, value in enumerate(butterflies([x[stride * k] for k in range(radix)])):
            x[stride * k] = value

    @loop
    def one_pass(x: Floats, total: int, stride: int) -> None:
        group = 0
        while group < total:
            for at in range(group, group + stride, LANES):
                butterfly(advance(x, at), stride)
            group += radix * stride

    return one_pass


pass_2, pass_4, pass_8 = (strided_pass(radix) for radix in (2, 4, 8))


@loop
def combine(x: Floats, done: int, size: int) -> None:
    """Joins transforms of length `done` into one of length `size`."""
    while 8 * done <= size:
        pass_8(x, size, done)
        done *= 8
    if 4 * done == size:
        pass_4(x, size, done)
    elif 2 * done == size:
        pass_2(x, size, done)


@loop
def transform_block(x: Floats, size: int) -> None:
    if size < TILE:
        half = 1
        while half < size:
            for k in range(size):
                if not k & half:
                    x[k], x[k + half] = x[k] + x[k + half], x[k] - x[k + half]
            half *= 2
        return
    piece = min(size, CACHED)
    for number in range(size // piece):
        for at in range(0, piece, TILE):
            transform_tile(advance(x, number * piece + at))
        combine(advance(x, number * piece), TILE, piece)
    combine(x, piece, size)


@loop
def transform(x: Floats, blocks: int, size: int) -> None:
    for block in range(blocks):
        transform_block(advance(x, block * size), size)


@loop
def forward(x: Floats, values: Floats, permutation: Ints, size: int, blocks: int) -> None:
    scale = float32(1 / sqrt(size))
    for block in range(blocks):
        signal, out = advance(x, block * size), advance(values, block * size)
        for k in range(size):
            out[k] = scale * signal[permutation[k]]
        transform_block(out, size)


@loop
def adjoint(x: Floats, values: Floats, inverse: Ints, size: int, blocks: int) -> None:
    scale = float32(1 / sqrt(size))
    for block in range(blocks):
        signal, given = advance(x, block * size), advance(values, block * size)
        transform_block(given, size)
        for k in range(size):
            signal[k] += scale * given[inverse[k]]

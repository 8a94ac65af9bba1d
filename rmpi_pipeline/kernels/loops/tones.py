"""Builds and inverts the covariances of eight records at once, one in each lane, in double precision.

The matrix is its lower triangle, row by row. An entry is a vector of real parts and then one of imaginary parts.
"""

from __future__ import annotations

from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import Doubles, Index, Ints, Pointer, Vector, loop, unrolled

ENTRY = 2 * LANES


def parts(source: Pointer, at: Index) -> tuple[Vector, Vector]:
    """Of eight complex numbers as NumPy lays them out."""
    low, high = source[at], source[at + LANES]
    return low.shuffle(range(0, ENTRY, 2), high), low.shuffle(range(1, ENTRY, 2), high)


def add_interleaved(target: Pointer, at: Index, real: Vector, imaginary: Vector) -> None:
    for half in (0, 1):
        lanes = [half * LANES // 2 + lane // 2 + lane % 2 * LANES for lane in range(LANES)]
        target[at + half * LANES] = target[at + half * LANES] + real.shuffle(lanes, imaginary)


@unrolled
def add_lag(matrix: Pointer, at: Index, lags: Pointer, lag: Index, products: Pointer, product: Index) -> None:
    for offset, part in zip((0, LANES), parts(lags, lag), strict=True):
        matrix[at + offset] = matrix[at + offset] + part * products.splat(product)


@unrolled
def add_to_lag(matrix: Pointer, at: Index, sums: Pointer, lag: Index, products: Pointer, product: Index) -> None:
    weight = -products.splat(product)
    add_interleaved(sums, lag, matrix[at] * weight, matrix[at + LANES] * weight)


@unrolled
def add_noise(matrix: Pointer, at: Index, noise: Pointer, point: Index) -> None:
    matrix[at] = matrix[at] + noise[point * LANES]


@unrolled
def take_entry(matrix: Pointer, at: Index, column: Pointer, to: Index, signs: Pointer, sign: Index) -> None:
    column[to], column[to + LANES] = matrix[at], matrix[at + LANES] * signs.splat(sign)


@unrolled
def divide(column: Pointer, scaled: Pointer, at: Index, pivot: Index) -> None:
    inverse = column[pivot].constant(1) / column[pivot]
    scaled[at], scaled[at + LANES] = column[at] * inverse, column[at + LANES] * inverse


@unrolled
def eliminate(matrix: Pointer, at: Index, scaled: Pointer, i: Index, column: Pointer, j: Index) -> None:
    a, b, c, d = scaled[i], scaled[i + LANES], column[j], column[j + LANES]
    real, imaginary = matrix[at] - a * c - b * d, matrix[at + LANES] - b * c + a * d
    matrix[at], matrix[at + LANES] = real, imaginary


@unrolled
def set_pivot(matrix: Pointer, at: Index, column: Pointer, pivot: Index) -> None:
    matrix[at], matrix[at + LANES] = column[pivot].constant(-1) / column[pivot], column[pivot].constant(0)


@unrolled
def subtract_product(
    matrix: Pointer, at: Index, values: Pointer, j: Index, out: Pointer, i: Index, signs: Pointer, sign: Index
) -> None:
    a, b, (c, d) = matrix[at], matrix[at + LANES] * signs.splat(sign), parts(values, j)
    add_interleaved(out, i, b * d - a * c, -(a * d + b * c))


@loop
def evidence(
    table: Ints,
    products: Doubles,
    lags: Doubles,
    noise: Doubles,
    values: Doubles,
    weighted: Doubles,
    sums: Doubles,
    matrix: Doubles,
    column: Doubles,
    scaled: Doubles,
    signs: Doubles,
    size: int,
    decays: int,
    grid: int,
) -> None:
    """Inverts by the sweep operator, which leaves minus the inverse. `signs` is (1, -1), and the second conjugates."""
    pairs = size * (size + 1) // 2
    for pair in range(pairs):
        for decay in range(decays):
            add_lag(matrix, pair * ENTRY, lags, (decay * grid + table[pair]) * ENTRY, products, pair * decays + decay)
    for i in range(size):
        add_noise(matrix, i * (i + 3) // 2 * ENTRY, noise, i)
    for k in range(size):
        for i in range(size):
            pair = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
            take_entry(matrix, pair * ENTRY, column, i * ENTRY, signs, int(i < k))
        for i in range(size):
            divide(column, scaled, i * ENTRY, k * ENTRY)
            for j in range(i + 1):
                eliminate(matrix, (i * (i + 1) // 2 + j) * ENTRY, scaled, i * ENTRY, column, j * ENTRY)
        for i in range(size):
            pair = max(i, k) * (max(i, k) + 1) // 2 + min(i, k)
            take_entry(scaled, i * ENTRY, matrix, pair * ENTRY, signs, int(i < k))
        set_pivot(matrix, k * (k + 3) // 2 * ENTRY, column, k * ENTRY)
    for i in range(size):
        for j in range(i + 1):
            pair = i * (i + 1) // 2 + j
            subtract_product(matrix, pair * ENTRY, values, j * ENTRY, weighted, i * ENTRY, signs, 0)
            if j < i:
                subtract_product(matrix, pair * ENTRY, values, i * ENTRY, weighted, j * ENTRY, signs, 1)
            for decay in range(decays):
                product = (pairs + pair) * decays + decay
                add_to_lag(matrix, pair * ENTRY, sums, (decay * grid + table[pair]) * ENTRY, products, product)

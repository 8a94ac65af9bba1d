"""Builds, factorises and inverts the covariances of eight records at once, one in each lane.

An entry of a work array is a vector of real parts and then one of imaginary parts. `factor` holds L of C = L D L*
below its diagonal, D on it and L* above it, so that every sum runs along two rows.
"""

from __future__ import annotations

from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import (
    Floats,
    Index,
    Ints,
    Pointer,
    Vector,
    add_product,
    advance,
    broadcast,
    clear,
    loop,
    unrolled,
)

ENTRY = 2 * LANES


@unrolled
def add_scaled(target: Pointer, source: Pointer, factor: Vector, imaginary_factor: Vector) -> None:
    """`source` is eight complex numbers as NumPy lays them out."""
    low, high = source[0], source[LANES]
    target[0] = target[0] + low.shuffle(range(0, ENTRY, 2), high) * factor
    target[LANES] = target[LANES] + low.shuffle(range(1, ENTRY, 2), high) * imaginary_factor


@unrolled
def add_interleaved(target: Pointer, source: Pointer, factor: Vector, imaginary_factor: Vector) -> None:
    """The same, where `target` has NumPy's layout."""
    real, imaginary = source[0] * factor, source[LANES] * imaginary_factor
    for half in (0, 1):
        lanes = [half * LANES // 2 + lane // 2 + lane % 2 * LANES for lane in range(LANES)]
        target[half * LANES] = target[half * LANES] + real.shuffle(lanes, imaginary)


@unrolled
def subtract_parts(target: Pointer, ac: Vector, bd: Vector, bc: Vector, ad: Vector) -> None:
    target[0], target[LANES] = target[0] - ac - bd, target[LANES] - bc + ad


@loop
def subtract_dot(target: Floats, first: Floats, second: Floats, count: int) -> None:
    """Subtracts the sum of first * conj(second)."""
    ac = bd = bc = ad = broadcast(0.0)
    first_imaginary, second_imaginary = advance(first, LANES), advance(second, LANES)
    for at in range(0, count * ENTRY, ENTRY):
        ac, bd = add_product(ac, first, second, at), add_product(bd, first_imaginary, second_imaginary, at)
        bc, ad = add_product(bc, first_imaginary, second, at), add_product(ad, first, second_imaginary, at)
    subtract_parts(target, ac, bd, bc, ad)


@unrolled
def divide(target: Pointer, source: Pointer, pivot: Pointer) -> None:
    target[0], target[LANES] = source[0] * pivot[LANES], source[LANES] * pivot[LANES]


@unrolled
def copy(target: Pointer, source: Pointer) -> None:
    target[0], target[LANES] = source[0], source[LANES]


@unrolled
def conjugate(target: Pointer, source: Pointer) -> None:
    target[0], target[LANES] = source[0], -source[LANES]


@unrolled
def set_pivot(pivot: Pointer, source: Pointer, noise: Pointer, at: Index) -> None:
    """D and its inverse. No pivot is below the noise, except by rounding."""
    value = (source[0] + noise[at]).at_least(noise[at])
    pivot[0], pivot[LANES] = value, value.constant(1) / value


@unrolled
def finish_diagonal(target: Pointer, pivot: Pointer) -> None:
    target[0], target[LANES] = target[0] + pivot[LANES], pivot[0].constant(0)


@loop
def entry(matrix: Floats, size: int, i: int, j: int) -> Floats:
    """Rows are one entry longer than they need be, so that a column does not fall into one set of the cache."""
    return advance(matrix, (i * (size + 1) + j) * ENTRY)


@loop
def factorise(
    factor: Floats,
    row: Floats,
    lags: Floats,
    noise: Floats,
    table: Ints,
    products: Floats,
    size: int,
    decays: int,
    grid: int,
) -> None:
    for i in range(size):
        clear(row, (i + 1) * ENTRY)
        for j in range(i + 1):
            pair, own = i * (i + 1) // 2 + j, advance(row, j * ENTRY)
            for decay in range(decays):
                product = products[pair * decays + decay]
                add_scaled(own, advance(lags, (decay * grid + table[pair]) * ENTRY), product, product)
            subtract_dot(own, row, entry(factor, size, j, 0), j)
            if j < i:
                divide(entry(factor, size, i, j), own, entry(factor, size, j, j))
                conjugate(entry(factor, size, j, i), entry(factor, size, i, j))
        set_pivot(entry(factor, size, i, i), advance(row, i * ENTRY), noise, i * LANES)


@loop
def substitute(factor: Floats, row: Floats, values: Floats, weighted: Floats, size: int) -> None:
    """Adds C^-1 values to `weighted`. `row` holds the conjugates on the way."""
    clear(row, size * ENTRY)
    for i in range(size):
        add_scaled(advance(row, i * ENTRY), advance(values, i * ENTRY), 1.0, -1.0)
        subtract_dot(advance(row, i * ENTRY), row, entry(factor, size, i, 0), i)
    for i in range(size - 1, -1, -1):
        own = advance(row, i * ENTRY)
        divide(own, own, entry(factor, size, i, i))
        subtract_dot(own, advance(own, ENTRY), entry(factor, size, i, i + 1), size - 1 - i)
        add_interleaved(advance(weighted, i * ENTRY), own, 1.0, -1.0)


@loop
def invert(
    factor: Floats, row: Floats, sums: Floats, table: Ints, products: Floats, size: int, decays: int, grid: int
) -> None:
    """By Takahashi's recurrence, Q = D^-1 L^-1 + (I - L*) Q, from the last row back. Q takes the place of L."""
    for i in range(size - 1, -1, -1):
        clear(row, (i + 1) * ENTRY)
        for k in range(i + 1, size):
            conjugate(advance(row, k * ENTRY), entry(factor, size, k, i))
        for j in range(i, -1, -1):
            pair, own = i * (i + 1) // 2 + j, advance(row, j * ENTRY)
            subtract_dot(own, advance(own, ENTRY), entry(factor, size, j, j + 1), size - 1 - j)
            if j < i:
                copy(entry(factor, size, i, j), own)
            else:
                finish_diagonal(own, entry(factor, size, j, j))
            for decay in range(decays):
                product = products[pair * decays + decay]
                add_interleaved(advance(sums, (decay * grid + table[pair]) * ENTRY), own, product, product)


@loop
def evidence(
    lags: Floats,
    noise: Floats,
    values: Floats,
    weighted: Floats,
    sums: Floats,
    table: Ints,
    products: Floats,
    factor: Floats,
    row: Floats,
    size: int,
    groups: int,
    decays: int,
    grid: int,
) -> None:
    counted = advance(products, size * (size + 1) // 2 * decays)
    for group in range(groups):
        lag, point = group * decays * grid * ENTRY, group * size * ENTRY
        factorise(factor, row, advance(lags, lag), advance(noise, point // 2), table, products, size, decays, grid)
        substitute(factor, row, advance(values, point), advance(weighted, point), size)
        invert(factor, row, advance(sums, lag), table, counted, size, decays, grid)

"""A banded Cholesky factor, and solves with it. `kernels.banded` explains each kernel."""

from __future__ import annotations

from rmpi_pipeline.kernels.cell_table import DEPENDENT
from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import (
    Doubles,
    Floats,
    Pointer,
    Vector,
    advance,
    broadcast,
    loop,
    sqrt,
    store,
    unrolled,
)


@loop
def subtract_row(target: Doubles, source: Doubles, share: float) -> None:
    for k in range(LANES):
        target[k] -= share * source[k]


@loop
def factorise_band(band: Doubles, size: int, width: int) -> None:
    for row in range(size):
        entries = advance(band, row * width + width - 1 - row)  # so that entries[j] is column j
        for column in range(max(row - width + 1, 0), row + 1):
            others, value = advance(band, column * width + width - 1 - column), entries[column]
            for k in range(max(row - width + 1, 0), column):
                value -= entries[k] * others[k]
            if column < row:
                entries[column] = value / others[column] if others[column] else 0.0
            else:
                entries[row] = sqrt(value) if value > DEPENDENT * entries[row] else 0.0


@loop
def invert_tiles(
    factor: Doubles, pivots: Doubles, forward: Doubles, backward: Doubles, count: int, depth: int, width: int
) -> None:
    size = LANES * LANES
    for number in range(count):
        first, inverse = number * LANES, advance(backward, number * depth * size)
        for row in range(LANES):
            entries = advance(
                factor, (first + row) * width + width - 1 - row
            )  # so that entries[j] is the tile's column j
            if pivots[first + row] > 0:
                inverse[row * LANES + row] = 1
                for k in range(max(row - width + 1, 0), row):
                    subtract_row(advance(inverse, row * LANES), advance(inverse, k * LANES), entries[k])
                for column in range(LANES):
                    inverse[row * LANES + column] /= entries[row]
        transposed = advance(forward, number * depth * size)
        for at in range(size):
            transposed[at] = inverse[at % LANES * LANES + at // LANES]
        for back in range(1, depth):
            for row in range(LANES):
                for column in range(max(back * LANES + row - width + 1, 0), LANES):
                    place, tile = width - 1 - back * LANES - row + column, (number * depth + back) * size
                    left = factor[(first + row) * width + place]
                    subtract_row(advance(forward, tile + column * LANES), advance(transposed, row * LANES), left)
                    if number + back < count:
                        below = factor[(first + back * LANES + row) * width + place]
                        subtract_row(advance(backward, tile + row * LANES), advance(inverse, column * LANES), below)


@unrolled
def add_tile(total: Vector, tile: Pointer, values: Pointer) -> Vector:
    halves = [total, total.constant(0)]  # two chains, since the next tile waits for this one
    for k in range(LANES):
        halves[k % 2] = halves[k % 2] + tile[k * LANES] * values.splat(k)
    return halves[0] + halves[1]


@loop
def substitute(values: Floats, tiles: Floats, count: int, depth: int, direction: int) -> None:
    for number in range(count):
        row = number if direction > 0 else count - 1 - number
        total = broadcast(0.0)
        for back in range(min(depth, number + 1) - 1, -1, -1):
            tile = advance(tiles, (row * depth + back) * LANES * LANES)
            total = add_tile(total, tile, advance(values, (row - direction * back) * LANES))
        store(values, row * LANES, total)

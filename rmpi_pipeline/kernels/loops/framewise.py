"""The steps around a frame's shrinkage. `kernels.framewise` explains each kernel."""

from __future__ import annotations

from rmpi_pipeline.kernels.cell_table import ACTIVE, COUNT_SUM, LEVEL_SUM, VISITS
from rmpi_pipeline.kernels.compiled import LANES, WIDE
from rmpi_pipeline.kernels.loops.simd import (
    Doubles,
    Floats,
    Index,
    Pointer,
    Vector,
    advance,
    broadcast,
    lane_sum,
    loop,
    store,
    unrolled,
    wide,
)
from rmpi_pipeline.kernels.loops.sweep import around


@loop
def variances(
    out: Floats, table: Doubles, cells: int, cell: int, origin: int, length: int, reach: int, gain: float, most: float
) -> None:
    for column in range(cells):
        count = around(table, cells, COUNT_SUM, column, reach)
        value = min(gain * around(table, cells, LEVEL_SUM, column, reach) / count, most) if count > 0 else most
        start = origin + column * cell if column else 0
        for at in range(start, origin + (column + 1) * cell if column < cells - 1 else length, LANES):
            store(out, at, broadcast(value))


@unrolled
def add(total: Vector, values: Pointer, at: Index) -> Vector:
    return total + values[at]


@wide
def add_without_echo(x: Pointer, shrunk: Pointer, out: Pointer, at: Index, echo: Vector, slope: Vector) -> None:
    out[at] = out[at] + (shrunk[at] - echo * x[at]) * slope


@loop
def deposit(
    x: Floats,
    shrunk: Floats,
    slopes: Floats,
    out: Floats,
    table: Doubles,
    size: int,
    cells: int,
    cell: int,
    origin: int,
    most_correction: float,
    correction: float,
) -> None:
    densities = 0.0
    for column in range(cells):
        total = broadcast(0.0)
        for at in range(0, cell, LANES):
            total = add(total, advance(slopes, origin + column * cell), at)
        table[ACTIVE * (cells + 1) + column] += lane_sum(total) / cell
        table[VISITS * (cells + 1) + column] += 1
        densities += lane_sum(total) / cell
    echo = min(correction * densities / cells, most_correction)
    for at in range(0, size, WIDE):
        add_without_echo(x, shrunk, out, at, echo, 1 / (1 - echo))


@wide
def garrote(
    x: Pointer, limits: Pointer, shrunk: Pointer, slopes: Pointer, second: Index, is_real: Vector, factor: Vector
) -> None:
    """A real signal passes its one plane twice, which doubles its energy."""
    real, imaginary, limit = x[0], x[second], factor * limits[0] * (is_real + 1)
    energy = real * real + imaginary * imaginary
    excess = limit / (energy.at_least(limit) + 1e-30)
    gain = excess.constant(1) - excess
    shrunk[0], shrunk[second], slopes[0] = (
        real * gain,
        imaginary * gain,
        (is_real * excess + 1).where_positive(energy - limit),
    )


@loop
def shrink_samples(
    x: Floats, variances: Floats, shrunk: Floats, slopes: Floats, planes: int, length: int, factor: float
) -> None:
    for at in range(0, length, WIDE):
        here, limits = advance(x, at), advance(variances, at)
        garrote(here, limits, advance(shrunk, at), advance(slopes, at), (planes - 1) * length, 2.0 - planes, factor)

"""The steps of a sweep that lie between the shrinkage and the device. `kernels.plain` explains each."""

from __future__ import annotations

from rmpi_pipeline.kernels.cell_table import (
    ACTIVE,
    AWAKE,
    AWAKE_SUM,
    CHANGE_SUM,
    COUNT,
    COUNT_SUM,
    CROSS_SUM,
    DENSITY,
    EXPLAINED,
    EXPLAINED_SUM,
    LEVEL,
    LEVEL_SUM,
    MISFIT,
    MISFIT_SUM,
    MOST_FREEDOM,
    OVERSHOOT,
    RELAXATION,
    ROOT_SUM,
    VISITS,
)
from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import (
    Doubles,
    Floats,
    Index,
    Pointer,
    Vector,
    advance,
    broadcast,
    clear,
    lane_sum,
    loop,
    sqrt,
    unrolled,
)


@unrolled
def add_cross(
    total: Vector, residual: Pointer, data: Pointer, predicted: Pointer, at: Index, fitted: Pointer
) -> Vector:
    return total + (residual[at] - data[at] + predicted[at]) * fitted[0] * residual[at]


@unrolled
def add_change(
    total: Vector, residual: Pointer, data: Pointer, predicted: Pointer, at: Index, fitted: Pointer
) -> Vector:
    change = residual[at] - data[at] + predicted[at]
    return total + change * fitted[0] * change


@unrolled
def move_residual(
    total: Vector,
    residual: Pointer,
    data: Pointer,
    predicted: Pointer,
    push: Pointer,
    at: Index,
    fitted: Pointer,
    relaxation: Vector,
    step: Vector,
) -> Vector:
    moved = (residual[at] - relaxation * (residual[at] - data[at] + predicted[at])).flushed()
    kept = moved * fitted[0]
    residual[at], push[at] = moved, kept * step
    return total + kept * kept


@unrolled
def add_explained(total: Vector, residual: Pointer, data: Pointer, at: Index, fitted: Pointer) -> Vector:
    explained = data[at] - residual[at]
    return total + explained * fitted[0] * explained


@loop
def adapt(
    residual: Floats,
    data: Floats,
    predicted: Floats,
    fitted: Floats,
    push: Floats,
    table: Doubles,
    planes: int,
    cells: int,
    slots: int,
    reach: int,
    step: float,
    freedom: float,
    floor: float,
    least: float,
    most: float,
    boost: float,
    fall: float,
) -> None:
    width = cells + 1
    crosses, changes = advance(table, CROSS_SUM * width), advance(table, CHANGE_SUM * width)
    for column in range(cells):
        cross = change = broadcast(0.0)
        for plane in range(planes if table[AWAKE * width + column] else 0):
            for slot in range(column * slots, (column + 1) * slots, LANES):
                at = plane * cells * slots + slot
                cross = add_cross(cross, residual, data, predicted, at, advance(fitted, slot))
                change = add_change(change, residual, data, predicted, at, advance(fitted, slot))
        crosses[column + 1] = crosses[column] + lane_sum(cross)
        changes[column + 1] = changes[column] + lane_sum(change)
    for column in range(cells):
        low, high = max(column - reach, 0), min(column + reach + 1, cells)
        best = (crosses[high] - crosses[low]) / (changes[high] - changes[low] + 1e-30)
        table[RELAXATION * width + column] = min(max(OVERSHOOT * best, least), most)
    for column in range(cells):
        entry, energy, explained = advance(table, column), broadcast(0.0), broadcast(0.0)
        if entry[AWAKE * width]:
            for plane in range(planes):
                for slot in range(column * slots, (column + 1) * slots, LANES):
                    at, mask = plane * cells * slots + slot, advance(fitted, slot)
                    energy = move_residual(
                        energy, residual, data, predicted, push, at, mask, entry[RELAXATION * width], step
                    )
                    explained = add_explained(explained, residual, data, at, mask)
            entry[EXPLAINED * width] = lane_sum(explained)
            density = (entry[DENSITY * width] + entry[ACTIVE * width] / max(entry[VISITS * width], 1.0)) / 2
            share = 1 - min(freedom * density, MOST_FREEDOM)
            entry[DENSITY * width], entry[MISFIT * width] = density, lane_sum(energy) / (share * share)
        else:
            for plane in range(planes):
                clear(advance(push, (plane * cells + column) * slots), slots)
        entry[ACTIVE * width], entry[VISITS * width] = 0.0, 0.0
        level = max(boost * entry[MISFIT * width], floor * entry[COUNT * width], fall * entry[LEVEL * width])
        entry[LEVEL * width], entry[LEVEL_SUM * width + 1] = level, entry[LEVEL_SUM * width] + level
        entry[ROOT_SUM * width + 1] = entry[ROOT_SUM * width] + sqrt(level)
        entry[MISFIT_SUM * width + 1] = entry[MISFIT_SUM * width] + entry[MISFIT * width]
        entry[EXPLAINED_SUM * width + 1] = entry[EXPLAINED_SUM * width] + entry[EXPLAINED * width]


@loop
def around(table: Doubles, cells: int, row: int, column: int, reach: int) -> float:
    sums = advance(table, row * (cells + 1))
    return sums[min(column + reach + 1, cells)] - sums[max(column - reach, 0)]


@loop
def choose_awake(
    table: Doubles,
    history: Doubles,
    cells: int,
    reach: int,
    is_local: int,
    quiet: float,
    minor: float,
    silent: float,
    turn: int,
    stagnant: float,
) -> None:
    width, past = cells + 1, advance(history, turn * cells)
    awake, sums = advance(table, AWAKE * width), advance(table, AWAKE_SUM * width)
    minor_level = minor * (2 * reach + 1) * table[ROOT_SUM * width + cells] / cells
    count = 0
    for column in range(cells):
        misfit, measured = around(table, cells, MISFIT_SUM, column, 2 * reach), table[COUNT * width + column]
        sleeps = around(table, cells, EXPLAINED_SUM, column, 2 * reach) < silent * misfit
        if is_local:
            level, nearby = (
                around(table, cells, ROOT_SUM, column, reach),
                around(table, cells, COUNT_SUM, column, reach),
            )
            sleeps |= (measured > 0) & (stagnant * past[column] <= level) & (level < minor_level)
            own = table[MISFIT * width + column]
            sleeps |= own * nearby < quiet * measured * around(table, cells, MISFIT_SUM, column, reach)
            past[column] = level
        count += not sleeps
        awake[column], sums[column + 1] = not sleeps, count
    for column in range(cells if count and not is_local else 0):
        awake[column], sums[column + 1] = 1, column + 1


@unrolled
def move_signal(
    estimate: Pointer, shrunk: Pointer, ahead: Pointer, at: Index, relaxation: Vector, momentum: Vector
) -> None:
    old = estimate[at]
    change = (shrunk[at] - old) * relaxation
    new = (old + change).flushed()
    estimate[at], ahead[at], shrunk[at] = new, new + momentum * change, new.constant(0)


@loop
def relax(
    estimate: Floats,
    shrunk: Floats,
    ahead: Floats,
    table: Doubles,
    planes: int,
    cells: int,
    cell: int,
    origin: int,
    length: int,
    momentum: float,
) -> None:
    for plane in range(planes):
        for column in range(cells):
            start = origin + column * cell if column else 0
            stop = origin + (column + 1) * cell if column < cells - 1 else length
            relaxation = table[RELAXATION * (cells + 1) + column]
            if table[AWAKE * (cells + 1) + column]:
                for at in range(plane * length + start, plane * length + stop, LANES):
                    move_signal(estimate, shrunk, ahead, at, relaxation, momentum)
            else:
                clear(advance(shrunk, plane * length + start), stop - start)

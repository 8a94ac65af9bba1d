"""Gabor frames over a window: analysis and synthesis, and the two fused around a shrinkage.

A complex frame is a plain FFT of `atom` points. A real one is an FFT of half that, of the pairs
(x[n], x[n + atom / 2]) turned by half a bin: its outputs are then coefficients as they stand, the even bins
rising and the odd ones falling from the far end. `second` is the distance between the members of a pair.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rmpi_pipeline.kernels.cell_table import ACTIVE, AWAKE_SUM, COUNT_SUM, LEVEL_SUM, VISITS
from rmpi_pipeline.kernels.compiled import LANES, WIDE
from rmpi_pipeline.kernels.loops.fft import (
    GAIN,
    MEMORY,
    POWER,
    ROW,
    SPECTRUM,
    WIDTH,
    analyse_frame,
    in_registers,
    part,
    synthesise_frame,
)
from rmpi_pipeline.kernels.loops.simd import (
    Doubles,
    Floats,
    Index,
    Ints,
    Pointer,
    Vector,
    advance,
    clear,
    lane_sum,
    load,
    loop,
    store,
    wide,
    wide_broadcast,
)


@in_registers
def tile_to_pairs(tile: Pointer, pairs: Pointer, stride: Index) -> None:
    order = [lane + part for lane in range(WIDTH) for part in (0, WIDTH)]
    for k in range(LANES):
        re, im = tile[k * ROW], tile[k * ROW + WIDTH]
        pairs[stride * k], pairs[stride * k + WIDTH] = re.shuffle(order[:WIDTH], im), re.shuffle(order[WIDTH:], im)


@in_registers
def pairs_to_tile(tile: Pointer, pairs: Pointer, stride: Index) -> None:
    for k in range(LANES):
        low, high = pairs[stride * k], pairs[stride * k + WIDTH]
        tile[k * ROW], tile[k * ROW + WIDTH] = low.shuffle(range(0, ROW, 2), high), low.shuffle(range(1, ROW, 2), high)


@loop
def analyse(
    x: Floats,
    second: int,
    bins: int,
    hop: int,
    tables: Floats,
    positions: Ints,
    scratch: Floats,
    out: Floats,
    frames: int,
) -> None:
    """`out` is complex, (frames, bins)."""
    for frame in range(frames):
        analyse_frame(advance(x, frame * hop), second, bins, tables, positions, scratch)
        for at in range(0, bins // 8, WIDTH):
            tile = advance(part(scratch, bins, SPECTRUM), 16 * at)
            tile_to_pairs(tile, advance(out, 2 * (frame * bins + at)), bins // 4)


@loop
def load_spectrum(pairs: Floats, bins: int, scratch: Floats) -> None:
    for at in range(0, bins // 8, WIDTH):
        pairs_to_tile(advance(part(scratch, bins, SPECTRUM), 16 * at), advance(pairs, 2 * at), bins // 4)


@loop
def synthesise(
    x: Floats,
    second: int,
    bins: int,
    hop: int,
    tables: Floats,
    positions: Ints,
    scratch: Floats,
    c: Floats,
    frames: int,
) -> None:
    """Adds the adjoint of `analyse` to `x`."""
    for frame in range(frames):
        load_spectrum(advance(c, 2 * frame * bins), bins, scratch)
        synthesise_frame(advance(x, frame * hop), second, bins, tables, positions, scratch, 0.0, 1.0)


def garrote(is_complex: bool, remembers: bool) -> Callable[..., Any]:
    """Sets a frame's GAIN from its POWER, and returns the mean derivative of output by input."""

    @wide
    def step(
        power: Pointer,
        mirror: Pointer,
        memory: Pointer,
        spectrum: Pointer,
        gain: Pointer,
        weights: list[Vector],
        limit: Vector,
        total: Vector,
    ) -> Vector:
        beside = power[-1] + power[1]
        near, far = (beside, power[-2] + power[2]) if is_complex else ((mirror[0] + mirror[1]).reversed(), beside)
        own = power[0] * weights[0] + 1e-30
        energy = own + near * weights[1] + far * weights[2]
        if remembers:
            past = memory[0]
            energy, memory[0] = energy + past * weights[3], past + (power[0] + 1e-30 - past) * weights[4]
        inverse = own.constant(1) / energy
        excess = limit * spectrum[0] * inverse
        kept = (excess.constant(1) - excess).at_least(0)
        gain[0] = kept
        return total + (kept + excess * own * inverse).where_positive(kept)

    @loop
    def set_gains(scratch: Floats, bins: int, spectrum: Floats, weights: Floats, limit: float) -> float:
        power, memory, gain = part(scratch, bins, POWER), part(scratch, bins, MEMORY), part(scratch, bins, GAIN)
        store(power, bins, load(power, 0))  # the spectrum is circular
        store(power, -LANES, load(power, bins - LANES))
        total, factors = wide_broadcast(0.0), five_splats(weights)
        for at in range(0, bins, WIDE):
            here, mirror = advance(power, at), advance(power, bins - WIDE - at)
            total = step(
                here, mirror, advance(memory, at), advance(spectrum, at), advance(gain, at), factors, limit, total
            )
        return lane_sum(total) / bins

    return set_gains


@wide
def five_splats(values: Pointer) -> list[Vector]:
    return [values.splat(min(k, 4)) for k in range(LANES)]


real_gains, lasting_real_gains, complex_gains = garrote(False, False), garrote(False, True), garrote(True, True)


@loop
def shrink(
    x: Floats,
    second: int,
    bins: int,
    hop: int,
    tables: Floats,
    positions: Ints,
    scratch: Floats,
    out: Floats,
    spectrum: Floats,
    weights: Floats,
    table: Doubles,
    cells: int,
    cell: int,
    origin: int,
    length: int,
    atom: int,
    reach: int,
    shift: int,
    backwards: int,
    factor: float,
    correction: float,
    most_correction: float,
) -> None:
    """Adds the shrunk `x` to `out`, one frame at a time, so that no array of coefficients ever exists.

    `kernels.plain.shrink` is the same in NumPy, and explains the arguments.
    """
    levels, counts = advance(table, LEVEL_SUM * (cells + 1)), advance(table, COUNT_SUM * (cells + 1))
    awake, frames = advance(table, AWAKE_SUM * (cells + 1)), (length - shift - atom) // hop + 1
    clear(part(scratch, bins, MEMORY), bins)
    for number in range(frames):
        start = shift + hop * (frames - 1 - number if backwards else number)
        middle = min(max(start + atom // 2 - origin, 0), cells * cell - 1)
        low, high = max(middle - reach, 0) // cell, min((middle + reach) // cell + 1, cells)
        first = min(max(start - origin, 0) // cell, cells - 1)
        last = min(max(start + atom - 1 - origin, 0) // cell, cells - 1)
        if counts[high] == counts[low] or awake[last + 1] == awake[first]:
            continue
        limit = factor * (levels[high] - levels[low]) / (counts[high] - counts[low])
        analyse_frame(advance(x, start), second, bins, tables, positions, scratch)
        if atom == bins:
            density = complex_gains(scratch, bins, spectrum, weights, limit)
        elif weights[3]:
            density = lasting_real_gains(scratch, bins, spectrum, weights, limit)
        else:
            density = real_gains(scratch, bins, spectrum, weights, limit)
        for column in range(max(middle - hop // 2, 0) // cell, min((middle + hop // 2 - 1) // cell + 1, cells)):
            table[ACTIVE * (cells + 1) + column] += density
            table[VISITS * (cells + 1) + column] += 1
        if density > 0:
            echo = min(correction * density, most_correction)
            slope = 1 / (1 - echo)
            synthesise_frame(advance(out, start), second, bins, tables, positions, scratch, slope, -echo * slope)

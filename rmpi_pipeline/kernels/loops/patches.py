"""Shrinks the DCT of every 8 x 8 patch on one grid. A patch is eight vectors, and stays in the first-level cache."""

from __future__ import annotations

from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import (
    Floats,
    Index,
    Ints,
    Pointer,
    Vector,
    advance,
    clear,
    lane_sum,
    loop,
    transpose,
    unrolled,
)

PATCH = LANES * LANES


def combined(rows: list[Vector], basis: Pointer, step: int, stride: int) -> list[Vector]:
    """The product with the basis, or with `step` and `stride` swapped, with its transpose."""
    return [
        sum((rows[j] * basis.splat(i * stride + j * step) for j in range(1, LANES)), rows[0] * basis.splat(i * stride))
        for i in range(LANES)
    ]


@unrolled
def analyse(spectrum: Pointer, picture: Pointer, width: Index, basis: Pointer) -> None:
    rows = combined([picture[width * i] for i in range(LANES)], basis, 1, LANES)
    for i, row in enumerate(combined(transpose(rows), basis, 1, LANES)):
        spectrum[i * LANES] = row


@unrolled
def add_energy(energy: Pointer, spectrum: Pointer, weight: Vector) -> None:
    for at in range(0, PATCH, LANES):
        energy[at] = energy[at] + spectrum[at] * spectrum[at] * weight


@unrolled
def to_gains(energy: Pointer, squared: Vector) -> Vector:
    """Returns their sum down each lane. The patch's mean is always kept."""
    one = squared.constant(1)
    ratios = [(squared / energy[at].at_least(squared)).flushed() for at in range(0, PATCH, LANES)]
    gains = [one - ratio * ratio for ratio in ratios]
    gains[0] = gains[0].shuffle([LANES, *range(1, LANES)], one)
    for i, gain in enumerate(gains):
        energy[i * LANES] = gain
    return sum(gains[1:], gains[0])


@unrolled
def synthesise(
    total: Pointer, weight: Pointer, width: Index, spectrum: Pointer, gains: Pointer, trust: Vector, basis: Pointer
) -> None:
    rows = combined([spectrum[at] * gains[at] for at in range(0, PATCH, LANES)], basis, LANES, 1)
    for i, row in enumerate(combined(transpose(rows), basis, LANES, 1)):
        total[width * i], weight[width * i] = total[width * i] + row * trust, weight[width * i] + trust


@loop
def shrink(
    padded: Floats,
    total: Floats,
    weight: Floats,
    squared: Floats,
    mixer: Floats,
    basis: Floats,
    offsets: Ints,
    work: Floats,
    grids: int,
    runs: int,
    joined: int,
    height: int,
    width: int,
) -> None:
    """Each run of `joined` pictures pools its energies by `mixer`. `work` holds that many patches, and one more.

    `height` and `width` are seven more than a multiple of eight, which leaves room for any offset.
    """
    size, energy = height * width, advance(work, joined * PATCH)
    for run in range(runs):
        first = run * joined
        for grid in range(grids):
            for row in range(height // LANES):
                for column in range(width // LANES):
                    corner = (offsets[2 * grid] + row * LANES) * width + offsets[2 * grid + 1] + column * LANES
                    for i in range(joined):
                        analyse(advance(work, i * PATCH), advance(padded, (first + i) * size + corner), width, basis)
                    for i in range(joined):
                        clear(energy, PATCH)
                        for j in range(joined):
                            add_energy(energy, advance(work, j * PATCH), mixer[i * joined + j])
                        trust, at = 1 / lane_sum(to_gains(energy, squared[first + i])), (first + i) * size + corner
                        synthesise(
                            advance(total, at),
                            advance(weight, at),
                            width,
                            advance(work, i * PATCH),
                            energy,
                            trust,
                            basis,
                        )

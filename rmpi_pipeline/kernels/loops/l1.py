"""The steps of NESTA and CGIST, fused with the Gabor transforms so that a frame is finished while it is in the cache.

`kernels.shrinkage` has the same steps on whole vectors, and `recovery.convex.fused` explains the arguments.
Coefficients are complex, (frames, bins), and `weights` has one entry for each.
"""

from __future__ import annotations

from rmpi_pipeline.kernels.compiled import LANES, WIDE
from rmpi_pipeline.kernels.loops.fft import GAIN, POWER, WORK, Complex, analyse_frame, part, synthesise_frame
from rmpi_pipeline.kernels.loops.gabor import load_spectrum
from rmpi_pipeline.kernels.loops.simd import (
    Doubles,
    Floats,
    Index,
    Ints,
    Pointer,
    Vector,
    advance,
    any_positive,
    lane_sum,
    loop,
    unrolled,
    wide,
)


@wide
def set_weights(power: Pointer, weights: Pointer, knee: Vector) -> None:
    weights[0] = knee / (power[0].root() + knee)


@wide
def set_slopes(power: Pointer, weights: Pointer, gain: Pointer, mu: Vector) -> None:
    gain[0] = weights[0] / power[0].root().at_least(mu)


@loop
def huber_gradient(
    x: Floats,
    second: int,
    bins: int,
    hop: int,
    tables: Floats,
    positions: Ints,
    scratch: Floats,
    out: Floats,
    weights: Floats,
    frames: int,
    mu: float,
    knee: float,
) -> None:
    power, gain = part(scratch, bins, POWER), part(scratch, bins, GAIN)
    for frame in range(frames):
        analyse_frame(advance(x, frame * hop), second, bins, tables, positions, scratch)
        for at in range(0, bins if knee else 0, WIDE):
            set_weights(advance(power, at), advance(weights, frame * bins + at), knee)
        if mu:
            for at in range(0, bins, WIDE):
                set_slopes(advance(power, at), advance(weights, frame * bins + at), advance(gain, at), mu)
            synthesise_frame(advance(out, frame * hop), second, bins, tables, positions, scratch, 1.0, 0.0)


@unrolled
def blend(
    x: Pointer, anchor: Pointer, gradient: Pointer, at: Index, step: Vector, anchor_step: Vector, share: Vector
) -> None:
    slope = gradient[at]
    far, near = anchor[at] - slope * anchor_step, x[at] - slope * step
    anchor[at], x[at], gradient[at] = far, (near + (far - near) * share).flushed(), slope.constant(0)


@loop
def nesterov_blend(
    x: Floats, anchor: Floats, gradient: Floats, size: int, step: float, anchor_step: float, share: float
) -> None:
    for at in range(0, size, LANES):
        blend(x, anchor, gradient, at, step, anchor_step, share)


def unpacked(pairs: Pointer) -> Complex:
    return Complex(*(pairs[0].shuffle(range(first, 2 * WIDE, 2), pairs[WIDE]) for first in (0, 1)))


def pack(pairs: Pointer, value: Complex) -> None:
    order = [lane + imaginary for lane in range(WIDE) for imaginary in (0, WIDE)]
    pairs[0], pairs[WIDE] = value.re.shuffle(order[:WIDE], value.im), value.re.shuffle(order[WIDE:], value.im)


def dot(a: Complex, b: Complex) -> Vector:
    return a.re * b.re + a.im * b.im


def scaled(value: Complex, factor: Vector) -> Complex:
    return Complex(value.re * factor, value.im * factor)


@wide
def in_play(x: Pointer, gradient: Pointer, weights: Pointer, lam: Vector) -> Vector:
    """Positive where a coefficient is not zero, or is pulled away from zero."""
    here, slope, threshold = unpacked(x), unpacked(gradient), weights[0] * lam
    return dot(here, here).at_least(dot(slope, slope) - threshold * threshold)


@wide
def clear_pairs(out: Pointer, zero: Vector) -> None:
    out[0] = out[WIDE] = zero


@wide
def no_sums(zero: Vector) -> list[Vector]:
    return [zero] * LANES


@wide
def reduce_gradient(
    x: Pointer, gradient: Pointer, weights: Pointer, out: Pointer, lam: Vector, sums: list[Vector]
) -> list[Vector]:
    """The first sum is the energy of the result."""
    here, slope, threshold = unpacked(x), unpacked(gradient), weights[0] * lam
    energy = dot(here, here)
    free = energy.constant(1).where_positive(energy)
    held = energy.constant(1) - free
    ratio = threshold / ((energy + held * dot(slope, slope)).root() + 1e-30)
    reduced = scaled(slope, free + held * (free.constant(1) - ratio).at_least(0)) + scaled(here, free * ratio)
    pack(out, reduced)
    return [sums[0] + dot(reduced, reduced), *sums[1:]]


@wide
def take_step(
    x: Pointer, gradient: Pointer, weights: Pointer, out: Pointer, lam: Vector, step: Vector, sums: list[Vector]
) -> list[Vector]:
    """The first sum is the objective's linear change, and the second counts changes of support."""
    here, slope, threshold = unpacked(x), unpacked(gradient), weights[0] * lam
    moved = here - scaled(slope, step)
    size, before = dot(moved, moved).root(), dot(here, here).root()
    after = (size - step * threshold).at_least(0)
    new = scaled(moved, after / (size + 1e-30))
    pack(out, new)
    change = dot(slope, new - here) + threshold * dot(new + here, new - here) / (after + before + 1e-30)
    one = size.constant(1)
    switched = one.where_positive(after + before) - one.where_positive(dot(here, new))
    return [sums[0] + change, sums[1] + switched, *sums[2:]]


@loop
def descend(
    signal: Floats,
    second: int,
    bins: int,
    hop: int,
    tables: Floats,
    positions: Ints,
    scratch: Floats,
    weights: Floats,
    totals: Doubles,
    frames: int,
    x: Floats,
    gradient: Floats,
    new: Floats,
    lam: float,
    step: float,
) -> None:
    totals[0] = totals[1] = 0.0
    for frame in range(frames):
        first, sums, is_empty = frame * bins, no_sums(0.0), True
        result = advance(new, 2 * first) if step else part(scratch, bins, WORK)
        for at in range(0, bins, WIDE):
            here, slope = advance(x, 2 * (first + at)), advance(gradient, 2 * (first + at))
            weight, out = advance(weights, first + at), advance(result, 2 * at)
            if not any_positive(in_play(here, slope, weight, lam)):
                clear_pairs(out, 0.0)
            elif step:
                sums, is_empty = take_step(here, slope, weight, out, lam, step, sums), False
            else:
                sums, is_empty = reduce_gradient(here, slope, weight, out, lam, sums), False
        if not is_empty:
            totals[0] += lane_sum(sums[0])
            totals[1] += lane_sum(sums[1])
            load_spectrum(result, bins, scratch)
            synthesise_frame(advance(signal, frame * hop), second, bins, tables, positions, scratch, 0.0, 1.0)

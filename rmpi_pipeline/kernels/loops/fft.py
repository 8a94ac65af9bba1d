"""A complex FFT that vectorises within one frame, so that a frame and its tables stay in the first cache.

The work buffer holds rows of one vector of real parts and one of imaginary parts. Decimation in frequency runs down
the rows; the last radix-8 stage runs across the lanes, after a transpose. With sixteen lanes, the quarters that the
outer pass leaves are transformed in pairs, one in each half of a vector, so the arithmetic is the same as with eight.
The inverse is the exact adjoint, stage by stage. `kernels.gabor` builds the tables.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rmpi_pipeline.kernels.loops.simd import (
    Floats,
    Index,
    Ints,
    Pointer,
    Vector,
    advance,
    loop,
    transpose,
    transpose_back,
    unrolled,
)
from rmpi_pipeline.kernels.machine_code import LANES, WIDE, register_lanes

WIDTH = register_lanes()
HALVES = WIDTH // LANES
ROW, TWIDDLE = 2 * WIDTH, 2 * LANES  # floats in a row, and in the factors that an inner pass turns it by
OUTER_RADIX = 4
TAPER_VALUES = 4 * OUTER_RADIX  # for each point of the first quarter
LONGEST_TAIL = 16  # rows that are finished in one go, at addresses that the compiler knows

in_registers = functools.partial(unrolled, lanes=WIDTH)


@dataclass
class Complex:
    re: Vector
    im: Vector

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex) -> Complex:
        return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def swapped(self) -> Complex:
        """Exchanging the parts before and after a stage conjugates the stage, at no cost."""
        return Complex(self.im, self.re)

    def eighth_turns(self, count: int) -> Complex:
        """Times exp(-i pi count / 4)."""
        if count >= 2:
            turned = self.eighth_turns(count - 2)
            return Complex(turned.im, -turned.re)
        return Complex((self.re + self.im) * 0.5**0.5, (self.im - self.re) * 0.5**0.5) if count else self


def read(source: Pointer, at: Index | int) -> Complex:
    return Complex(source[at], source[at + WIDTH])


def write(target: Pointer, at: Index | int, value: Complex) -> None:
    target[at], target[at + WIDTH] = value.re, value.im


def dft(values: Sequence[Complex]) -> list[Complex]:
    """Of 1, 2, 4 or 8 points."""
    if len(values) == 1:
        return list(values)
    even = dft(values[::2])
    odd = [value.eighth_turns(8 * k // len(values)) for k, value in enumerate(dft(values[1::2]))]
    return [a + b for a, b in zip(even, odd, strict=True)] + [a - b for a, b in zip(even, odd, strict=True)]


def butterfly(values: Sequence[Complex], factors: Sequence[Complex]) -> list[Complex]:
    first, *rest = dft(values)
    return [first, *(value * factor for value, factor in zip(rest, factors, strict=True))]


def adjoint_butterfly(values: Sequence[Complex], factors: Sequence[Complex]) -> list[Complex]:
    first, *rest = (value.swapped() for value in values)
    turned = [first, *(value * factor for value, factor in zip(rest, factors, strict=True))]
    return [value.swapped() for value in dft(turned)]


def inner_factors(twiddles: Pointer, radix: int) -> list[Complex]:
    return [Complex(twiddles.repeated(k * TWIDDLE), twiddles.repeated(k * TWIDDLE + LANES)) for k in range(radix - 1)]


def radix_4_pass(step: Callable[..., list[Complex]]) -> Callable[..., Any]:
    @in_registers
    def one_butterfly(work: Pointer, stride: Index, twiddles: Pointer) -> None:
        for k, value in enumerate(step([read(work, stride * k) for k in range(4)], inner_factors(twiddles, 4))):
            write(work, stride * k, value)

    @loop
    def one_pass(work: Floats, total: int, rows: int, twiddles: Floats) -> None:
        group, stride = 0, rows // 4 * ROW
        while group < total:
            for row in range(rows // 4):
                one_butterfly(advance(work, group + row * ROW), stride, advance(twiddles, row * 3 * TWIDDLE))
            group += rows * ROW

    return one_pass


def tail_passes(step: Callable[..., list[Complex]]) -> Callable[..., Any]:
    """All the passes within groups of up to LONGEST_TAIL rows."""

    def group_of(rows: int) -> Callable[..., Any]:
        # The rows that each butterfly joins, and the place of its factors.
        stride = 4 if rows == LONGEST_TAIL else 1
        plan = [(range(first, rows, stride), 3 * first) for first in range(stride)]
        plan += [(range(first, first + 4), 12) for first in range(0, rows, 4) if rows == LONGEST_TAIL]

        @in_registers
        def one_group(work: Pointer, twiddles: Pointer) -> None:
            for members, place in plan if step is butterfly else reversed(plan):
                factors = inner_factors(twiddles + place * TWIDDLE, len(members))
                for k, value in zip(members, step([read(work, k * ROW) for k in members], factors), strict=True):
                    write(work, k * ROW, value)

        return one_group

    two, four, eight, sixteen = map(group_of, (2, 4, 8, LONGEST_TAIL))

    @loop
    def passes(work: Floats, total: int, rows: int, twiddles: Floats) -> None:
        at = 0
        while at < total:
            if rows == LONGEST_TAIL:
                sixteen(advance(work, at), twiddles)
            elif rows == 8:
                eight(advance(work, at), twiddles)
            elif rows == 4:
                four(advance(work, at), twiddles)
            else:
                two(advance(work, at), twiddles)
            at += rows * ROW

    return passes


forward_pass, inverse_pass = radix_4_pass(butterfly), radix_4_pass(adjoint_butterfly)
forward_tail, inverse_tail = tail_passes(butterfly), tail_passes(adjoint_butterfly)


def paired(values: Sequence[Complex]) -> list[Complex]:
    """Swaps the high half of each even vector with the low half of the next. It is its own inverse."""
    if HALVES == 1:
        return list(values)
    halves = [[*range(at, at + LANES), *range(WIDE + at, WIDE + at + LANES)] for at in (0, LANES)]
    pairs = zip(values[::2], values[1::2], strict=True)
    return [Complex(a.re.shuffle(half, b.re), a.im.shuffle(half, b.im)) for a, b in pairs for half in halves]


def outer_row(quarter: Index, k: int) -> Index:
    return quarter * (2 * (k - k % HALVES)) + k % HALVES * ROW


def outer_factors(twiddles: Pointer) -> list[Complex]:
    return [read(twiddles, k * ROW) for k in range(OUTER_RADIX - 1)]


@in_registers
def taper_in(first: Pointer, second: Pointer, quarter: Index, taper: Pointer, work: Pointer, twiddles: Pointer) -> None:
    """The outer pass. The taper is a 2 x 2 matrix for each point, from two real inputs to one complex value."""
    values = []
    for k in range(OUTER_RADIX):
        a, b, c, d = (taper[(4 * k + entry) * WIDTH] for entry in range(4))
        x, y = first[quarter * k], second[quarter * k]
        values.append(Complex(a * x + b * y, c * x + d * y))
    for k, value in enumerate(paired(butterfly(values, outer_factors(twiddles)))):
        write(work, outer_row(quarter, k), value)


@in_registers
def taper_out(
    first: Pointer, second: Pointer, quarter: Index, taper: Pointer, work: Pointer, twiddles: Pointer
) -> None:
    values = paired([read(work, outer_row(quarter, k)) for k in range(OUTER_RADIX)])
    for k, value in enumerate(adjoint_butterfly(values, outer_factors(twiddles))):
        a, b, c, d = (taper[(4 * k + entry) * WIDTH] for entry in range(4))
        first[quarter * k] = first[quarter * k] + a * value.re + c * value.im
        second[quarter * k] = second[quarter * k] + b * value.re + d * value.im


def by_parts(shuffle: Callable[[Sequence[Vector]], list[Vector]], values: Sequence[Complex]) -> list[Complex]:
    parts = shuffle([value.re for value in values]), shuffle([value.im for value in values])
    return [Complex(re, im) for re, im in zip(*parts, strict=True)]


# The shortest transform fills only half of each wide vector in these two. Its `positions` then repeat, and the order
# of the stores lets the true values overwrite the spare ones.


@in_registers
def lanes_forward(work: Pointer, positions: Pointer, eighth: Index, spectrum: Pointer, power: Pointer) -> None:
    for k, value in enumerate(dft(by_parts(transpose, [read(work, positions.index(k)) for k in range(LANES)]))):
        write(spectrum, k * ROW, value)
        power[eighth * k] = value.re * value.re + value.im * value.im


@in_registers
def lanes_inverse(
    work: Pointer, positions: Pointer, eighth: Index, spectrum: Pointer, gain: Pointer, slope: Vector, offset: Vector
) -> None:
    values = []
    for k in range(LANES):
        value, factor = read(spectrum, k * ROW), gain[eighth * k] * slope + offset
        values.append(Complex(value.im * factor, value.re * factor))
    for k, value in reversed(list(enumerate(by_parts(transpose_back, dft(values))))):
        write(work, positions.index(k), value.swapped())


# A frame's scratch space: two parts of complex values and three of real ones, each with room on either side.
WORK, SPECTRUM, POWER, GAIN, MEMORY = range(5)


@loop
def part(scratch: Floats, bins: int, which: int) -> Floats:
    return advance(scratch, (which + min(which, POWER)) * max(bins, LANES * WIDE) + (2 * which + 1) * WIDE)


@loop
def inner_twiddles(tables: Floats, bins: int, rows: int) -> Floats:
    """Those of the pass on groups of this many rows. They follow the taper, and the earlier passes' factors."""
    return advance(tables, 6 * bins - rows * TWIDDLE)


@loop
def analyse_frame(x: Floats, second: int, bins: int, tables: Floats, positions: Ints, scratch: Floats) -> None:
    """Tapers and transforms the pairs (x[n], x[second + n]). POWER comes out in bin order, SPECTRUM in tiles."""
    work = part(scratch, bins, WORK)
    for at in range(0, bins // 4, WIDTH):
        taper, factors = advance(tables, at * TAPER_VALUES), advance(tables, 4 * bins + 6 * at)
        taper_in(advance(x, at), advance(x, second + at), bins // 4, taper, advance(work, 2 * HALVES * at), factors)
    rows = bins // (OUTER_RADIX * LANES)
    while rows > LONGEST_TAIL:
        forward_pass(work, 2 * bins, rows, inner_twiddles(tables, bins, rows))
        rows //= 4
    forward_tail(work, 2 * bins, rows, inner_twiddles(tables, bins, rows))
    spectrum, power = part(scratch, bins, SPECTRUM), part(scratch, bins, POWER)
    for at in range(0, bins // 8, WIDTH):
        lanes_forward(work, advance(positions, at // HALVES), bins // 8, advance(spectrum, 16 * at), advance(power, at))


@loop
def synthesise_frame(
    x: Floats, second: int, bins: int, tables: Floats, positions: Ints, scratch: Floats, slope: float, offset: float
) -> None:
    """Adds the adjoint of `analyse_frame`, applied to (slope * GAIN + offset) * SPECTRUM, to the signal."""
    work, spectrum, gain = part(scratch, bins, WORK), part(scratch, bins, SPECTRUM), part(scratch, bins, GAIN)
    for at in range(0, bins // 8, WIDTH):
        places, tile = advance(positions, at // HALVES), advance(spectrum, 16 * at)
        lanes_inverse(work, places, bins // 8, tile, advance(gain, at), slope, offset)
    rows = bins // (OUTER_RADIX * LANES)
    while rows > LONGEST_TAIL:
        rows //= 4
    inverse_tail(work, 2 * bins, rows, inner_twiddles(tables, bins, rows))
    while rows < bins // (OUTER_RADIX * LANES):
        rows *= 4
        inverse_pass(work, 2 * bins, rows, inner_twiddles(tables, bins, rows))
    for at in range(0, bins // 4, WIDTH):
        taper, factors = advance(tables, at * TAPER_VALUES), advance(tables, 4 * bins + 6 * at)
        taper_out(advance(x, at), advance(x, second + at), bins // 4, taper, advance(work, 2 * HALVES * at), factors)

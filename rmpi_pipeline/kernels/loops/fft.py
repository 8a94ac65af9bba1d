"""A complex FFT that vectorises within one frame, so that a frame and its tables stay in the first cache.

The work buffer holds rows of eight real parts then eight imaginary parts. Decimation in frequency runs
down the rows; the last radix-8 stage runs across the lanes, after a transpose. The inverse is the exact
adjoint, stage by stage. `kernels.gabor` builds the tables.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rmpi_pipeline.kernels.compiled import LANES
from rmpi_pipeline.kernels.loops.simd import Floats, Index, Ints, Pointer, Vector, advance, loop, transpose, unrolled

ROW = 2 * LANES
OUTER_RADIX = 4
TAPER_VALUES = 4 * OUTER_RADIX  # for each point of the first quarter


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
    return Complex(source[at], source[at + LANES])


def write(target: Pointer, at: Index | int, value: Complex) -> None:
    target[at], target[at + LANES] = value.re, value.im


def dft(values: Sequence[Complex]) -> list[Complex]:
    """Of 1, 2, 4 or 8 points."""
    if len(values) == 1:
        return list(values)
    even = dft(values[::2])
    odd = [value.eighth_turns(8 * k // len(values)) for k, value in enumerate(dft(values[1::2]))]
    return [a + b for a, b in zip(even, odd, strict=True)] + [a - b for a, b in zip(even, odd, strict=True)]


def twiddled(values: Sequence[Complex], twiddles: Pointer) -> list[Complex]:
    return [values[0], *(value * read(twiddles, k * ROW) for k, value in enumerate(values[1:]))]


def scatter_butterfly(values: Sequence[Complex], work: Pointer, stride: Index, twiddles: Pointer) -> None:
    for k, value in enumerate(twiddled(dft(values), twiddles)):
        write(work, stride * k, value)


def gather_butterfly(radix: int, work: Pointer, stride: Index, twiddles: Pointer) -> list[Complex]:
    """The adjoint of `scatter_butterfly`."""
    values = twiddled([read(work, stride * k).swapped() for k in range(radix)], twiddles)
    return [value.swapped() for value in dft(values)]


def inner_passes(radix: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The forward and inverse pass over every group of `length` floats."""

    @unrolled
    def forward(work: Pointer, stride: Index, twiddles: Pointer) -> None:
        scatter_butterfly([read(work, stride * k) for k in range(radix)], work, stride, twiddles)

    @unrolled
    def inverse(work: Pointer, stride: Index, twiddles: Pointer) -> None:
        for k, value in enumerate(gather_butterfly(radix, work, stride, twiddles)):
            write(work, stride * k, value)

    def over_groups(butterfly: Callable[..., Any]) -> Callable[..., Any]:
        @loop
        def one_pass(work: Floats, total: int, length: int, twiddles: Floats) -> None:
            stride = length // radix
            group = 0
            while group < total:
                for at in range(0, stride, ROW):
                    butterfly(advance(work, group + at), stride, advance(twiddles, at * (radix - 1)))
                group += length

        return one_pass

    return over_groups(forward), over_groups(inverse)


forward_2, inverse_2 = inner_passes(2)
forward_4, inverse_4 = inner_passes(4)
forward_8, inverse_8 = inner_passes(8)


@unrolled
def taper_in(first: Pointer, second: Pointer, quarter: Index, taper: Pointer, work: Pointer, twiddles: Pointer) -> None:
    """The outer pass. The taper is a 2 x 2 matrix a point, from two real inputs to one complex value."""
    values = []
    for k in range(OUTER_RADIX):
        a, b, c, d = (taper[(4 * k + entry) * LANES] for entry in range(4))
        x, y = first[quarter * k], second[quarter * k]
        values.append(Complex(a * x + b * y, c * x + d * y))
    scatter_butterfly(values, work, quarter * 2, twiddles)


@unrolled
def taper_out(
    first: Pointer, second: Pointer, quarter: Index, taper: Pointer, work: Pointer, twiddles: Pointer
) -> None:
    for k, value in enumerate(gather_butterfly(OUTER_RADIX, work, quarter * 2, twiddles)):
        a, b, c, d = (taper[(4 * k + entry) * LANES] for entry in range(4))
        first[quarter * k] = first[quarter * k] + a * value.re + c * value.im
        second[quarter * k] = second[quarter * k] + b * value.re + d * value.im


def transposed(values: Sequence[Complex]) -> list[Complex]:
    parts = transpose([value.re for value in values]), transpose([value.im for value in values])
    return [Complex(re, im) for re, im in zip(*parts, strict=True)]


@unrolled
def lanes_forward(work: Pointer, positions: Pointer, eighth: Index, spectrum: Pointer, power: Pointer) -> None:
    for k, value in enumerate(dft(transposed([read(work, positions.index(k)) for k in range(LANES)]))):
        write(spectrum, k * ROW, value)
        power[eighth * k] = value.re * value.re + value.im * value.im


@unrolled
def lanes_inverse(
    work: Pointer, positions: Pointer, eighth: Index, spectrum: Pointer, gain: Pointer, slope: Vector, offset: Vector
) -> None:
    values = []
    for k in range(LANES):
        value, factor = read(spectrum, k * ROW), gain[eighth * k] * slope + offset
        values.append(Complex(value.im * factor, value.re * factor))
    for k, value in enumerate(transposed(dft(values))):
        write(work, positions.index(k), value.swapped())


# A frame's scratch space, in units of `bins` floats. Each part has a row of room on either side.
WORK, SPECTRUM, POWER, GAIN, MEMORY = range(5)


@loop
def part(scratch: Floats, bins: int, which: int) -> Floats:
    return advance(scratch, (which + min(which, POWER)) * bins + (2 * which + 1) * ROW)


@loop
def analyse_frame(x: Floats, second: int, bins: int, tables: Floats, positions: Ints, scratch: Floats) -> None:
    """Tapers and transforms the pairs (x[n], x[second + n]). POWER comes out in bin order, SPECTRUM in tiles."""
    total, twiddles, work = 2 * bins, advance(tables, 4 * bins), part(scratch, bins, WORK)
    for at in range(0, bins // 4, LANES):
        taper, factors = advance(tables, at * TAPER_VALUES), advance(twiddles, 6 * at)
        taper_in(advance(x, at), advance(x, second + at), bins // 4, taper, advance(work, 2 * at), factors)
    # The passes before the one on groups of `length` floats have used `total - length` twiddle values.
    length = total // 4
    while length > ROW:
        if length == 8 * ROW:
            forward_8(work, total, 8 * ROW, advance(twiddles, total - length))
            break
        if length == 2 * ROW:
            forward_2(work, total, 2 * ROW, advance(twiddles, total - length))
        else:
            forward_4(work, total, length, advance(twiddles, total - length))
        length //= 4
    spectrum, power = part(scratch, bins, SPECTRUM), part(scratch, bins, POWER)
    for at in range(0, bins // 8, LANES):
        lanes_forward(work, advance(positions, at), bins // 8, advance(spectrum, at * ROW), advance(power, at))


@loop
def synthesise_frame(
    x: Floats, second: int, bins: int, tables: Floats, positions: Ints, scratch: Floats, slope: float, offset: float
) -> None:
    """Adds the adjoint of `analyse_frame`, applied to (slope * GAIN + offset) * SPECTRUM, to the signal."""
    total, twiddles, work = 2 * bins, advance(tables, 4 * bins), part(scratch, bins, WORK)
    spectrum, gain = part(scratch, bins, SPECTRUM), part(scratch, bins, GAIN)
    for at in range(0, bins // 8, LANES):
        tile = advance(spectrum, at * ROW)
        lanes_inverse(work, advance(positions, at), bins // 8, tile, advance(gain, at), slope, offset)
    length = total // 4
    while length > 8 * ROW:
        length //= 4
    while length < total:
        if length == 8 * ROW:
            inverse_8(work, total, 8 * ROW, advance(twiddles, total - length))
        elif length == 2 * ROW:
            inverse_2(work, total, 2 * ROW, advance(twiddles, total - length))
        else:
            inverse_4(work, total, length, advance(twiddles, total - length))
        length *= 4
    for at in range(0, bins // 4, LANES):
        taper, factors = advance(tables, at * TAPER_VALUES), advance(twiddles, 6 * at)
        taper_out(advance(x, at), advance(x, second + at), bins // 4, taper, advance(work, 2 * at), factors)

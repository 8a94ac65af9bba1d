"""The proximal step of total variation, in two ways. `kernels.total_variation` chooses between them."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rmpi_pipeline.kernels import total_variation
from rmpi_pipeline.kernels.loops.simd import FLOAT, INT32, Doubles, Floats, Ints, advance, lane_numbers, loop

clip_and_trace = loop(total_variation.clip_and_trace)  # compiled from the Python that also serves as its twin


STRIDE = 8  # samples that are tested together


@intrinsic
def slopes_within(typing: Any, heights: Any, widths: Any, reciprocals: Any, base: Any) -> Any:
    """The greatest floor and the least ceiling of STRIDE samples, by the same arithmetic as for one."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        doubles = ir.VectorType(ir.DoubleType(), STRIDE)

        def load(pointer: ir.Value, element: ir.Type) -> ir.Value:
            return builder.load(builder.bitcast(pointer, ir.VectorType(element, STRIDE).as_pointer()), align=4)

        def extreme(lanes: ir.Value, order: str) -> ir.Value:
            for distance in (4, 2, 1):
                other = builder.shuffle_vector(lanes, lanes, lane_numbers([k ^ distance for k in range(STRIDE)]))
                lanes = builder.select(builder.fcmp_ordered(order, lanes, other), lanes, other)
            return builder.extract_element(lanes, INT32(0))

        one = builder.insert_element(doubles(None), values[3], INT32(0))
        rise = builder.fsub(
            load(values[0], doubles.element), builder.shuffle_vector(one, one, lane_numbers([0] * STRIDE))
        )
        width, scale = builder.fpext(load(values[1], FLOAT), doubles), load(values[2], doubles.element)
        floor, ceiling = (builder.fmul(edge(rise, width), scale) for edge in (builder.fsub, builder.fadd))
        return context.make_tuple(builder, signature.return_type, [extreme(floor, ">"), extreme(ceiling, "<")])

    return types.UniTuple(types.float64, 2)(heights, widths, reciprocals, types.float64), emit


@loop
def pull_string(
    signal: Floats,
    thresholds: Floats,
    flat: Floats,
    jumps: Floats,
    sums: Doubles,
    reciprocals: Doubles,
    reached: Ints,
    size: int,
    budget: int,
    share: float,
) -> None:
    """The taut string through the tube around the signal's running sum, whose slope is the answer (Condat, 2013).

    From each knot, the slopes that stay in the tube narrow until none is left. The next knot is where the side that
    was not crossed last narrowed them, so some samples are read again. Noisy steps take about five passes, with few
    branches to mispredict, but a clean ramp can take many: it stops after `budget` samples, and says where.
    """
    total, thresholds[size - 1] = 0.0, 0
    for at in range(size):
        total += signal[at]
        sums[at] = total
    start, base = 0, 0.0
    while start < size and budget > 0:
        heights, widths = advance(sums, start), advance(thresholds, start)
        low, high, floor, count = -1e300, 1e300, 0.0, 0
        while count + STRIDE <= size - start:
            floor, ceiling = slopes_within(
                advance(heights, count), advance(widths, count), advance(reciprocals, count), base
            )
            if max(low, floor) > min(high, ceiling):
                break
            low, high, count = max(low, floor), min(high, ceiling), count + STRIDE
        while count < size - start:
            floor = (heights[count] - base - widths[count]) * reciprocals[count]
            ceiling = (heights[count] - base + widths[count]) * reciprocals[count]
            if max(low, floor) > min(high, ceiling):
                break
            low, high, count = max(low, floor), min(high, ceiling), count + 1
        side = 1.0 if count < size - start and floor > high else -1.0
        value, last = high if side > 0 else low, 0
        while True:  # up to the sample that set the slope
            flat[start + last] = value
            if (heights[last] - base + side * widths[last]) * reciprocals[last] == value or last >= count - 1:
                break
            last += 1
        if start and flat[start - 1] != flat[start]:
            jumps[start - 1] += share
        start, base, budget = start + last + 1, heights[last] + side * widths[last], budget - count
    reached[0] = start

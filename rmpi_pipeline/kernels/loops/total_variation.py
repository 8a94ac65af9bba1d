"""The proximal step of total variation, in two ways. `kernels.total_variation` chooses between them."""

from __future__ import annotations

from rmpi_pipeline.kernels import total_variation
from rmpi_pipeline.kernels.loops.simd import Doubles, Floats, Ints, advance, loop

clip_and_trace = loop(total_variation.clip_and_trace)  # compiled from the Python that also serves as its twin


@loop
def pull_string(
    signal: Floats,
    thresholds: Floats,
    flat: Floats,
    jumps: Floats,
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
    start, height, thresholds[size - 1] = 0, 0.0, 0
    while start < size and budget > 0:
        values, widths = advance(signal, start), advance(thresholds, start)
        total, low, high, floor, count = height, -1e300, 1e300, 0.0, 0
        while count < size - start:
            total += values[count]
            floor, ceiling = (total - widths[count]) * reciprocals[count], (total + widths[count]) * reciprocals[count]
            if max(low, floor) > min(high, ceiling):
                break
            low, high, count = max(low, floor), min(high, ceiling), count + 1
        side = 1.0 if count < size - start and floor > high else -1.0
        total, value, last = height, high if side > 0 else low, 0
        while True:  # the same sums again, up to the sample that set the slope
            total += values[last]
            flat[start + last] = value
            if (total + side * widths[last]) * reciprocals[last] == value or last >= count - 1:
                break
            last += 1
        if start and flat[start - 1] != flat[start]:
            jumps[start - 1] += share
        start, height, budget = start + last + 1, -side * widths[last], budget - count
    reached[0] = start

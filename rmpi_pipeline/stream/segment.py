"""A segment: a chain of windows, each warm-started and tuned from the one before, and independent of all others."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from rmpi_pipeline.hardware.devices import HadamardDevice, MaskDevice
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.records import RecoveredBlock
from rmpi_pipeline.stream.rmpi_model import RmpiModel
from rmpi_pipeline.stream.rmpi_sensing import BandedSensing, BlockSensing
from rmpi_pipeline.stream.sensing import HadamardSensing, MaskSensing, Sensing, Stretch
from rmpi_pipeline.stream.tuning import Tuner
from rmpi_pipeline.stream.warm import Previous, WarmStarts
from rmpi_pipeline.stream.window import conclude, solve_falling, solve_general, solve_nothing

_rmpi_model = functools.lru_cache(maxsize=4)(RmpiModel)


def sense(plan: Plan, stretch: Stretch) -> Sensing:
    device = plan.device
    if isinstance(device, HadamardDevice):
        return HadamardSensing(plan, stretch, device)
    if isinstance(device, MaskDevice):
        return MaskSensing(plan, stretch, device)
    model = _rmpi_model(device, plan.real_dtype)
    return (BandedSensing if model.memory else BlockSensing)(plan, stretch, model)


def solve_segment(plan: Plan, index: int, read: Callable[[int, int], np.ndarray]) -> Iterator[RecoveredBlock]:
    """`read(start, stop)` gives those capture rows, with NaN for lost measurements, and fewer only at the end."""
    tuner, warm, block = Tuner(plan, index == 0), WarmStarts(), plan.block_size
    solve = solve_falling if plan.settings.is_tuned_path else solve_general
    for start in range(index * plan.segment_rows, (index + 1) * plan.segment_rows, plan.window_rows):
        margin = plan.margin_for(tuner.longest_atom)
        first = max(start - margin, 0)
        measurements = read(first, start + plan.window_rows + margin)
        stop = min(first + len(measurements), start + plan.window_rows)
        if stop <= start:
            return
        stretch = Stretch(first, measurements, slice(start - first, stop - first))
        own = measurements[stretch.own]
        missing = own.size - int(np.isfinite(own).sum())
        sensing = sense(plan, stretch)
        if missing == own.size or not (sensing.data * sensing.fitted).any():
            solution, warm.previous = solve_nothing(sensing, "unmeasured" if missing == own.size else "silent"), None
        else:
            solution = solve(sensing, tuner, warm.start(sensing))
            if plan.settings.warm_start:
                warm.previous = Previous(
                    solution.signal, sensing.scale, first * block, slice(start * block, stop * block)
                )
        yield conclude(sensing, solution, start * block, stop * block, missing)

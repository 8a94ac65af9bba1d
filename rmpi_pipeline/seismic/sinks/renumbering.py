"""Keeping counting keys unique where upsampling leaves no whole numbers between the old ones."""

from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import warn
from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.formats.segy.headers import Key
from rmpi_pipeline.seismic.geometry.grids import ABSENT
from rmpi_pipeline.seismic.plan import Plan

_COUNTERS = (headers.FIELD_RECORD, headers.CHANNEL, headers.SOURCE_POINT, headers.CDP, headers.CDP_TRACE)
_BINS = (headers.INLINE, headers.CROSSLINE)


class Renumbering(NamedTuple):
    first: float
    factor: int  # 0 for a key that runs through a whole volume, and is counted afresh

    def of(self, values: np.ndarray) -> np.ndarray:
        return self.first + (values - self.first) * self.factor


def renumberings(plan: Plan) -> dict[Key, Renumbering]:
    factors, found = np.resize(plan.settings.upsample, plan.axes).tolist(), {}
    if max(factors) == 1 or not isinstance(plan.traces, SegyFile):
        return {}
    keys = (*plan.geometry.grid_keys, *_COUNTERS, *(() if plan.traces.layout.is_su else _BINS))
    for key in dict.fromkeys(key for key in keys if key != headers.OFFSET and key not in plan.geometry.gather_keys):
        values = plan.survey.fields[key]
        steps = [_steps(plan, values, axis, factor) for axis, factor in enumerate(factors)]
        # A key that repeats among the recorded traces was never unique.
        counts = [len(step) > 0 and (step > 0).mean() > 0.9 for step in steps]
        crowded = [
            f for f, step, is_count in zip(factors, steps, counts, strict=True) if is_count and step[step > 0].min() < f
        ]
        is_running = sum(counts) > 1
        if crowded:
            found[key] = Renumbering(float(values[~plan.survey.is_blank].min()), 0 if is_running else crowded[0])
            how = "through the new grid" if is_running else f"in steps {crowded[0]} times as large"
            warn(f"{plan.traces.label}: {key.name} is renumbered {how}, from {found[key].first:.0f}")
    return found


def _steps(plan: Plan, values: np.ndarray, axis: int, factor: int) -> np.ndarray:
    """How much a key changes from one place of the input's grid to the next along an axis."""
    steps = []
    for gather in plan.gathers:
        index = np.moveaxis(gather.index, axis, -1)[..., ::factor]
        line, place = np.nonzero(((index != ABSENT) & ~plan.survey.is_blank[index]).reshape(-1, index.shape[-1]))
        along = values[index.reshape(-1, index.shape[-1])[line, place]].astype(float)
        steps.append(abs(np.diff(along))[np.diff(line) == 0] / np.diff(place)[np.diff(line) == 0])
    return np.concatenate(steps)

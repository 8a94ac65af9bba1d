"""Seismic inputs as `rmpi info` and `rmpi plot` show them."""

import os
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.trace_arrays import ArrayTraces
from rmpi_pipeline.seismic.geometry.grids import ABSENT, Geometry, find_geometry
from rmpi_pipeline.seismic.geometry.survey import State, Survey, open_traces, take_survey

MOST_PLOTTED_SAMPLES = 2**23


def _most_axes(survey: Survey) -> int | None:
    return min(len(survey.traces.shape), 4) if isinstance(survey.traces, ArrayTraces) else None


def _geometry(survey: Survey) -> tuple[Geometry, str]:
    """Falls back on file order, so that a file with faulty headers can still be looked at."""
    try:
        geometry = find_geometry(survey)
    except InputError as error:
        return find_geometry(survey, (), (), _most_axes(survey)), str(error).removeprefix(f"{survey.traces.label}: ")
    return geometry, geometry.describe()


def describe_seismic(path: str | os.PathLike[str]) -> dict[str, Any]:
    traces = open_traces(path)
    survey = take_survey(traces)
    geometry, description = _geometry(survey)
    return traces.describe() | {
        "traces": traces.count,
        "samples": traces.samples,
        "sample_interval_ms": traces.sample_interval and round(traces.sample_interval * 1e3, 9),
        "geometry": description,
        "dead_traces": int(np.isin(survey.states, (State.DEAD, State.DAMAGED)).sum()),
        "absent_traces": sum(int((gather.index == ABSENT).sum()) for gather in geometry.gathers),
        "auxiliary_traces": int((survey.states == State.AUXILIARY).sum()),
    }


def read_section(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray, float | None]:
    """The middle line of the middle gather, which of its traces are missing (and zero here), and the sample rate."""
    traces = open_traces(path)
    survey = take_survey(traces)
    gathers = _geometry(survey)[0].gathers
    grid = gathers[len(gathers) // 2].index
    lines = grid.reshape(-1, grid.shape[-1])
    index = lines[len(lines) // 2, : MOST_PLOTTED_SAMPLES // traces.samples]
    live = (index != ABSENT) & (survey.states[index] == State.LIVE)
    section = np.zeros((len(index), traces.samples), traces.dtype)
    section[live] = traces.read(index[live])
    return section, ~live, traces.sample_interval and 1 / traces.sample_interval

"""Sorting traces into gathers, and each gather onto a regular grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy.headers import OFFSET, Key
from rmpi_pipeline.formats.trace_arrays import ArrayTraces
from rmpi_pipeline.formats.traces import MAX_TRACES
from rmpi_pipeline.seismic.geometry.evenness import suggested_onto, unevenness
from rmpi_pipeline.seismic.geometry.keys import LEAST_FULL, group_by, guess_keys, regular_span
from rmpi_pipeline.seismic.geometry.survey import STATIONS, State, Survey

ABSENT = -1
MOST_SPARSE = 1000  # places in a named grid for each trace
SNAP = 0.25  # of a step: how far from its place a trace may lie


@dataclass(frozen=True)
class Gather:
    index: np.ndarray  # (traces,) or (lines, traces): the input's trace at each place, or ABSENT
    axes: tuple[np.ndarray, ...] = ()  # each grid key's values along its axis
    label: tuple[int, ...] = ()  # the gather keys' values


@dataclass(frozen=True)
class Geometry:
    gathers: list[Gather]
    gather_keys: tuple[Key, ...] = ()
    grid_keys: tuple[Key, ...] = ()  # none where traces are taken in file order
    doubts: tuple[str, ...] = ()  # about the keys, for the user to check

    def describe(self) -> str:
        shapes = {gather.index.shape for gather in self.gathers}
        size = " x ".join(map(str, max(shapes, key=math.prod)))
        gather_names, grid_names = (
            " and ".join(key.name for key in keys) for keys in (self.gather_keys, self.grid_keys)
        )
        order = f"by {grid_names}" if grid_names else "in file order"
        grid = "1 trace" if size == "1" else f"{'up to ' * (len(shapes) > 1)}{size} traces {order}"
        if len(self.gathers) == 1:
            return grid
        return f"{len(self.gathers)} gathers{f' by {gather_names}' * bool(gather_names)}, each {grid}"


def find_geometry(
    survey: Survey,
    gather_keys: Sequence[Key] | None = None,
    grid_keys: Sequence[Key] | None = None,
    axes: int | None = None,
) -> Geometry:
    """Keys of None are guessed. No gather keys make one gather, and no grid keys keep the file's order.

    `axes` is for an array: how many of its axes before time are a gather's, the others counting gathers.
    """
    traces = survey.traces
    if isinstance(traces, ArrayTraces):
        if gather_keys or grid_keys:
            raise InputError(f"{traces.label}: an array has no header keys; leave out --gather and --grid")
        shape = traces.shape or (1,)
        if not len(shape) - 1 <= (axes or min(len(shape), 2)) <= len(shape):
            choices = " or ".join(str(count) for count in (len(shape), len(shape) - 1) if 1 <= count <= 4)
            raise InputError(
                f"{traces.label}: has {len(shape)} axes before time; say how many are spatial, --axes {choices}"
            )
        index = np.arange(traces.count).reshape(-1, *shape[-(axes or 2) :])
        return Geometry([Gather(grid) for grid in index])
    if axes is not None:
        raise InputError(f"{traces.label}: has headers, and --axes is for arrays; name its keys with --grid or --onto")
    found = _find_geometry(survey, gather_keys, grid_keys)
    doubt = unevenness(survey, [gather.index for gather in found.gathers], found.grid_keys)
    return found if doubt is None else replace(found, doubts=(*found.doubts, doubt))


def _find_geometry(survey: Survey, gather_keys: Sequence[Key] | None, grid_keys: Sequence[Key] | None) -> Geometry:
    if len(grid_keys or ()) > 2:
        raise InputError("--grid has more than two keys; give one for 2-D or two for 3-D, or use --onto")
    is_data, is_blank = survey.states != State.AUXILIARY, survey.is_blank
    placed = np.flatnonzero(is_data & ~is_blank)
    if not len(placed):
        return Geometry([Gather(np.flatnonzero(is_data))])
    gather_keys, grid_keys, doubts = guess_keys(survey, placed, gather_keys, grid_keys)
    if not grid_keys:
        # A dead trace whose header is blank too belongs with the trace before it.
        data = np.flatnonzero(is_data)
        speakers = placed[np.maximum(np.searchsorted(placed, data, "right") - 1, 0)]
        groups = group_by(survey, speakers, gather_keys)
        return Geometry([Gather(data[part], (), label) for label, part in groups], gather_keys, (), doubts)
    groups = group_by(survey, placed, gather_keys)
    grid_keys = _slow_axis_first(survey, placed[max((part for _, part in groups), key=len)], grid_keys)
    gathers, room = [], min(MAX_TRACES, MOST_SPARSE * len(placed))
    for label, part in groups:
        gathers.append(_grid(survey, placed[part], grid_keys, label, room))
        room -= gathers[-1].index.size
        _seat_blank_traces(gathers[-1].index.reshape(-1), is_blank)
    return Geometry(gathers, gather_keys, grid_keys, doubts)


def split_lines(geometry: Geometry) -> Geometry:
    """Each line of a volume as a gather of its own."""
    if geometry.gathers[0].index.ndim == 1:
        return geometry
    lines = [
        Gather(index, gather.axes[1:], (*gather.label, *(round(axis[line]) for axis in gather.axes[:1])))
        for gather in geometry.gathers
        for line, index in enumerate(gather.index)
    ]
    return Geometry(lines, geometry.gather_keys + geometry.grid_keys[:1], geometry.grid_keys[1:], geometry.doubts)


def upsampled(geometry: Geometry, factors: Sequence[int], label: str) -> Geometry:
    """Puts factor - 1 absent places between neighbours, with one factor for all axes or one for each."""
    axes = geometry.gathers[0].index.ndim
    if len(factors) not in (1, axes):
        raise InputError(f"{label}: is {axes + 1}-D, but --upsample has {len(factors)} factors; give one")
    steps = np.resize(factors, axes).tolist()
    if max(steps) == 1:
        return geometry
    shapes = [[(n - 1) * step + 1 for n, step in zip(g.index.shape, steps, strict=True)] for g in geometry.gathers]
    if sum(map(math.prod, shapes)) > MAX_TRACES:
        raise InputError(f"{label}: upsampling would make over {MAX_TRACES} traces; split the input")
    gathers = []
    for gather, shape in zip(geometry.gathers, shapes, strict=True):
        index = np.full(shape, ABSENT)
        index[tuple(slice(None, None, step) for step in steps)] = gather.index
        values = [
            np.interp(np.arange(size) / step, np.arange(len(axis)), axis)
            for axis, size, step in zip(gather.axes, shape, steps, strict=False)
        ]
        gathers.append(replace(gather, index=index, axes=tuple(values)))
    return replace(geometry, gathers=gathers)


def _slow_axis_first(survey: Survey, traces: np.ndarray, keys: tuple[Key, ...]) -> tuple[Key, ...]:
    return tuple(sorted(keys, key=lambda key: np.count_nonzero(np.diff(survey.fields[key][traces]))))


def _places(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in the file's direction, and the place of each. Rounded ones, as of 12.5 m, snap."""
    distinct = np.unique(values).astype(np.int64)[:: 1 if values[0] <= values[-1] else -1]
    steps = abs(np.diff(distinct))
    if not len(steps):
        return distinct, np.zeros(1, int)
    counts = steps / steps[steps < 1.5 * steps.min()].mean()
    if (abs(counts - np.rint(counts)) > SNAP).any() or regular_span(values):
        counts = steps // np.gcd.reduce(steps)
    return distinct, np.r_[0, np.cumsum(np.rint(counts).astype(np.int64))]


def _grid(survey: Survey, traces: np.ndarray, keys: Sequence[Key], label: tuple[int, ...], room: int) -> Gather:
    columns = [survey.fields[key][traces] for key in keys]
    axes = [_places(values) for values in columns]
    shape, names = [int(places[-1]) + 1 for _, places in axes], " and ".join(key.name for key in keys)
    if math.prod(shape) > room or any(len(places) < LEAST_FULL * places[-1] for _, places in axes):
        remedy = _true_positions(survey, traces, keys)
        raise InputError(
            f"{survey.traces.label}: {len(traces)} traces do not make a regular grid by {names} (it would have "
            f"{math.prod(shape)} places); {remedy}name other keys with --grid, or --grid none for file order"
        )
    positions = []
    for values, (distinct, places) in zip(columns, axes, strict=True):
        order = np.argsort(distinct)
        positions.append(places[order[np.searchsorted(distinct[order], values)]])
    index = np.full(shape, ABSENT)
    index[tuple(positions)] = traces
    for lost in np.flatnonzero(index[tuple(positions)] != traces)[:1]:
        remedy = _true_positions(survey, traces, keys)
        where = ", ".join(f"{key.name} {values[lost]}" for key, values in zip(keys, columns, strict=True))
        raise InputError(
            f"{survey.traces.label}: duplicate positions: traces {traces[lost]} and "
            f"{index[tuple(axis[lost] for axis in positions)]} both have {where}; {remedy}name the keys that tell "
            "them apart with --gather and --grid, or --grid none for file order"
        )
    values_along = (np.interp(np.arange(places[-1] + 1), places, distinct) for distinct, places in axes)
    return Gather(index, tuple(values_along), label)


def _true_positions(survey: Survey, traces: np.ndarray, keys: Sequence[Key]) -> str:
    is_distance = all(key == OFFSET or key in STATIONS for key in keys)
    return f"use their true positions with {suggested_onto(survey, traces)}, or " * is_distance


def _seat_blank_traces(index: np.ndarray, is_blank: np.ndarray) -> None:
    """A dead trace with a blank header takes the empty place after that of the trace before it in the file."""
    for place in np.flatnonzero(index == ABSENT) if is_blank.any() else ():
        following = index[place - 1] + 1 if place and index[place - 1] != ABSENT else len(is_blank)
        if following < len(is_blank) and is_blank[following]:
            index[place] = following

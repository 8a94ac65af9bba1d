"""Sorting traces into gathers, and each gather onto a regular grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy.headers import CDP, CHANNEL, CROSSLINE, FIELD_RECORD, INLINE, OFFSET, Key
from rmpi_pipeline.formats.segy.reader import SegyFile
from rmpi_pipeline.formats.trace_arrays import ArrayTraces
from rmpi_pipeline.formats.traces import MAX_TRACES
from rmpi_pipeline.seismic.geometry.survey import State, Survey

ABSENT = -1
LEAST_FULL = 0.05  # a header grid emptier than this is taken for a coincidence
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
    survey: Survey, gather_keys: Sequence[Key] | None = None, grid_keys: Sequence[Key] | None = None
) -> Geometry:
    """Keys of None are guessed. No gather keys make one gather, and no grid keys keep the file's order."""
    traces = survey.traces
    if isinstance(traces, ArrayTraces):
        if gather_keys or grid_keys:
            raise InputError(f"{traces.label}: an array has no header keys; leave out --gather and --grid")
        index = np.arange(traces.count).reshape(traces.shape or 1)
        return Geometry([Gather(grid) for grid in index] if index.ndim == 3 else [Gather(index)])
    if len(grid_keys or ()) > 2:
        raise InputError("--grid has more than two keys; give one for 2-D or two for 3-D, and the rest to --gather")
    is_data, is_blank = survey.states != State.AUXILIARY, survey.is_blank
    placed = np.flatnonzero(is_data & ~is_blank)
    if not len(placed):
        return Geometry([Gather(np.flatnonzero(is_data))])
    gather_keys, grid_keys = _guess_keys(survey, placed, gather_keys, grid_keys)
    if not grid_keys:
        # A dead trace whose header is blank too belongs with the trace before it.
        data = np.flatnonzero(is_data)
        speakers = placed[np.maximum(np.searchsorted(placed, data, "right") - 1, 0)]
        groups = _group(survey, speakers, gather_keys)
        return Geometry([Gather(data[part], (), label) for label, part in groups], gather_keys)
    groups = _group(survey, placed, gather_keys)
    grid_keys = _slow_axis_first(survey, placed[max((part for _, part in groups), key=len)], grid_keys)
    gathers, room = [], min(MAX_TRACES, MOST_SPARSE * len(placed))
    for label, part in groups:
        gathers.append(_grid(survey, placed[part], grid_keys, label, room))
        room -= gathers[-1].index.size
        _seat_blank_traces(gathers[-1].index.reshape(-1), is_blank)
    return Geometry(gathers, gather_keys, grid_keys)


def split_lines(geometry: Geometry) -> Geometry:
    """Each line of a volume as a gather of its own."""
    if geometry.gathers[0].index.ndim == 1:
        return geometry
    lines = [
        Gather(index, gather.axes[1:], (*gather.label, *(round(axis[line]) for axis in gather.axes[:1])))
        for gather in geometry.gathers
        for line, index in enumerate(gather.index)
    ]
    return Geometry(lines, geometry.gather_keys + geometry.grid_keys[:1], geometry.grid_keys[1:])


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


def _group(survey: Survey, traces: np.ndarray, keys: Sequence[Key]) -> list[tuple[tuple[int, ...], np.ndarray]]:
    """Each distinct value of the keys, and where in `traces` it occurs, in order of first appearance."""
    if not keys:
        return [((), np.arange(len(traces)))]
    values = np.array([survey.fields[key][traces] for key in keys])
    order = np.lexsort(values)
    parts = np.split(order, np.flatnonzero(np.diff(values[:, order]).any(0)) + 1)
    return [(tuple(values[:, part[0]].tolist()), part) for part in sorted(parts, key=lambda part: part[0])]


def _distinct(*columns: np.ndarray) -> int:
    values = np.array(columns)
    return 1 + int(np.diff(values[:, np.lexsort(values)]).any(0).sum())


def _span(values: np.ndarray) -> int:
    """How many places a regular axis needs to hold the values; zero if no two are neighbours on it."""
    steps = np.diff(np.unique(values).astype(np.int64))
    if not len(steps):
        return 1
    return int(steps.sum() // steps.min()) + 1 if steps.min() == np.gcd.reduce(steps) else 0


def _guess_keys(
    survey: Survey, placed: np.ndarray, gather_keys: Sequence[Key] | None, grid_keys: Sequence[Key] | None
) -> tuple[tuple[Key, ...], tuple[Key, ...]]:
    field = {key: values[placed] for key, values in survey.fields.items()}
    # SU uses the bytes of inline and crossline for other things.
    has_bins = isinstance(survey.traces, SegyFile) and not survey.traces.layout.is_su
    is_volume = has_bins and not gather_keys and not grid_keys and _is_volume(field[INLINE], field[CROSSLINE])
    if gather_keys is None:
        gather_keys = _guess_gathers(field, is_volume and grid_keys is None, has_bins, grid_keys or ())
    if grid_keys is not None:
        return tuple(gather_keys), tuple(grid_keys)
    parts = [part for _, part in _group(survey, placed, gather_keys)]
    largest = max(parts, key=len)
    if has_bins and _is_volume(field[INLINE][largest], field[CROSSLINE][largest]):
        bins = _distinct(field[INLINE][largest], field[CROSSLINE][largest])
        if is_volume if FIELD_RECORD not in gather_keys else bins == len(largest) and not field[CHANNEL].any():
            return tuple(gather_keys), (INLINE, CROSSLINE)
    if FIELD_RECORD in gather_keys:
        candidates = [CHANNEL, OFFSET]
    elif np.ptp(field[OFFSET][largest]) and not np.ptp(field[CDP][largest]):
        candidates = [OFFSET, CHANNEL] if not np.ptp(field[FIELD_RECORD][largest]) else [OFFSET]
    else:
        candidates = [CDP, *((CROSSLINE, INLINE) if has_bins else ()), CHANNEL, FIELD_RECORD]
    usable = (key for key in candidates if key not in gather_keys and _is_axis([field[key][part] for part in parts]))
    best = next(usable, None)
    return tuple(gather_keys), () if best is None else (best,)


def _is_volume(inlines: np.ndarray, crosslines: np.ndarray) -> bool:
    lines, columns, bins = _span(inlines), _span(crosslines), _distinct(inlines, crosslines)
    if min(lines, columns) < 2:
        return False
    # A crooked line through a survey also varies in both keys, but it visits few bins, and never flies back.
    flies_back = any((abs(np.diff(key)) > np.ptp(key) / 3).any() for key in (inlines, crosslines))
    return bins > 0.6 * lines * columns or (flies_back and bins > max(lines + columns, LEAST_FULL * lines * columns))


def _guess_gathers(field: dict[Key, np.ndarray], is_volume: bool, has_bins: bool, taken: Sequence[Key]) -> list[Key]:
    count = len(field[OFFSET])
    if is_volume:
        bins = _distinct(field[INLINE], field[CROSSLINE])
        with_offset = _distinct(field[INLINE], field[CROSSLINE], field[OFFSET])
        if with_offset == bins and bins > count / 2:
            return []
        if with_offset == count and 2 * count >= bins * _distinct(field[OFFSET]):
            return [OFFSET]
    if taken and _distinct(*(field[key] for key in taken)) > 0.9 * count:
        return []
    # A gather's key stays the same while offset or channel moves on.
    moves = (np.diff(field[OFFSET]) != 0) | (np.diff(field[CHANNEL]) != 0)
    for keys in ([CDP], *([[INLINE, CROSSLINE]] if has_bins else []), [FIELD_RECORD]):
        stays = ~np.diff([field[key] for key in keys]).any(0)
        if not set(keys) & set(taken) and not stays.all() and (stays & moves).mean() >= 0.4:
            return keys
    if (
        not taken
        and np.ptp(field[OFFSET])
        and (np.diff(field[OFFSET]) == 0).mean() > 0.8 > (np.diff(field[CDP]) == 0).mean()
    ):
        return [OFFSET] if _distinct(field[CDP]) <= count / 2 else []
    return []


def _is_axis(gathers: list[np.ndarray]) -> bool:
    """Whether a key runs one way through every gather, in whole steps. A few repeats are faults, to be reported."""
    steps = [np.diff(values.astype(np.int64)) for values in gathers]
    spans = [_span(values) for values in gathers]
    if not all(spans) or not all((step >= 0).all() or (step <= 0).all() for step in steps):
        return False
    every = np.concatenate(steps)
    return len(every) > 0 and (every != 0).mean() >= 0.8 and LEAST_FULL * sum(spans) <= len(every)


def _slow_axis_first(survey: Survey, traces: np.ndarray, keys: tuple[Key, ...]) -> tuple[Key, ...]:
    return tuple(sorted(keys, key=lambda key: np.count_nonzero(np.diff(survey.fields[key][traces]))))


def _places(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in the file's direction, and the place of each. Rounded ones, as of 12.5 m, snap."""
    distinct = np.unique(values).astype(np.int64)[:: 1 if values[0] <= values[-1] else -1]
    steps = abs(np.diff(distinct))
    if not len(steps):
        return distinct, np.zeros(1, int)
    counts = steps / steps[steps < 1.5 * steps.min()].mean()
    if (abs(counts - np.rint(counts)) > SNAP).any() or _span(values):
        counts = steps // np.gcd.reduce(steps)
    return distinct, np.r_[0, np.cumsum(np.rint(counts).astype(np.int64))]


def _grid(survey: Survey, traces: np.ndarray, keys: Sequence[Key], label: tuple[int, ...], room: int) -> Gather:
    columns = [survey.fields[key][traces] for key in keys]
    axes = [_places(values) for values in columns]
    shape, names = [int(places[-1]) + 1 for _, places in axes], " and ".join(key.name for key in keys)
    if math.prod(shape) > room or any(len(places) < LEAST_FULL * places[-1] for _, places in axes):
        raise InputError(
            f"{survey.traces.label}: {len(traces)} traces do not make a regular grid by {names} (it would have "
            f"{math.prod(shape)} places); name other keys with --grid, or --grid none for file order"
        )
    positions = []
    for values, (distinct, places) in zip(columns, axes, strict=True):
        order = np.argsort(distinct)
        positions.append(places[order[np.searchsorted(distinct[order], values)]])
    index = np.full(shape, ABSENT)
    index[tuple(positions)] = traces
    for lost in np.flatnonzero(index[tuple(positions)] != traces)[:1]:
        where = ", ".join(f"{key.name} {values[lost]}" for key, values in zip(keys, columns, strict=True))
        raise InputError(
            f"{survey.traces.label}: duplicate positions: traces {traces[lost]} and "
            f"{index[tuple(axis[lost] for axis in positions)]} both have {where}; name the keys that tell them "
            "apart with --gather and --grid, or --grid none for file order"
        )
    values_along = (np.interp(np.arange(places[-1] + 1), places, distinct) for distinct, places in axes)
    return Gather(index, tuple(values_along), label)


def _seat_blank_traces(index: np.ndarray, is_blank: np.ndarray) -> None:
    """A dead trace with a blank header takes the empty place after that of the trace before it in the file."""
    for place in np.flatnonzero(index == ABSENT) if is_blank.any() else ():
        following = index[place - 1] + 1 if place and index[place - 1] != ABSENT else len(is_blank)
        if following < len(is_blank) and is_blank[following]:
            index[place] = following

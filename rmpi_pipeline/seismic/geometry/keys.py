"""Guessing which header keys name a file's gathers, and which place a trace within one."""

import itertools
from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.formats.segy.headers import CDP, CHANNEL, CROSSLINE, FIELD_RECORD, INLINE, OFFSET, SOURCE_POINT, Key
from rmpi_pipeline.seismic.geometry.cables import cable_numbers
from rmpi_pipeline.seismic.geometry.survey import OTHER_BIN_KEYS, STATIONS, State, Survey

LEAST_FULL = 0.05  # a header grid emptier than this is taken for a coincidence
CABLE = Key("cable", 0)  # in no header: it is found from the positions
SOURCE, RECEIVER = list(STATIONS[:2]), list(STATIONS[2:])


def group_by(survey: Survey, traces: np.ndarray, keys: Sequence[Key]) -> list[tuple[tuple[int, ...], np.ndarray]]:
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


def regular_span(values: np.ndarray) -> int:
    """How many places a regular axis needs to hold the values; zero if no two are neighbours on it."""
    steps = np.diff(np.unique(values).astype(np.int64))
    if not len(steps):
        return 1
    return int(steps.sum() // steps.min()) + 1 if steps.min() == np.gcd.reduce(steps) else 0


def guess_keys(
    survey: Survey, placed: np.ndarray, gather_keys: Sequence[Key] | None, grid_keys: Sequence[Key] | None
) -> tuple[tuple[Key, ...], tuple[Key, ...], tuple[str, ...]]:
    """Guesses the keys that are None, from the `placed` traces. Also returns what the user should check."""
    field = {key: values[placed] for key, values in survey.fields.items() if key != CABLE}
    gathers, grid = _standard_keys(survey, field, placed, gather_keys, grid_keys)
    if len(grid) == 2:
        return gathers, grid, ()
    if gather_keys is None and grid_keys is None and (gathers or not grid):
        # Without offsets, field records of channels may still be shots; but shots do not share their CDPs.
        bins = _other_bins(field)
        if bins and (gathers in ((), (SOURCE_POINT,)) or CDP in bins):
            first, second = (key.byte for key in bins)
            return (), bins, (f"bins seem to be in bytes {first} and {second}; --grid {first},{second} confirms it",)
    if (grid == (CDP,) and not gathers) or not _number_cables(survey, placed, gathers):  # a stack has no cables
        return gathers, grid, ()
    if gather_keys is not None or grid_keys == ():
        doubt = "a gather seems to hold several cables or shots, and is filled across their ends"
        return gathers, grid, (f"{doubt}; leave out --gather and --grid to separate them",)
    field[CABLE] = survey.fields[CABLE][placed]
    return *_standard_keys(survey, field, placed, (*gathers, CABLE), grid_keys), ()


def _other_bins(field: dict[Key, np.ndarray]) -> tuple[Key, ...]:
    """Two keys outside the standard's bytes that give each trace of a stacked volume its own bin."""
    count = len(field[OFFSET])
    if np.ptp(field[OFFSET]):
        return ()
    axes = [key for key in OTHER_BIN_KEYS if regular_span(field[key]) > 1 and 2 * _distinct(field[key]) <= count]
    for pair in itertools.combinations(axes, 2):
        if _distinct(*(field[key] for key in pair)) == count and _is_volume(*(field[key] for key in pair)):
            return tuple(sorted(pair, key=lambda key: np.count_nonzero(np.diff(field[key]))))
    return ()


def _number_cables(survey: Survey, placed: np.ndarray, gather_keys: Sequence[Key]) -> bool:
    """Gives the survey the key CABLE, and says whether any gather has more than one."""
    numbers = np.ones(survey.traces.count, np.int32)
    for _, part in group_by(survey, placed, gather_keys):
        traces = placed[part]
        # Receivers that stay put, as in a receiver gather, leave it to the offsets.
        for keys in (RECEIVER, [OFFSET]) if gather_keys != (CDP,) else ():
            positions = np.stack([survey.fields[key][traces] for key in keys], 1)
            is_known = positions.any(1) | (survey.states[traces] == State.LIVE)
            if is_known.any() and np.ptp(positions[is_known], axis=0).any():
                numbers[traces] = cable_numbers(positions[is_known])[np.maximum(np.cumsum(is_known) - 1, 0)]
                break
    survey.fields[CABLE] = numbers
    return numbers.max() > 1


def _standard_keys(
    survey: Survey,
    field: dict[Key, np.ndarray],
    placed: np.ndarray,
    gather_keys: Sequence[Key] | None,
    grid_keys: Sequence[Key] | None,
) -> tuple[tuple[Key, ...], tuple[Key, ...]]:
    # SU uses the bytes of inline and crossline for other things.
    has_bins = isinstance(survey.traces, SegyFile) and not survey.traces.layout.is_su
    is_volume = has_bins and not gather_keys and not grid_keys and _is_volume(field[INLINE], field[CROSSLINE])
    if gather_keys is None:
        gather_keys = _guess_gathers(field, is_volume and grid_keys is None, has_bins, grid_keys or ())
    if grid_keys is not None:
        return tuple(gather_keys), tuple(grid_keys)
    parts = [part for _, part in group_by(survey, placed, gather_keys)]
    largest = max(parts, key=len)
    if has_bins and _is_volume(field[INLINE][largest], field[CROSSLINE][largest]):
        bins = _distinct(field[INLINE][largest], field[CROSSLINE][largest])
        if is_volume if FIELD_RECORD not in gather_keys else bins == len(largest) and not field[CHANNEL].any():
            return tuple(gather_keys), (INLINE, CROSSLINE)
    is_one_shot = not any(np.ptp(field[key][largest]) for key in (FIELD_RECORD, *SOURCE))
    if FIELD_RECORD in gather_keys or (is_one_shot and np.ptp(field[OFFSET][largest]) and np.ptp(field[CDP][largest])):
        candidates = [CHANNEL, OFFSET] if FIELD_RECORD in gather_keys else [CHANNEL, OFFSET, CDP]
    elif np.ptp(field[OFFSET][largest]) and not np.ptp(field[CDP][largest]):
        candidates = [OFFSET, CHANNEL] if not np.ptp(field[FIELD_RECORD][largest]) else [OFFSET]
    else:
        candidates = [CDP, *((CROSSLINE, INLINE) if has_bins else ()), CHANNEL, FIELD_RECORD]
    usable = (key for key in candidates if key not in gather_keys and _is_axis([field[key][part] for part in parts]))
    best = next(usable, None)
    return tuple(gather_keys), () if best is None else (best,)


def _is_volume(inlines: np.ndarray, crosslines: np.ndarray) -> bool:
    lines, columns, bins = regular_span(inlines), regular_span(crosslines), _distinct(inlines, crosslines)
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
    stations_move = np.diff([field[key] for key in STATIONS]).any(0)
    for keys in ([CDP], *([[INLINE, CROSSLINE]] if has_bins else []), [FIELD_RECORD], [SOURCE_POINT], SOURCE, RECEIVER):
        stays = ~np.diff([field[key] for key in keys]).any(0)
        goes_on = moves | stations_move if keys in (SOURCE, RECEIVER) else moves
        if not set(keys) & set(taken) and not stays.all() and (stays & goes_on).mean() >= 0.4:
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
    spans = [regular_span(values) for values in gathers]
    if not all(spans) or not all((step >= 0).all() or (step <= 0).all() for step in steps):
        return False
    every = np.concatenate(steps)
    return len(every) > 0 and (every != 0).mean() >= 0.8 and LEAST_FULL * sum(spans) <= len(every)

"""Noticing that traces which a grid takes as evenly spaced are not, and saying how to regularise them."""

from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.headers import CDP, CROSSLINE, INLINE, OFFSET, Key
from rmpi_pipeline.seismic.geometry.survey import STATIONS, State, Survey

UNEVEN = 0.1  # of the usual step, beyond what the headers' rounding explains
FINEST = 4  # places from one trace to the next, beyond which a grid is an artefact of a few stray positions
MOST_EXAMINED = 64  # gathers
OFFSET_CLASSES = 6  # along each axis of a suggested 5-D grid


def unevenness(survey: Survey, gathers: Sequence[np.ndarray], grid_keys: Sequence[Key]) -> str | None:
    """A warning, if the traces of one of the gathers (each an index by place) lie at uneven steps."""
    if not survey.fields or gathers[0].ndim > 1 or set(grid_keys) & {CDP, INLINE, CROSSLINE}:
        return None
    for index in gathers[:: len(gathers) // MOST_EXAMINED + 1]:
        places = np.flatnonzero((index >= 0) & (survey.states[index] == State.LIVE))
        if len(places) < 3:
            continue
        steps, rounding = _steps(survey, index[places], OFFSET in grid_keys)
        apart = np.diff(places)
        usual = np.median(steps / apart)
        if grid_keys and np.median(np.diff(np.flatnonzero(index >= 0))) > FINEST:
            return (
                f"{(index >= 0).sum()} of its traces are so unevenly spaced that their grid has {len(index)} places; "
                f"to use their true positions, give {suggested_onto(survey, index[places])}"
            )
        if abs(steps - usual * apart).max() > UNEVEN * usual + rounding:
            return (
                f"its traces lie from {(steps / apart).min():g} to {(steps / apart).max():g} apart, but are taken as "
                f"evenly spaced; to use their true positions, give {suggested_onto(survey, index[places])}"
            )
    return None


def _steps(survey: Survey, traces: np.ndarray, by_offset: bool) -> tuple[np.ndarray, float]:
    """The distance from each trace to the next, and how far rounding may have moved it."""
    stations = survey.stations(traces)
    if np.ptp(stations, axis=0).any() and not by_offset:
        moves = np.diff(stations, axis=0)
        unit = headers.scale_of(survey.fields[headers.COORDINATE_SCALAR][traces]).max()
        return np.hypot(*moves[:, :2].T) + np.hypot(*moves[:, 2:].T), 1.5 * unit
    offsets = survey.fields[OFFSET][traces].astype(float)
    steps, nearest = abs(np.diff(offsets)), abs(offsets).argmin()
    if offsets.min() >= 0 and 0 < nearest < len(offsets) - 1:  # a split spread, with no signs
        before = offsets[nearest - 1] < offsets[nearest + 1]
        steps[nearest - before] = offsets[nearest] + offsets[nearest + (-1 if before else 1)]
    return steps, 1.0


def suggested_onto(survey: Survey, traces: np.ndarray) -> str:
    """Flags that would regularise the file, given the traces of one gather."""
    stations, offsets = survey.stations(traces), survey.fields[OFFSET][traces].astype(float)
    moves = np.diff(stations, axis=0)
    everywhere = survey.stations(np.flatnonzero(survey.states == State.LIVE)[:: survey.traces.count // 4096 + 1])
    if all(_is_areal(everywhere[:, pair]) for pair in (slice(0, 2), slice(2, 4))):
        step = _rounded(np.median(np.hypot(*moves[:, :2].T) + np.hypot(*moves[:, 2:].T)) / 2)
        hx, hy = (_rounded(size / OFFSET_CLASSES) for size in np.ptp(everywhere[:, 2:] - everywhere[:, :2], axis=0))
        return f"--onto mx={step:g},my={step:g},hx={hx:g},hy={hy:g}"
    is_one_way = (np.diff(offsets) >= 0).all() or (np.diff(offsets) <= 0).all()
    if moves.any() and not (np.ptp(offsets) and (is_one_way or not _is_in_order(stations))):
        axis = int(np.ptp(stations, axis=0).argmax())
        return f"--onto {STATIONS[axis].name}={_rounded(np.median(abs(moves[:, axis]))):g}"
    return f"--onto offset={_rounded(np.median(np.diff(np.unique(offsets))) if np.ptp(offsets) else 1):g}"


def _is_in_order(stations: np.ndarray) -> bool:
    steps = np.diff(stations[:, np.ptp(stations, axis=0).argmax()])
    return bool(max((steps > 0).mean(), (steps < 0).mean()) > 0.9)


def _is_areal(points: np.ndarray) -> bool:
    """Whether the points cover an area, and not just a line that bends."""
    if not np.ptp(points, axis=0).all():
        return False
    spreads = np.linalg.svd(points - points.mean(0), compute_uv=False)
    return bool(spreads[-1] > 0.25 * spreads[0] and (np.histogramdd(points, 4)[0] > 0).mean() > 0.6)


def _rounded(step: float | np.floating) -> float:
    """To the nearest of the spacings that surveys use, such as 12.5, 20 or 25."""
    step = step or 1.0
    usual = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 6.25, 7.5, 10]) * 10 ** np.floor(np.log10(step))
    return float(usual[abs(usual - step).argmin()])

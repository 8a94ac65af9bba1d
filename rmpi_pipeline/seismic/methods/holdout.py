"""Choosing the live traces to hide from a trial, so that the gaps made are like the real ones."""

import numpy as np
from scipy import ndimage

from rmpi_pipeline.seismic.methods.linear import distance_to

HELD_BACK_ONE_IN = 6
LONG_GAP = 6  # traces; at least, and three times the usual gap
SHOULDER = 4  # live traces left between a long gap and its copy


def long_gaps(live: np.ndarray) -> list[slice]:
    """On a line: the gaps that scattered hidden traces would say nothing about, longest first."""
    gaps = [gap for (gap,) in ndimage.find_objects(ndimage.label(~live)[0])]
    others = np.diff(np.flatnonzero(live))
    shortest = max(LONG_GAP, 3 * others.mean() if len(others) else 0)
    gaps = [
        gap
        for gap in gaps
        if gap.stop - gap.start >= (shortest if gap.start and gap.stop < len(live) else shortest / 2)
    ]
    return sorted(gaps, key=lambda gap: gap.start - gap.stop)


def hold_back(live: np.ndarray) -> np.ndarray:
    """The live traces of a grid to hide."""
    if max(live.shape) == live.size:
        return _on_a_line(live.ravel()).reshape(live.shape)
    for axis in np.flatnonzero(np.array(live.shape) > 1).tolist():
        has_live = np.expand_dims(live.any(axis), axis)
        if (~has_live).mean() > (~live).mean() / 2 and has_live.sum() > 3:  # it is whole lines that are missing
            return hold_back(has_live) & live
    held = np.zeros(live.shape, bool)
    if 0.7 < live.mean() < 1:
        room = np.minimum(distance_to(~live), 4)
        shifts = [tuple(round(size * part) for size in live.shape) for part in (0.5, 0.37, 0.63, 0.23, 0.77)]
        held = max(
            (np.roll(~live, shift, range(live.ndim)) & live for shift in shifts), key=lambda copy: room[copy].sum()
        )
    return held | scattered(live) if held.sum() < live.sum() / (2 * HELD_BACK_ONE_IN) else held


def scattered(live: np.ndarray) -> np.ndarray:
    """Steps of the golden ratio cannot fall in with the length of a line, as a fixed stride can."""
    places, held = np.flatnonzero(live), np.zeros(live.shape, bool)
    order = np.arange(1, len(places) - 1)
    held.flat[places[order[(order * 0.381966 + 0.7) % 1 < 1 / HELD_BACK_ONE_IN]]] = True
    return held


def _on_a_line(live: np.ndarray) -> np.ndarray:
    """A long gap is copied to each side of itself, and a gap at an end is extended. Short ones get single traces."""
    held, is_taken, in_long_gap = np.zeros((3, len(live)), bool)
    gaps = long_gaps(live)
    for gap in gaps:
        in_long_gap[gap] = True
    spacing = (~in_long_gap).sum() / live.sum()
    shoulder = round(SHOULDER * spacing)
    for gap in gaps:
        width, is_end = min(gap.stop - gap.start, len(live) // 4), gap.start == 0 or gap.stop == len(live)
        apart = 0 if is_end else shoulder
        for start in (gap.stop + apart, gap.start - apart - width):
            copy, around = slice(start, start + width), slice(max(start - shoulder, 0), start + width + shoulder)
            fits = 2 <= start <= len(live) - width - 2 and not (is_taken | in_long_gap)[copy].any()
            if fits and held.sum() + live[copy].sum() <= 0.35 * live.sum():
                held[copy], is_taken[around] = live[copy], True
    if not held.any() or (~live & ~in_long_gap).any():
        is_spare = ~is_taken & ~ndimage.maximum_filter1d(in_long_gap, 3)
        held |= scattered(live) & is_spare if gaps and is_spare.any() else scattered(live)
    return held

"""Linear interpolation between live traces, and the mute that it implies."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

SHORTEST_MUTE = 8  # samples; fewer zeros in a row inside a trace are chance


def fill_linear(values: np.ndarray, live: np.ndarray) -> np.ndarray:
    """`values` is (*live.shape, n). Axes are weighted by how close their live traces lie; ends are held level."""
    values, known = np.where(live[..., None], values, 0), live.copy()
    for _ in range(live.ndim):  # a trace with no live one in its row or column waits for the second pass
        wanted = np.argwhere(~known)
        total, weight = np.zeros((len(wanted), values.shape[-1]), values.dtype), np.zeros(len(wanted), values.dtype)
        for axis, size in enumerate(live.shape):
            position = np.indices(live.shape)[axis]
            before = np.maximum.accumulate(np.where(known, position, -1), axis)[~known]
            after = np.flip(np.minimum.accumulate(np.flip(np.where(known, position, size), axis), axis), axis)[~known]
            between = (before >= 0) & (after < size)
            near, far = wanted[:, axis] - before, after - wanted[:, axis]
            weight += between / (near * far)
            for end, distance in ((before, near), (after, far)):
                neighbours = wanted.copy()
                neighbours[:, axis] = np.clip(end, 0, size - 1)
                share = between / (distance * (near + far))
                total += share.astype(values.dtype)[:, None] * values[tuple(neighbours.T)]
        done = tuple(wanted[weight > 0].T)
        values[done], known[done] = total[weight > 0] / weight[weight > 0, None], True
    if not known.all():
        nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
        values[~known] = values[tuple(nearest[:, ~known])]
    return values


def distance_to(live: np.ndarray) -> np.ndarray:
    """In traces, from each place to the nearest live one."""
    return ndimage.distance_transform_edt(~live) if live.any() else np.full(live.shape, np.inf)


def spread_evenly(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """From a row for each known place of a grid, a row for every place.

    It is a fitted plane, which carries on beyond the last known place, plus what is left interpolated linearly.
    """
    positions = np.indices(known.shape).reshape(known.ndim, -1).T
    positions = positions - positions[known.ravel()].mean(0)
    mean = values.mean(0)
    plane = mean + positions @ np.linalg.lstsq(positions[known.ravel()], values - mean)[0]
    rest = np.zeros((*known.shape, values.shape[1]))
    rest[known] = values - plane[known.ravel()]
    return plane + fill_linear(rest, known).reshape(plane.shape)


def muted_zone(
    values: np.ndarray, live: np.ndarray, linear: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> np.ndarray:
    """True at muted samples: outside the interpolated top and bottom mutes, or where all neighbours are muted."""
    is_zero, time = values == 0, np.arange(values.shape[-1])
    if not is_zero[live].any():
        return np.zeros(values.shape, bool)
    ends = np.stack([is_zero.argmin(-1), len(time) - is_zero[..., ::-1].argmin(-1)], -1)
    top, bottom = np.split(np.rint(linear(ends.astype(np.float32), live)), 2, -1)
    in_run = ndimage.maximum_filter1d(ndimage.minimum_filter1d(is_zero, SHORTEST_MUTE + 1), SHORTEST_MUTE + 1)
    return (time < top) | (time >= bottom) | (linear((~in_run).astype(np.float32), live) == 0)

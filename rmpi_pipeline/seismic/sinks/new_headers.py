"""Trace headers for traces that the input does not have."""

import numpy as np
from scipy import ndimage

from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.headers import HEADER_BYTES, Key
from rmpi_pipeline.formats.segy.reader import SegyFile
from rmpi_pipeline.seismic.methods.linear import fill_linear

_COUNTS = (headers.FIELD_RECORD, headers.CHANNEL, headers.SOURCE_POINT, headers.CDP, headers.CDP_TRACE, headers.OFFSET)
_MUTE_TIMES = (Key("muts", 111, 2), Key("mute", 113, 2))
_HEIGHTS = tuple(Key("height", byte) for byte in range(41, 69, 4))
_COORDINATES = (headers.SOURCE_X, headers.SOURCE_Y, headers.GROUP_X, headers.GROUP_Y)


def interpolate_headers(source: SegyFile, index: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Headers (*index.shape, bytes) for a grid: those of the nearest known trace, with positions interpolated."""
    layout = source.layout
    present = source.records(index[known])[:, : layout.header_bytes]
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    made = present[(np.cumsum(known).reshape(known.shape) - 1)[tuple(nearest)].ravel()]
    # A header extension overrides the coordinates wherever it is not zero; its last 8 bytes are its name.
    made[:, HEADER_BYTES : 2 * HEADER_BYTES - 8] = 0
    bins, bin_centres = (headers.INLINE, headers.CROSSLINE, headers.SHOT_POINT), (headers.CDP_X, headers.CDP_Y)
    groups = {
        None: _COUNTS + _MUTE_TIMES + (() if layout.is_su else bins),
        headers.ELEVATION_SCALAR: _HEIGHTS,
        headers.COORDINATE_SCALAR: _COORDINATES + (() if layout.is_su else bin_centres),
    }
    for scalar, keys in groups.items():
        old_scale, new_scale = (
            np.ones(len(rows)) if scalar is None else headers.scale_of(scalar.get(rows, layout.order))
            for rows in (present, made)
        )
        values = _spread(np.stack([key.get(present, layout.order) * old_scale for key in keys], -1), known)
        for key, column in zip(keys, values.T, strict=True):
            key.put(made, layout.order, column / new_scale)
    for key in (headers.LINE_SEQUENCE, headers.FILE_SEQUENCE):  # to renumber would change every later trace
        key.put(made, layout.order, 0)
    return made.reshape(*known.shape, -1)


def _spread(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A fitted plane, which carries on beyond the last known trace, plus what is left interpolated linearly."""
    positions = np.indices(known.shape).reshape(known.ndim, -1).T
    positions = positions - positions[known.ravel()].mean(0)
    mean = values.mean(0)
    plane = mean + positions @ np.linalg.lstsq(positions[known.ravel()], values - mean)[0]
    rest = np.zeros((*known.shape, values.shape[1]))
    rest[known] = values - plane[known.ravel()]
    return plane + fill_linear(rest, known).reshape(plane.shape)

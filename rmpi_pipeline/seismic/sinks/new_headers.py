"""Trace headers for traces that the input does not have."""

import numpy as np
from scipy import ndimage

from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.formats.segy.headers import HEADER_BYTES, Key
from rmpi_pipeline.seismic.methods.linear import spread_evenly
from rmpi_pipeline.seismic.sinks.renumbering import Renumbering

_COUNTS = (headers.FIELD_RECORD, headers.CHANNEL, headers.SOURCE_POINT, headers.CDP, headers.CDP_TRACE, headers.OFFSET)
_MUTE_TIMES = (Key("muts", 111, 2), Key("mute", 113, 2))


def interpolate_headers(
    source: SegyFile, index: np.ndarray, known: np.ndarray, renumbered: dict[Key, Renumbering]
) -> np.ndarray:
    """Headers (*index.shape, bytes) for a grid: those of the nearest known trace, with positions interpolated."""
    layout = source.layout
    present = source.records(index[known])[:, : layout.header_bytes]
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    made = present[(np.cumsum(known).reshape(known.shape) - 1)[tuple(nearest)].ravel()]
    is_extended = source.has_extension_1(made)
    made[is_extended, HEADER_BYTES : HEADER_BYTES + 32] = 0  # the extension's counts would override the new ones
    keys = [
        *_COUNTS,
        *_MUTE_TIMES,
        *headers.STATICS,
        *headers.SCALARS,
        headers.INLINE,
        headers.CROSSLINE,
        headers.SHOT_POINT,
    ]
    keys = [key for key in keys if not layout.is_su or key.byte <= 180]
    values = spread_evenly(np.stack([source.measure(key, present) for key in keys], -1), known)
    for key, column in zip(keys, values.T, strict=True):
        scale = headers.scale_of(headers.SCALARS[key].get(made, layout.order)) if key in headers.SCALARS else 1
        key.put(made, layout.order, renumbered[key].of(column) if key in renumbered else column / scale)
        if key in headers.EXTENDED and is_extended.any():
            headers.EXTENDED[key].put(made, layout.order, column[is_extended], is_extended)
    for key in (headers.LINE_SEQUENCE, headers.FILE_SEQUENCE):  # to renumber would change every later trace
        key.put(made, layout.order, 0)
    return made.reshape(*known.shape, -1)

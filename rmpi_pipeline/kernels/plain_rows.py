"""The products with a device's rows, and their whitening, in NumPy. Each is the twin of a kernel in `loops.rmpi`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rmpi_pipeline.kernels.cell_table import DEPENDENT

Array = np.ndarray


def forward_blocks(
    x: Array,
    values: Array,
    rows: Array,
    phases: int,
    channels: int,
    extent: int,
    span: int,
    phase: int,
    blocks: int,
    awake: Array,
    group: int,
) -> None:
    """values[k] = rows[(phase + k) mod phases] @ x[k * span :][:extent], at least where awake[k // group]."""
    pieces = sliding_window_view(np.pad(x, (0, extent)), extent)[::span][:blocks]
    values[:] = (rows[(phase + np.arange(blocks)) % phases] @ pieces[..., None]).ravel()


def adjoint_blocks(
    x: Array,
    values: Array,
    rows: Array,
    phases: int,
    channels: int,
    extent: int,
    span: int,
    phase: int,
    blocks: int,
    awake: Array,
    group: int,
) -> None:
    """Adds the adjoint of `forward_blocks` to `x`."""
    numbers = np.arange(blocks)
    adjoint_placed(x, values, rows[(phase + numbers) % phases], numbers * span, blocks, channels, extent)


def forward_placed(x: Array, values: Array, rows: Array, starts: Array, count: int, channels: int, extent: int) -> None:
    """values[k] = rows[k] @ x[starts[k] :][:extent]."""
    pieces = sliding_window_view(np.pad(x, (0, extent)), extent)[starts]
    values[: count * channels] = (rows @ pieces[..., None]).ravel()


def adjoint_placed(x: Array, values: Array, rows: Array, starts: Array, count: int, channels: int, extent: int) -> None:
    """Adds the adjoint of `forward_placed` to `x`."""
    pieces = values[: count * channels].reshape(count, 1, channels) @ rows
    x += np.bincount((starts[:, None] + np.arange(extent)).ravel(), pieces.ravel(), len(x))[: len(x)]


def gram_placed(rows: Array, band: Array, starts: Array, count: int, channels: int, extent: int, depth: int) -> None:
    """band[k, c, -1 - d] is the product of rows[k, c] with the row d places before it, in double precision."""
    padded = sliding_window_view(np.pad(rows.astype(float), ((0, 0), (0, 0), (0, extent))), extent, axis=2)
    later, earlier = np.indices((channels, channels))
    for lag in range(min(depth, count)):
        moved = padded[np.arange(count - lag), :, np.minimum(starts[lag:] - starts[: count - lag], extent)]
        gram, distance = rows[lag:] @ moved.swapaxes(1, 2), lag * channels + later - earlier
        band[lag:count, later[distance >= 0], -1 - distance[distance >= 0]] = gram[:, distance >= 0]


def filtered_rows(
    rows: Array,
    means: Array,
    slopes: Array,
    places: Array,
    shares: Array,
    chips: Array,
    filters: Array,
    scratch: Array,
    count: int,
    channels: int,
    extent: int,
    length: int,
    taps: int,
) -> None:
    """Each row is two responses times the chips, each convolved with its own filter.

    `places[k]` is the entry of both tables, which lies `shares[k]` of the way to the next, and the first chip.
    """
    entries, firsts = places.T
    signs = sliding_window_view(chips, extent, axis=1).swapaxes(0, 1)[firsts]
    for table, weights in zip((means, slopes), filters, strict=True):
        between = table[entries] + shares[:, None, None] * np.diff(table, axis=0)[entries]
        # Each row ends in enough zeros that all can be convolved as one line.
        rows += np.convolve((between * signs).ravel(), weights)[: rows.size].reshape(rows.shape)


def orthonormalise(rows: Array, mixers: Array, phases: int, channels: int, extent: int, width: int) -> None:
    """Gram-Schmidt on each phase's rows. `mixers`, given as zeros, get the same steps applied to the identity.

    A dependent row becomes zero in both.
    """
    for channel in range(channels):
        row, mixer = rows[:, channel], mixers[:, channel]
        mixer[:, channel] = 1
        before = (row**2).sum(1)
        overlaps = (rows[:, :channel] @ row[..., None]).transpose(0, 2, 1)
        row -= (overlaps @ rows[:, :channel])[:, 0]
        mixer -= (overlaps @ mixers[:, :channel])[:, 0]
        after = (row**2).sum(1)
        scale = np.divide(1, np.sqrt(after), out=np.zeros_like(after), where=after > DEPENDENT * before)[:, None]
        row *= scale
        mixer *= scale

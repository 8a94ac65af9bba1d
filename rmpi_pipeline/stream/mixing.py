"""Mixes the solves that a search leaves, by how well each does in every cell of the window.

Equally good ones are averaged, which beats each of them. Where the signal changes each part gets its own best,
and so do transients and the steady stretches between them.
"""

from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.stream.falling import Falling
from rmpi_pipeline.stream.noise import error_profile, moving_sum

SHARPNESS = 6.0  # a solve whose local error is 1 dB higher gets about a quarter of the weight
NEARBY = 16  # steering measurements either way that count as the same time
ELSEWHERE = 0.3  # the weight of those at other times
ALIKE = 1.0  # cells whose error levels differ by this, in natural logarithms, count as the same kind
LEAST_WEIGHT = 0.15  # a solve that never reaches this is not worth finishing
MOST_SOLVES = 4


def mix(solves: Sequence[Falling], borders: Sequence[int]) -> list[tuple[Falling, np.ndarray]]:
    """The solves worth keeping, the heaviest first, each with its weight in every cell.

    The best is given first. No evidence is shared across the cells in `borders`, where the signal changes.
    """
    sensing = solves[0].sensing
    if len(solves) == 1:
        return [(solves[0], np.ones(sensing.cells, sensing.dtype))]
    errors, importance = _local_errors(solves, borders)
    kept = [0]
    while len(kept) < min(MOST_SOLVES, len(solves)):  # adds whichever most lowers the local best
        so_far = np.logaddexp.reduce(-SHARPNESS * errors[kept])
        gains = (importance * np.logaddexp(so_far, -SHARPNESS * errors)).sum(1)
        gains[kept] = -np.inf
        kept.append(int(gains.argmax()))
    kept = [index for index, row in zip(kept, _weights(errors[kept]), strict=True) if row.max() >= LEAST_WEIGHT]
    pairs = zip(kept, _weights(errors[kept]).astype(sensing.dtype), strict=True)
    return sorted(((solves[index], weight) for index, weight in pairs), key=lambda pair: -pair[1].sum())


def _local_errors(solves: Sequence[Falling], borders: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of each solve's relative error in each cell, and how much the cell matters.

    A cell has hardly a steering measurement of its own, so it borrows those of cells that are near it in time
    and in the level of their error.
    """
    sensing = solves[0].sensing
    energies, counts = error_profile(sensing, solves[0].residual, solves[0].freedom)
    level = moving_sum(energies, 3) / np.maximum(moving_sum(counts, 3), 1) + 1e-14
    owners = sensing.steering // sensing.slots
    errors = [np.bincount(owners, solve.steering_errors(), sensing.cells) / level for solve in solves]
    place = np.cumsum(np.bincount(owners, minlength=sensing.cells))
    time, kind = ((values[:, None] - values).astype(np.float32) for values in (place / NEARBY, np.log(level) / ALIKE))
    side = np.searchsorted(borders, np.arange(sensing.cells), "right")
    closeness = (ELSEWHERE + 1 / (1 + time**2) ** 2) / (1 + kind**2) ** 2 * (side[:, None] == side)
    sums = np.einsum("sk,ck->sc", np.array(errors, np.float32), closeness)
    return np.log(sums + 1e-30), level**0.25


def _weights(errors: np.ndarray) -> np.ndarray:
    weights = np.exp(-SHARPNESS * (errors - errors.min(0)))
    return weights / weights.sum(0)

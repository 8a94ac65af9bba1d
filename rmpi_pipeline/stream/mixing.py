"""Mixes the solves that a search leaves, by how well each does along the window.

Equally good ones are averaged, which beats each of them; where the signal changes, each part gets its own best.
"""

from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.stream.falling import Falling
from rmpi_pipeline.stream.tuning import PIECE, piece_errors

SHARPNESS = 6.0  # a solve whose local error is 1 dB higher gets a quarter of the weight
SMOOTHING = np.array([1, 2, 3, 2, 1])
LEAST_WEIGHT = 0.2  # a solve that never reaches this is not worth finishing
MOST_SOLVES = 3


def mix(solves: Sequence[Falling]) -> list[tuple[Falling, np.ndarray]]:
    """The solves worth keeping, the heaviest first, each with its weight in every cell."""
    sensing = solves[0].sensing
    if len(solves) == 1:
        return [(solves[0], np.ones(sensing.cells, sensing.dtype))]
    # Logarithms, so that large errors on one side of a change do not reach across it.
    errors = np.log([piece_errors(solve) for solve in solves])
    pieces, half = errors.shape[1], len(SMOOTHING) // 2
    padded = np.pad(errors, ((0, 0), (half, half)), "symmetric")
    local = sum(weight * padded[:, k : k + pieces] for k, weight in enumerate(SMOOTHING)) / SMOOTHING.sum()
    middles = (
        sensing.steering[np.minimum(np.arange(pieces) * PIECE + PIECE // 2, len(sensing.steering) - 1)] / sensing.slots
    )
    if sensing.slots > PIECE * 32:  # a large block's measurements say nothing about where in it the error lies
        owner = middles.astype(int)
        counts = np.bincount(owner)
        local = np.array([np.bincount(owner, row)[counts > 0] / counts[counts > 0] for row in errors])
        middles = np.flatnonzero(counts) + 0.5
    by_cell = np.array([np.interp(np.arange(sensing.cells) + 0.5, middles, row) for row in local])

    kept = _choose(by_cell)
    weights = _weights(by_cell[kept])
    worthwhile = [index for index, row in zip(kept, weights, strict=True) if row.max() >= LEAST_WEIGHT]
    pairs = zip(worthwhile, _weights(by_cell[worthwhile]).astype(sensing.dtype), strict=True)
    return sorted(((solves[index], weight) for index, weight in pairs), key=lambda pair: -pair[1].sum())


def _choose(errors: np.ndarray) -> list[int]:
    """From the best overall, adds whichever solve most lowers the local best."""
    kept = [0]
    while len(kept) < min(MOST_SOLVES, len(errors)):
        gains = np.logaddexp(-SHARPNESS * errors[kept].min(0), -SHARPNESS * errors).sum(1)
        gains[kept] = -np.inf
        kept.append(int(gains.argmax()))
    return kept


def _weights(errors: np.ndarray) -> np.ndarray:
    weights = np.exp(-SHARPNESS * (errors - errors.min(0)))
    return weights / weights.sum(0)

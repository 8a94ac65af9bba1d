"""Mixes the solves that a search leaves, by how well each does in every cell of the window.

Equally good ones are averaged, which beats each of them. Where the signal changes each part gets its own best,
and so do transients and the steady stretches between them.
"""

from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.recovery.noise import error_profile, moving_sum
from rmpi_pipeline.recovery.recipe import Mixing
from rmpi_pipeline.recovery.sweep import FallingSolve


def mix(solves: Sequence[FallingSolve], borders: Sequence[int]) -> list[tuple[FallingSolve, np.ndarray]]:
    """The solves worth keeping, the heaviest first, each with its weight in every cell.

    The best is given first. No evidence is shared across the cells in `borders`, where the signal changes.
    """
    window = solves[0].window
    if len(solves) == 1:
        return [(solves[0], np.ones(window.cells, window.dtype))]
    errors, importance = _local_errors(solves, borders)
    kept = [0]
    while len(kept) < min(Mixing.most_solves, len(solves)):  # adds whichever most lowers the local best
        so_far = np.logaddexp.reduce(-Mixing.sharpness * errors[kept])
        gains = (importance * np.logaddexp(so_far, -Mixing.sharpness * errors)).sum(1)
        gains[kept] = -np.inf
        kept.append(int(gains.argmax()))
    kept = [index for index, row in zip(kept, _weights(errors[kept]), strict=True) if row.max() >= Mixing.least_weight]
    pairs = zip(kept, _weights(errors[kept]).astype(window.dtype), strict=True)
    return sorted(((solves[index], weight) for index, weight in pairs), key=lambda pair: -pair[1].sum())


def _local_errors(solves: Sequence[FallingSolve], borders: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of each solve's relative error in each cell, and how much the cell matters.

    A cell has hardly a validation measurement of its own, so it borrows those of cells that are near it in time
    and in the level of their error.
    """
    window = solves[0].window
    energies, counts = error_profile(window, solves[0].residual, solves[0].freedom)
    level = moving_sum(energies, 3) / np.maximum(moving_sum(counts, 3), 1) + 1e-14
    owners = window.validation // window.slots
    errors = [np.bincount(owners, solve.validation_errors(), window.cells) / level for solve in solves]
    place = np.cumsum(np.bincount(owners, minlength=window.cells))
    time, kind = (values.astype(np.float32) for values in (place / Mixing.nearby, np.log(level)))
    closeness = (Mixing.elsewhere + _likeness(time)) * _likeness(kind)
    if borders:
        side = np.searchsorted(borders, np.arange(window.cells), "right")
        closeness *= side[:, None] == side
    sums = np.array(errors, np.float32) @ closeness
    return np.log(sums + 1e-30), level**0.25


def _likeness(values: np.ndarray) -> np.ndarray:
    """1 / (1 + d^2)^2, for the difference d of every pair."""
    table = np.square(values[:, None] - values)
    table += 1
    return np.reciprocal(np.square(table, out=table), out=table)


def _weights(errors: np.ndarray) -> np.ndarray:
    weights = np.exp(-Mixing.sharpness * (errors - errors.min(0)))
    return weights / weights.sum(0)

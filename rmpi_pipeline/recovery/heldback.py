"""Which measurements a solve does not see.

Of every 32, one validates the tuner's choices and another grades the result, so the grade owes nothing to the choices
made. A measurement's role follows from its place in the stream, and so is the same in windows that overlap.
"""

import functools

import numpy as np

from rmpi_pipeline.randomness import splitmix64
from rmpi_pipeline.recovery.recipe import Layout

FITTED, VALIDATION, GRADING = 0, 1, 2
GROUP = Layout.held_back_group
_CYCLE = GROUP * 4099  # a prime number of groups, which no device's block keeps step with


def roles(first: int, count: int, fold: int = 0) -> np.ndarray:
    """Of the measurements `first` onward, counted along the rows of the capture. Each fold differs."""
    table, offset = _table(), (first + 1000 * GROUP * fold) % _CYCLE
    if offset + count > _CYCLE:
        table = np.tile(table, -(-(offset + count) // _CYCLE))
    return table[offset : offset + count].copy()


@functools.cache
def _table() -> np.ndarray:
    groups = np.arange(_CYCLE // GROUP)
    words = (splitmix64(0, 0, len(groups)) >> np.uint64(32)).astype(np.int64)
    validation = words % GROUP
    table = np.full((len(groups), GROUP), FITTED, np.int8)
    table[groups, validation] = VALIDATION
    table[groups, (validation + 1 + words // GROUP % (GROUP - 1)) % GROUP] = GRADING
    return table.ravel()

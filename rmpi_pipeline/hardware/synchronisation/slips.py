"""Finds where samples were dropped without a mark, as a busy sound card or a scope's segmented memory drops them."""

from collections.abc import Callable

import numpy as np

from rmpi_pipeline.hardware.rmpi import RmpiDevice
from rmpi_pipeline.hardware.synchronisation import locks
from rmpi_pipeline.hardware.synchronisation.locks import Lock
from rmpi_pipeline.hardware.synchronisation.sketch import Sketch

_SURE_DB = 3.0  # by which another timing must fit better, beyond the slip


def slip_within(device: RmpiDevice, rows: np.ndarray, lock: Lock) -> int:
    """The row at which the share of energy that this timing explains changes most."""
    sensing = locks.sensing_of(device, rows, lock)
    residual = Sketch(sensing, lock.atom).fit(sensing, 3 * locks.SWEEPS)
    errors, energies = (np.square(each).sum((0, 2)) for each in (residual, sensing.data))
    shares = np.minimum(errors / (energies + 1e-30), 1)
    cell = int(abs(np.cumsum(shares - shares.mean())).argmax()) + 1
    return min(round(cell * sensing.cell / lock.spacing), len(rows) - 1)


def has_slipped(device: RmpiDevice, rows: np.ndarray, lock: Lock) -> bool:
    """Whether a search finds these rows surely elsewhere in the chip sequence."""
    found, margin_db = locks.search(device, rows)
    gain_db = 10 * np.log10(locks.misfit_of(device, rows, lock) / found.misfit)
    is_far = abs(locks.distance(device, found.position, lock.position)) > locks.measurement_spacing(device) / 4
    return bool(is_far and min(margin_db, gain_db) > _SURE_DB)


def last_that_fits(fits: Callable[[int], bool], good: int, bad: int) -> int:
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if fits(middle) else (good, middle)
    return good

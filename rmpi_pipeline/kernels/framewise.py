"""What surrounds the shrinkage in any frame but the fused Gabor one, and the shrinkage of single samples.

Each kernel is paired with its NumPy twin. Signals are (planes, length), and `length` is a multiple of 16.
"""

import numpy as np

from rmpi_pipeline.kernels.cell_table import ACTIVE, COUNT_SUM, LEVEL_SUM, VISITS, sums_around
from rmpi_pipeline.kernels.compiled import Kernel

Array = np.ndarray


def plain_variances(
    out: Array, table: Array, cells: int, cell: int, origin: int, length: int, reach: int, gain: float, most: float
) -> None:
    """Each sample's variance: `gain` times the level within `reach` cells. It is `most` where nothing was measured."""
    level, count = sums_around(table[[LEVEL_SUM, COUNT_SUM]], reach)
    by_cell = np.divide(gain * level, count, out=np.full(cells, most), where=count > 0)
    out[:] = np.minimum(by_cell, most)[np.clip((np.arange(length) - origin) // cell, 0, cells - 1)]


def plain_deposit(
    x: Array,
    shrunk: Array,
    slopes: Array,
    out: Array,
    table: Array,
    size: int,
    cells: int,
    cell: int,
    origin: int,
    most_correction: float,
    correction: float,
) -> None:
    """Enters each cell's mean slope in the table, and adds `shrunk` to `out`, less the Onsager term's echo of `x`."""
    density = slopes[origin : origin + cells * cell].reshape(cells, cell).mean(1)
    table[ACTIVE, :-1] += density
    table[VISITS, :-1] += 1
    echo = min(correction * float(density.mean()), most_correction)
    out += (shrunk - echo * x) / (1 - echo)


def garrote(energies: Array, limit: Array, is_complex: bool) -> tuple[Array, Array]:
    """Each coefficient's gain, and the derivative of its output by its input."""
    excess = limit / (np.maximum(energies, limit) + 1e-30)
    return 1 - excess, (energies > limit) * (np.ones_like(excess) if is_complex else 1 + excess)


def plain_shrink_samples(
    x: Array, variances: Array, shrunk: Array, slopes: Array, planes: int, length: int, factor: float
) -> None:
    """The garrote on each sample, against `factor` times its variance."""
    gains, slopes[:] = garrote((x**2).sum(0), factor * variances, planes == 2)
    shrunk[:] = x * gains


variances = Kernel("framewise", "variances", plain_variances)
deposit = Kernel("framewise", "deposit", plain_deposit)
shrink_samples = Kernel("framewise", "shrink_samples", plain_shrink_samples)

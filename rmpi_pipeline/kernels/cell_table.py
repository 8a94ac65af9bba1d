"""The rows of the cell table, which the sweep's kernels share. It is double precision, with one column per cell.

A cell is a short run of whole device blocks. Rows named *_SUM are running sums that start with a zero, so a
table has one column more than there are cells.
"""

import numpy as np

COUNT = 0  # fitted measurements
LEVEL = 1  # energy of the interference that the threshold follows
RELAXATION = 2  # how far the last sweep moved the estimate towards the shrunk signal
DENSITY = 3  # degrees of freedom a sample, smoothed over sweeps
ACTIVE, VISITS = 4, 5  # the density summed over this sweep's frames, and their number
AWAKE = 6  # 1 where the next sweep works on the cell, and 0 where it leaves the estimate as it is
MISFIT = 7  # energy of the fitted residual, corrected for the degrees of freedom
EXPLAINED = 8  # energy of the fitted measurements that the estimate predicts
COUNT_SUM, LEVEL_SUM, CROSS_SUM, CHANGE_SUM, AWAKE_SUM, MISFIT_SUM, EXPLAINED_SUM = range(9, 16)
ROOT_SUM = 16  # of the square roots of LEVEL, in which quiet cells count too
ROWS = 17

# The relaxation is this many times the one that minimises the residual, so it drops only on a real overshoot.
OVERSHOOT = 2.0
# The residual understates the error by (1 - degrees of freedom / measurements)^2. This caps the fraction.
MOST_FREEDOM = 0.8
# A row that keeps less than this share of its energy, once earlier rows are taken out, is dropped as dependent.
DEPENDENT = 1e-4


def sums_around(running: np.ndarray, reach: int) -> np.ndarray:
    """For each cell, the sum over `reach` cells each way, from running sums that start with a zero."""
    cells = running.shape[-1] - 1
    columns = np.arange(cells)
    return running[..., np.minimum(columns + reach + 1, cells)] - running[..., np.maximum(columns - reach, 0)]

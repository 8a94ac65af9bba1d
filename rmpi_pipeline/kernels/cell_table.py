"""The rows of the cell table, which the sweep's kernels share. It is double precision, with one column per cell.

A cell is a short run of whole device blocks. Rows named *_SUM are running sums that start with a zero, so a
table has one column more than there are cells.
"""

COUNT = 0  # fitted measurements
LEVEL = 1  # energy of the interference that the threshold follows
RELAXATION = 2  # how far the last sweep moved the estimate towards the shrunk signal
DENSITY = 3  # degrees of freedom a sample, smoothed over sweeps
ACTIVE, VISITS = 4, 5  # the density summed over this sweep's frames, and their number
COUNT_SUM, LEVEL_SUM, CROSS_SUM, CHANGE_SUM = 6, 7, 8, 9
ROOT_SUM = 10  # of the square roots of LEVEL, in which quiet cells count too
ROWS = 11

# The relaxation is this many times the one that minimises the residual, so it drops only on a real overshoot.
OVERSHOOT = 2.0
# The residual understates the error by (1 - degrees of freedom / measurements)^2. This caps the fraction.
MOST_FREEDOM = 0.8
# A row that keeps less than this share of its energy, once earlier rows are taken out, is dropped as dependent.
DEPENDENT = 1e-4

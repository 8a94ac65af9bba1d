"""Brings the caller's A and b to the one form that the methods take: flat, of a safe size, and real if x is."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.operators.base import Operator, known_norm
from rmpi_pipeline.solvers import real
from rmpi_pipeline.solvers.arguments import has_orthonormal_rows
from rmpi_pipeline.solvers.counted import CountedOperator, Counts
from rmpi_pipeline.solvers.joint import OnEachColumn
from rmpi_pipeline.solvers.layout import Layout
from rmpi_pipeline.solvers.penalty import Penalty
from rmpi_pipeline.solvers.problem import Problem
from rmpi_pipeline.solvers.ridge import RidgeRows
from rmpi_pipeline.solvers.units import Units, divided, gain_of, scaled, unit_of


@dataclass(frozen=True)
class System:
    """A x = b in working units, and the way back to the caller's arrays."""

    operator: Operator
    data: np.ndarray
    dtype: np.dtype  # of x
    layout: Layout
    units: Units
    in_pairs: bool  # complex measurements have been split into real ones
    is_restricted: bool  # x is real although A would take complex values
    counts: Counts

    @classmethod
    def pose(
        cls, operator: Operator, data: np.ndarray, dtype: np.dtype, layout: Layout, *, as_real: bool, rescale: bool
    ) -> "System":
        """`as_real` makes the whole problem real, and `rescale` allows A to be rescaled as well as b."""
        in_pairs = as_real and data.dtype.kind == "c"
        is_restricted = in_pairs or (as_real and operator.input_field == "complex")
        if is_restricted:
            operator, data = real.on_real_values(operator, in_pairs), real.as_pairs(data) if in_pairs else data
        counts, gain, bound = Counts(), 1.0, known_norm(operator)
        if rescale and (bound is None or not 1e-3 < bound < 1e3):
            counts.adjoint, columns = 1, data.reshape(layout.columns, -1)
            gain = gain_of(operator, columns[abs(columns).max(1).argmax()])
        operator, units = divided(operator, gain), Units(unit_of(data), gain)
        operator = operator if layout.columns == 1 else OnEachColumn(operator, layout.columns)
        return cls(operator, scaled(data, 1 / units.data), dtype, layout, units, in_pairs, is_restricted, counts)

    def problem(self, penalty: Penalty, ridge: float, orthonormal_rows: bool) -> Problem:
        """`ridge` is the weight of |x|^2 / 2 in working units."""
        counted, data = CountedOperator(self.operator, self.dtype, self.counts, self.layout.columns), self.data
        counted.orthonormal_rows |= orthonormal_rows and not self.is_restricted
        if ridge:
            rows = RidgeRows(CountedOperator(self.operator, self.dtype), data.dtype, ridge)
            counted = CountedOperator(rows, self.dtype, self.counts, self.layout.columns)
            data = np.pad(data, (0, counted.rows - data.size))
        problem = Problem.build(counted, data, penalty)
        if not counted.operator.orthonormal_rows:
            counted.orthonormal_rows = has_orthonormal_rows(counted, problem.origin)
        return problem

    def callers_x(self, x: np.ndarray) -> np.ndarray:
        return self.layout.shaped_x(scaled(x, self.units.x)).copy()

    def callers_dual(self, dual: np.ndarray) -> np.ndarray:
        dual = scaled(dual[: self.data.size], 1 / self.units.gain)
        return self.layout.shaped_b(real.from_pairs(dual) if self.in_pairs else dual)

    def working_dual(self, dual: np.ndarray, size: int) -> np.ndarray | None:
        """An earlier result's dual, which may have had fewer rows, or None if it does not fit."""
        if dual.size % self.layout.columns or (dual.dtype.kind == "c") != (
            self.in_pairs or self.data.dtype.kind == "c"
        ):
            return None
        flat = self.layout.flat_b(dual)
        rows = (real.as_pairs(flat) if self.in_pairs else flat).reshape(self.layout.columns, -1)
        # Zeros for rows that are new leave A* y as it was, so y stays feasible.
        if (added := self.data.size // len(rows) - rows.shape[1]) < 0:
            return None
        flat = scaled(np.pad(rows, ((0, 0), (0, added))).ravel(), self.units.gain)
        return np.pad(flat, (0, size - flat.size)).astype(self.data.dtype)

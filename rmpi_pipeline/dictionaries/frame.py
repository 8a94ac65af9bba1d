"""The Frame contract: a dictionary as the default reconstructor uses it, which is to shrink a signal."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.kernels import cell_table, framewise
from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.sensing import Sensing, from_planes, to_planes

LENGTH_UNIT = 256  # every length that a dictionary is asked for is a multiple of this

# Called with the sweep's number, the threshold, and the share of the Onsager term to take off.
Shrink = Callable[[int, float, float], None]
Estimate = Callable[[float], None]


@dataclass(frozen=True)
class Interference:
    """What a solve tells its frame of the noise-like error in the signal to be shrunk."""

    sensing: Sensing
    table: np.ndarray  # see `kernels.cell_table`; the solve updates it before each sweep
    gain: float  # from the table's level per measurement to the variance of one sample
    origin: int  # where the first cell starts in the signal
    most_correction: float
    parts: np.ndarray  # (frame.parts, planes, length): a sum keeps its parts here between sweeps


class Frame:
    """Estimates a sparse signal from that signal plus noise-like interference.

    `OperatorFrame` does so in any Parseval dictionary. Another subclass writes `bind_estimate`, to use what it knows of
    its atoms, or overrides `bind_shrink`, to run one fused kernel on the solve's own arrays.
    """

    extension = LENGTH_UNIT  # unmeasured samples that are solved for beyond each end, so that nothing wraps around
    length_unit = LENGTH_UNIT
    reach = 1 << 20  # samples each way over which the interference and the step are pooled
    longest_atom = 1  # a strong atom's aliases stand out more as it grows, so the first threshold does too
    cost = 1.0  # of a sweep, roughly, beside one in the Gabor frame
    unmeasured = 1e12  # the variance where nothing near was measured; it flattens anything, as the data have unit power
    parts = 0
    skips_sleeping_cells = False  # whether its kernel saves the work on them, so that a solve should let some sleep

    def bind_estimate(self, x: np.ndarray, variances: np.ndarray, shrunk: np.ndarray, slopes: np.ndarray) -> Estimate:
        """A step that sets `shrunk` to the estimate, and `slopes` to its derivative by `x`: the degrees of freedom.

        `x` and `shrunk` are (planes, length), and the others have one value per sample. `variances` holds the
        interference whenever the step runs. Its argument is the multiple of that energy at which a coefficient is
        dropped, and about 2.6 should let 1% of pure interference through.
        """
        raise NotImplementedError

    def bind_shrink(self, x: np.ndarray, out: np.ndarray, interference: Interference) -> Shrink:
        """A step that adds the shrunk `x` to `out`, both (planes, length), and enters its derivative in the table."""
        table, sensing, length = interference.table, interference.sensing, x.shape[1]
        variances, slopes, shrunk = (aligned_zeros(shape, x.dtype) for shape in (length, length, x.shape))
        layout, reach = (sensing.cells, sensing.cell, interference.origin), self.reach // sensing.cell
        spread = framewise.variances.bind(variances, table, *layout, length, reach, interference.gain, self.unmeasured)
        estimate = self.bind_estimate(x, variances, shrunk, slopes)
        deposit = framewise.deposit.bind(x, shrunk, slopes, out, table, x.size, *layout, interference.most_correction)

        def shrink(sweep: int, threshold: float, correction: float) -> None:
            spread()
            estimate(threshold)
            deposit(correction)

        return shrink


class OperatorFrame(Frame):
    """x' = D g(D* x), where g is the garrote c max(0, 1 - limit / |c|^2), which spares large coefficients.

    `dictionary(length)` gives D, for which D D* = I. `strictness(length)` multiplies each coefficient's threshold.
    """

    longest_atom, cost, unmeasured = 1 << 16, 8.0, math.inf

    def __init__(
        self,
        dictionary: Callable[[int], Operator],
        strictness: Callable[[int], np.ndarray | float] = lambda length: 1.0,
    ) -> None:
        self._dictionary, self._strictness = functools.lru_cache(maxsize=2)(dictionary), strictness

    def bind_estimate(self, x: np.ndarray, variances: np.ndarray, shrunk: np.ndarray, slopes: np.ndarray) -> Estimate:
        def estimate(threshold: float) -> None:
            signal, slopes[:] = self._shrink(from_planes(x), variances, threshold)
            to_planes(signal, shrunk)

        return estimate

    def _shrink(self, x: np.ndarray, variances: np.ndarray, threshold: float) -> tuple[np.ndarray, float]:
        dictionary = self._dictionary(len(x))
        coefficients = dictionary.adjoint(x)
        variance = variances.mean(where=np.isfinite(variances))
        atom_energies = np.square(getattr(dictionary, "atom_norms", math.sqrt(len(x) / coefficients.size)))
        is_complex = np.iscomplexobj(coefficients)
        limit = lone_coefficient_factor(is_complex) * threshold * variance * atom_energies * self._strictness(len(x))
        gains, slopes = framewise.garrote(abs(coefficients) ** 2, limit.astype(variances.dtype), is_complex)
        shrunk = dictionary.forward(coefficients * gains)
        return shrunk if np.iscomplexobj(x) else shrunk.real, float((slopes * atom_energies).sum()) / len(x)


class SumFrame(Frame):
    """A sum of parts, one in each member.

    Each in turn shrinks what the others leave, as in morphological component analysis (Starck, Elad and Donoho, 2005).
    """

    def __init__(self, members: Sequence[Frame]) -> None:
        self._members, self.parts, self.cost = members, len(members), sum(member.cost for member in members)
        self.reach, self.longest_atom = (
            max(getattr(member, name) for member in members) for name in ("reach", "longest_atom")
        )
        longest = max(member.extension for member in members)
        self.extension = longest + -longest % LENGTH_UNIT

    def bind_shrink(self, x: np.ndarray, out: np.ndarray, interference: Interference) -> Shrink:
        rest, parts, table = aligned_zeros(x.shape, x.dtype), interference.parts, interference.table
        steps = [
            member.bind_shrink(rest, part, interference) for member, part in zip(self._members, parts, strict=True)
        ]

        def shrink(sweep: int, threshold: float, correction: float) -> None:
            np.subtract(x, parts.sum(0), out=rest)
            density = np.zeros(table.shape[1])
            for step, part in zip(steps, parts, strict=True):
                rest[:] += part
                part[:] = 0
                step(sweep, threshold, correction)
                rest[:] -= part
                density += table[cell_table.ACTIVE] / np.maximum(table[cell_table.VISITS], 1)
                table[[cell_table.ACTIVE, cell_table.VISITS]] = 0
            out[:] += parts.sum(0)
            table[cell_table.ACTIVE], table[cell_table.VISITS] = density, 1

        return shrink


def lone_coefficient_factor(is_complex: bool) -> float:
    """One coefficient's energy scatters more than a neighbourhood's mean, so it needs this much higher a threshold."""
    return 2.0 if is_complex else 3.0

"""One solve by the falling threshold: sweeps of shrinkage in a frame, with momentum.

With A the window's sensing, y its data and D the frame's shrinkage, a sweep is

    z = x + momentum (x - x_before) + step A* (y - A x)
    x = x + relaxation (D(z, threshold * level) - x)

The step is about half the inverse of the measured fraction, as in approximate message passing (Donoho, Maleki and
Montanari, 2009). A line search in each cell sets the relaxation, and reins the step in where it would diverge. The
level follows the local residual down, so each stretch of signal gets its own threshold and none needs a noise level.
Cells that are silent, far quieter than their neighbours or converged are left asleep, and cost nothing.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.dictionaries.frame import Frame, Interference
from rmpi_pipeline.kernels import cell_table
from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.kernels.sweep import adapt, choose_awake, relax
from rmpi_pipeline.recovery.names import GABOR, TOTAL_VARIATION
from rmpi_pipeline.recovery.recipe import GRADUAL, SCHEDULES, SWIFT, Pace, Schedule, Scoring, Sleep, Sweeps
from rmpi_pipeline.recovery.reconstructor import Choice
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window, cell_sums


@dataclass(frozen=True)
class Sweeper:
    """What the solves of one segment share."""

    settings: Settings
    pace: Pace
    frame: Callable[[Choice], Frame]

    def schedule(self, choice: Choice) -> Schedule:
        if self.pace == "brisk" and TOTAL_VARIATION in choice.dictionary:
            return GRADUAL
        is_short = choice.dictionary == GABOR and choice.atom <= Sweeps.longest_short_atom
        return SWIFT if self.pace == "brisk" and is_short else SCHEDULES[self.pace]

    def begin(
        self, window: Window, choice: Choice, start: Start | None = None, fitted: np.ndarray | None = None
    ) -> "FallingSolve":
        return FallingSolve(self, window, choice, start, fitted)


class FallingSolve:
    """One solve of one window. It fits `window.fitted`, or the mask given, until `include_held_back`."""

    def __init__(
        self, sweeper: Sweeper, window: Window, choice: Choice, start: Start | None, fitted: np.ndarray | None
    ) -> None:
        self.sweeper, self.window, self.choice = sweeper, window, choice
        self.schedule, self._frame = sweeper.schedule(choice), sweeper.frame(choice)
        start = None if self._frame.parts else start  # a guess at a sum does not say what belongs to each part
        self.sweeps, self.converged, self._acquired = 0, False, start is not None and start.tones is not None
        limit = sweeper.settings.max_iterations or self.schedule.limit
        self.finishing_sweeps = min(self.schedule.finishing, limit // 2)
        self._limit = limit - self.finishing_sweeps - 1
        self._origin = self._frame.extension
        shape = (window.planes, window.samples + 2 * self._origin + -window.samples % self._frame.length_unit)
        signals = aligned_zeros((3 + self._frame.parts, *shape), window.dtype)
        self._estimate, self._shrunk, self._ahead, self._parts = signals[0], signals[1], signals[2], signals[3:]
        self.signal = self._estimate[:, self._origin : self._origin + window.samples]
        self.residual, predicted, push, fitted_planes = aligned_zeros((4, *window.data.shape), window.dtype)
        self._fitted, self._table = fitted_planes[0], np.zeros((cell_table.ROWS, window.cells + 1))
        self._errors: tuple[int, np.ndarray] | None = None  # the validation errors, and after how many sweeps
        self._table[cell_table.AWAKE] = 1
        self._history = np.full((self.schedule.patience, window.cells), math.inf)
        self._step = max(1.0, self.schedule.gain / window.fraction)
        self._fit(window.fitted if fitted is None else fitted)
        self._bind(predicted, push)
        if start is not None:
            start.fill(self._shrunk, self._origin)
            self._forward()
        # A longer atom lifts a tone further above the interference, and the tone's aliases with it.
        headroom = max(
            1.0,
            min(self._frame.longest_atom, max(window.samples, choice.atom))
            * window.fraction
            / Sweeps.usual_measurements,
        )
        self._boost = self.schedule.boost * headroom  # what is left of it in the level
        self._advance(1.0, 1.0, self._boost, 0.0)
        self._inherited = 0  # sweeps of the solve that this one carries on from
        self._looks = 0  # sweeps since the boost ran out

    @property
    def is_silent(self) -> bool:
        """Whether the frame finds no more in the window than it would in noise."""
        misfit, explained = self._table[cell_table.MISFIT_SUM, -1], self._table[cell_table.EXPLAINED_SUM, -1]
        return bool(explained < Sleep.silent_window * misfit)

    @property
    def freedom(self) -> np.ndarray:
        """Fitted degrees of freedom a measurement, in each cell."""
        return self._table[cell_table.DENSITY, :-1] / self.window.fraction

    @property
    def cost(self) -> float:
        """In sweeps of the Gabor frame."""
        return self.sweeps * self._frame.cost

    def validation_errors(self) -> np.ndarray:
        """The squared misfit of each validation measurement, with a handicap for a low threshold."""
        if self._errors is None or self._errors[0] != self.sweeps:
            exponent = Scoring.correlated_handicap if self.window.sensing.has_correlated_noise else Scoring.handicap
            handicap = max(Scoring.safe_threshold / self.choice.threshold, 1) ** exponent
            self._errors = self.sweeps, handicap * self.window.squared_misfits(self.residual, self.window.validation)
        return self._errors[1]

    def varied(self, choice: Choice) -> "FallingSolve":
        """A solve with the same atoms that carries on from this one."""
        other = self.sweeper.begin(self.window, choice)
        other._estimate[:], other._ahead[:], other._parts[:] = self._estimate, self._ahead, self._parts
        other.residual[:], other._table[:] = self.residual, self._table
        other._inherited = self._inherited + self.sweeps
        other._acquired, other._boost, other._looks = True, self._boost, self._looks
        return other

    def run(self, tolerance: float | None = None) -> "FallingSolve":
        """Acquires the signal, then sweeps until the interference falls by less than `tolerance` decibels per sweep."""
        tolerance = self.sweeper.settings.tolerance if tolerance is None else tolerance
        if not self._acquired and self.choice.threshold != Sweeps.acquisition_threshold:
            self._descend(Sweeps.acquisition_threshold, max(tolerance, Sweeps.acquisition_tolerance))
        self.converged = self._descend(self.choice.threshold, tolerance)
        if not self._sweep(self.choice.threshold, settle=True) and self.is_silent:
            self.finishing_sweeps = 0
        return self

    def glance(self, sweeps: int) -> "FallingSolve":
        for left in reversed(range(sweeps)):
            self._sweep(self.choice.threshold, settle=not left)
        return self

    def _descend(self, threshold: float, tolerance: float) -> bool:
        """Whether every part of the window converged."""
        stagnant = 10 ** (
            -tolerance * self.schedule.tolerance * SCHEDULES["brisk"].patience / 20
        )  # for sums of square roots of energies
        patience, roots = self.schedule.patience, self._table[cell_table.ROOT_SUM]
        edges, exact = self.window.cells * np.arange(Sweeps.parts + 1) // Sweeps.parts, self._exact / Sweeps.parts
        history = [[math.inf] * Sweeps.parts] * patience
        self._history.fill(math.inf)
        while self.sweeps < self._limit:
            if not self._sweep(threshold, stagnant=stagnant):
                return True
            sums = roots.take(edges).tolist()
            history.append(list(map(operator.sub, sums[1:], sums)))
            for before, now in zip(history[-1 - patience], history[-1], strict=True):
                if exact <= now < stagnant * before:
                    break
            else:
                return True
        return False

    def include_held_back(self) -> None:
        if not self.finishing_sweeps and self.is_silent:
            return
        self._fit(self.window.usable)
        self._table[cell_table.AWAKE] = 1
        self._advance(0.0, 0.0, 1.0, 0.0)
        self.glance(self.finishing_sweeps)

    def _fit(self, fitted: np.ndarray) -> None:
        self._fitted[:] = fitted
        if (sensing := self.window.sensing).essential is not None and sensing.essential.any():
            # The step suits a direction that is measured only in part. Along one that is measured whole it diverges.
            self._fitted[sensing.placed(np.tile(sensing.essential, (sensing.rows, 1)))] *= self.window.fraction
        counts = self._table[cell_table.COUNT, :-1]
        counts[:] = cell_sums(fitted)
        counts.cumsum(out=self._table[cell_table.COUNT_SUM, 1:])
        # The progress at which the residual is down to rounding errors.
        self._exact = float(np.sqrt(counts).sum() * 10 * np.spacing(self.window.dtype.type(1)))

    def _bind(self, predicted: np.ndarray, push: np.ndarray) -> None:
        window, table = self.window, self._table
        layout = (window.cells, window.cell, self._origin, self._estimate.shape[1])
        gain, most_correction = self._step**2 * window.fraction, 0.9 * min(window.fraction, 0.5)
        interference = Interference(window.sensing, table, gain, self._origin, most_correction, self._parts)
        self._shrink = self._frame.bind_shrink(self._ahead, self._shrunk, interference)
        sensing = window.sensing.skipping(table[cell_table.AWAKE])
        self._forward = sensing.bind_forward(self._shrunk, self._origin, predicted)
        reach, is_local = (
            max(self._frame.reach // window.cell, 1),
            sensing.is_local and self._frame.skips_sleeping_cells,
        )
        self._choose_awake = choose_awake.bind(
            table, self._history, window.cells, reach + 1, is_local, Sleep.quiet, Sleep.minor
        )
        self._adapt = adapt.bind(
            *(self.residual, window.data, predicted, self._fitted, push, table, *window.data.shape),
            reach,
            self._step,
            self.schedule.freedom / window.fraction,
            0.5 * (window.stated_noise or 0.0),
        )
        self._relax = relax.bind(self._estimate, self._shrunk, self._ahead, table, window.planes, *layout)
        self._adjoint = sensing.bind_adjoint(self._ahead, self._origin, push)

    def _sweep(self, threshold: float, settle: bool = False, stagnant: float = math.inf) -> bool:
        """Whether any cell was awake for it. Those whose level has not fallen by the factor `stagnant` may sleep.

        Settling ends on the shrunk signal itself, without the corrections that only speed up the next sweep.
        """
        schedule = self.schedule
        has_looked = self._looks >= schedule.patience - 1
        self._choose_awake(Sleep.silent * has_looked, self.sweeps % schedule.patience, stagnant)
        if not self._table[cell_table.AWAKE_SUM, -1]:
            return False
        self._shrink(self._inherited + self.sweeps, threshold, 0.0 if settle else schedule.correction)
        self._forward()
        most = 1.0 if settle else schedule.most_relaxation
        # A step of up to twice the exact projection is always stable.
        self._advance(min(1.5 / self._step, most), most, 1.0, schedule.fall, schedule.momentum)
        self._looks, self._boost = self._looks + (self._boost <= 1), self._boost * schedule.fall
        self.sweeps += 1
        return True

    def _advance(self, least: float, most: float, boost: float, fall: float, momentum: float = 0.0) -> None:
        self._adapt(least, most, boost, fall)
        self._relax(momentum)
        self._adjoint()

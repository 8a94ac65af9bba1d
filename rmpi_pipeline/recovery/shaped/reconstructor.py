"""The reconstructor of pictures and records."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.framing import GROUP, Framing
from rmpi_pipeline.recovery.reconstructor import Choice, Reconstructor, Scope, Solution
from rmpi_pipeline.recovery.records import RecoveredBlock
from rmpi_pipeline.recovery.shaped.candidates import candidates
from rmpi_pipeline.recovery.shaped.conclusion import conclude, solve_nothing
from rmpi_pipeline.recovery.shaped.coverage import Coverage, Sense
from rmpi_pipeline.recovery.shaped.prior import Fit
from rmpi_pipeline.recovery.shaped.tuner import Member, Tuner, Tuning
from rmpi_pipeline.recovery.shaped.window import ShapedWindow
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window

_BATCH_SAMPLES = 1 << 15  # solved at once: enough to hide Python's cost, and few enough for the cache
_SMALLEST_SOLVED_ALONE = 1 << 10
_SPREAD_CHANGE, _ERROR_CHANGE = 2.0, 4.0  # by this factor, either way, calls for tuning again


@dataclass
class Memory:
    """What a segment knows from its earlier windows."""

    tuning: Tuning | None = None
    spread: float = 0.0  # of the window that was tuned on, in the signal's units
    error: float = 0.0  # the same, of its grading measurements


class ShapedReconstructor(Reconstructor[Memory]):
    """Tunes on a segment's first window, and again when the scene or the error changes. Its windows are shaped."""

    def __init__(
        self,
        scope: Scope,
        framing: Framing,
        coverage: Coverage,
        solver: Any = None,
        dictionary: Callable[[int], Operator] | None = None,
    ) -> None:
        self.scope, self._framing, self._coverage = scope, framing, coverage
        self._priors = candidates(scope.settings, framing, coverage, scope.is_complex, solver, dictionary)
        self.reads = frozenset({"tolerance", *["max_iterations"] * (scope.settings.solver != "falling")})

    def begin(self, is_first_segment: bool) -> Memory:
        return Memory()

    def recover(self, sense: Sense, measurements: np.ndarray, first: int, state: Memory) -> RecoveredBlock:
        """Solves and grades the whole pictures that these capture rows hold, from picture number `first`."""
        numbers = first + np.arange(len(measurements) // self._framing.tiles)
        window = ShapedWindow(sense, measurements, numbers, self._framing, self._coverage, self.scope.settings.noise)
        if window.scale:
            solution = self.solve(window, None, state)
        else:
            solution = solve_nothing(window, "silent" if window.present.any() else "unmeasured")
        return conclude(window, solution, int(np.isnan(measurements).sum()))

    def solve(self, window: Window, start: Start | None, state: Memory) -> Solution:
        assert isinstance(window, ShapedWindow)
        spread, spent = float(np.sqrt(np.square(window.spreads).mean())) * window.scale, 0.0
        if is_fresh := state.tuning is None or _differ(spread, state.spread, _SPREAD_CHANGE):
            state.tuning = Tuner(window).choose(self._priors)
            spent = state.tuning.iterations
        assert state.tuning is not None
        tuning, fitted = state.tuning, window.present & ~window.graded
        solves = [self._solves(window, member, tuning) for member in tuning.members]

        def blended(signals: list[list[np.ndarray]], mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x = np.mean([np.concatenate(each, axis=1) for each in signals], axis=0)
            if tuning.trust < 1:
                x = tuning.trust * x + (1 - tuning.trust) * window.adjoint(window.forward(x) * mask)
            return x, (window.values - window.forward(x)) * window.present

        signal, residual = blended([[x for x, _, _ in each] for each in solves], fitted)
        errors = np.square(residual[:, window.graded]).sum(0, dtype=float)
        error = float(errors.sum()) / max(len(errors), 1) * window.scale**2
        if is_fresh:
            state.spread, state.error = spread, error
        elif _differ(error, state.error, _ERROR_CHANGE):
            state.tuning = None
        fits = [[fit for _, _, fit in each] for each in solves]
        iterations = round(sum(fit.iterations * fit.window.count for each in fits for fit in each) / window.count)
        return Solution(
            signal,
            residual,
            lambda: blended([[x for _, x, _ in each] for each in solves], window.present),
            errors,
            choice=Choice(threshold=tuning.members[0].level),
            outcome="iteration limit" if any(fit.is_cut_short for each in fits for fit in each) else "converged",
            iterations=iterations,
            operator_calls=2 * iterations,
            tuning_calls=round(2 * spent),
        )

    def _solves(self, window: ShapedWindow, member: Member, tuning: Tuning) -> list[tuple[np.ndarray, np.ndarray, Fit]]:
        """For each batch: the signal without the grading measurements, the signal with them, and the fit.

        Pictures that are solved alone start each from the last. A group starts cold, since it holds back other
        measurements than the group before it did.
        """
        prior, size, found = member.prior, window.framing.size, list[tuple[np.ndarray, np.ndarray, Fit]]()
        is_alone = prior.can_start_warm and not prior.is_joint and size >= _SMALLEST_SOLVED_ALONE
        batches = window.numbers // (1 if is_alone else GROUP * max(1, _BATCH_SAMPLES // (GROUP * size)))
        for chosen in np.split(np.arange(window.count), np.flatnonzero(np.diff(batches)) + 1):
            part, level = window.part(chosen), member.level / window.scale
            is_warm = is_alone and self.scope.settings.warm_start and found and part.numbers[0] % GROUP
            fit = prior.begin(part, part.present & ~part.graded, found[-1][0] if is_warm else None)
            if is_alone and tuning.spread:  # a dim picture among bright ones would else be smoothed away
                level *= min(max(window.spreads[chosen[0]] * window.scale / tuning.spread, 1e-6), 1)
            found.append((fit.settle(level), fit.include(part.present), fit))
        return found


def _differ(first: float, second: float, factor: float) -> bool:
    return first > factor * second or second > factor * first

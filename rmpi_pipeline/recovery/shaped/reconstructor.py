"""The reconstructor of pictures and records."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.recovery.reconstructor import Choice, Reconstructor, Scope, Solution
from rmpi_pipeline.recovery.records import DICTIONARIES, RecoveredBlock
from rmpi_pipeline.recovery.shaped.batches import settled
from rmpi_pipeline.recovery.shaped.candidates import candidates
from rmpi_pipeline.recovery.shaped.conclusion import conclude, solve_nothing
from rmpi_pipeline.recovery.shaped.coverage import Coverage, Sense
from rmpi_pipeline.recovery.shaped.prior import Fit
from rmpi_pipeline.recovery.shaped.tuner import Tuner, Tuning
from rmpi_pipeline.recovery.shaped.window import ShapedWindow
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window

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
        """The residual is as `window.values` is laid out. On every examined measurement it is of a solve without it."""
        assert isinstance(window, ShapedWindow)
        spread, spent = float(np.sqrt(np.square(window.spreads).mean())) * window.scale, 0.0
        if is_fresh := state.tuning is None or _differ(spread, state.spread, _SPREAD_CHANGE):
            state.tuning = Tuner(window, self.scope.settings.warm_start).choose(self._priors)
            spent = state.tuning.iterations
        assert state.tuning is not None
        tuning = state.tuning

        def solved(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[list[Fit]]]:
            signals, fits = zip(
                *(zip(*settled(window, member, mask), strict=True) for member in tuning.members), strict=True
            )
            return *_blended(window, tuning, signals, mask), [list(each) for each in fits]

        signal, residual, fits = solved(window.present & ~window.graded)
        final = _blended(
            window, tuning, [[fit.include(fit.window.present) for fit in each] for each in fits], window.present
        )
        for fold in window.further_folds:
            _, other, more = solved(window.present & ~fold)
            residual[:, fold], spent = other[:, fold], spent + _iterations(more, window)
        errors = np.square(residual[:, window.examined]).sum(0, dtype=float)
        error = float(errors.sum()) / max(len(errors), 1) * window.scale**2
        if is_fresh:
            state.spread, state.error = spread, error
        elif _differ(error, state.error, _ERROR_CHANGE):
            state.tuning = None
        name = tuning.members[0].prior.name
        if name not in DICTIONARIES or self.scope.settings.dictionary not in ("auto", name):
            name = "named"
        iterations = round(_iterations(fits, window))
        return Solution(
            signal,
            residual,
            lambda: final,
            errors,
            choice=Choice(threshold=tuning.members[0].level, dictionary=name),
            outcome="iteration limit" if any(fit.is_cut_short for each in fits for fit in each) else "converged",
            iterations=iterations,
            operator_calls=2 * iterations,
            tuning_calls=round(2 * spent),
        )


def _blended(
    window: ShapedWindow, tuning: Tuning, signals: Iterable[Sequence[np.ndarray]], mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The signal and its residual, from each member's batches."""
    x = np.mean([np.concatenate(batches, axis=1) for batches in signals], axis=0)
    if tuning.trust < 1:
        x = tuning.trust * x + (1 - tuning.trust) * window.adjoint(window.forward(x) * mask)
    return x, (window.values - window.forward(x)) * window.present


def _iterations(fits: list[list[Fit]], window: ShapedWindow) -> float:
    return sum(fit.iterations * fit.window.count for each in fits for fit in each) / window.count


def _differ(first: float, second: float, factor: float) -> bool:
    return first > factor * second or second > factor * first

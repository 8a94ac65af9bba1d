"""The default reconstructor: the falling threshold, tuned on held-back measurements, with its best solves mixed."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from rmpi_pipeline.dictionaries.frame import Frame
from rmpi_pipeline.dictionaries.sliding_gabor import GaborFrame
from rmpi_pipeline.kernels.compiled import aligned
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.recovery import grading, noise
from rmpi_pipeline.recovery.mixing import mix
from rmpi_pipeline.recovery.recipe import SCHEDULES, Grading, Searching, Sweeps
from rmpi_pipeline.recovery.reconstructor import Choice, Reconstructor, Scope, Solution
from rmpi_pipeline.recovery.sweep import Sweeper
from rmpi_pipeline.recovery.tuner import Tuner
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window


class FallingThreshold(Reconstructor[Tuner]):
    """In the Gabor frame, or in `dictionary`, a function from a length to a Parseval operator."""

    def __init__(self, scope: Scope, dictionary: Callable[[int], Operator] | None = None) -> None:
        self.scope, self._dictionary = scope, dictionary
        gabor = ("atom", "neighbourhood", "overlap") if dictionary is None else ()
        self.reads = frozenset({"threshold", "pace", "tolerance", "tuning", "max_iterations", *gabor})
        self.releases_gil = dictionary is None and scope.settings.precision == "single"

    def begin(self, is_first_segment: bool) -> Tuner:
        settings = self.scope.settings
        pace = settings.pace or ("careful" if self.scope.has_strong_aliases else "brisk")
        own = self._dictionary and Frame(functools.lru_cache(maxsize=2)(self._dictionary))

        def frame(choice: Choice) -> Frame:
            if own:
                return own
            overlap = Sweeps.short_overlap if choice.atom <= Sweeps.longest_short_atom else Sweeps.long_overlap
            weights = Sweeps.neighbourhoods[choice.neighbourhood]
            return GaborFrame(choice.atom, settings.overlap or overlap, weights, self.scope.is_complex)

        return Tuner(Sweeper(settings, SCHEDULES[pace], frame), self.scope, not own, is_first_segment)

    def reach(self, state: Tuner) -> int:
        return state.longest_atom // 2

    def solve(self, window: Window, start: Start | None, state: Tuner) -> Solution:
        return _mixed_solution(window, state, start)


def _mixed_solution(window: Window, tuner: Tuner, start: Start | None) -> Solution:
    tried = tuner.solve(window, start)
    solves, weights = zip(*mix(tried, tuner.borders), strict=True)
    main, finishing = solves[0], solves[0].finishing_sweeps

    def mixed(arrays: Iterable[np.ndarray]) -> np.ndarray:
        if len(solves) == 1:
            return aligned(next(iter(arrays)), window.dtype)
        parts = (
            (array.reshape(len(array), window.cells, -1) * weight[:, None]).reshape(array.shape)
            for array, weight in zip(arrays, weights, strict=True)
        )
        return aligned(np.asarray(sum(parts)), window.dtype)

    def state() -> tuple[np.ndarray, np.ndarray]:
        return mixed(solve.signal for solve in solves), mixed(solve.residual for solve in solves)

    def finish() -> tuple[np.ndarray, np.ndarray]:
        for solve in solves:
            solve.include_held_back()
        return state()

    sweeps = max(solve.sweeps for solve in tried if solve.choice.atom == main.choice.atom)
    spent = sum(solve.sweeps for solve in tried) - sweeps + finishing * (len(solves) - 1)
    signal, residual = state()
    errors = window.squared_misfits(residual, window.grading)
    # Where a few transients hold the error, too few grading measurements meet them: solve again without others.
    for fold in range(1, Grading.folds + 1):
        if tuner.is_thorough and grading.effective_count(errors) < Grading.enough_evidence:
            fitted, slots = window.fold(fold)
            tolerance = tuner.sweeper.settings.tolerance * Searching.thorough_tolerance
            again = [tuner.sweeper.begin(window, solve.choice, None, fitted).run(tolerance) for solve in solves]
            other = mixed(solve.residual for solve in again)
            # A solve that lost a pulse which the graded one found says nothing about the graded one.
            if noise.cell_energies(other, fitted).sum() < 2 * noise.cell_energies(residual, window.fitted).sum():
                errors = np.r_[errors, window.squared_misfits(other, slots)]
            cost = sum(solve.sweeps for solve in again)
            spent += cost
            tuner.charge(cost)
    return Solution(
        signal,
        residual,
        finish,
        errors,
        freedom=np.sum([solve.freedom * weight for solve, weight in zip(solves, weights, strict=True)], 0),
        choice=main.choice,
        second_atom=next((solve.choice.atom for solve in solves if solve.choice.atom != main.choice.atom), 0),
        outcome="converged" if main.converged else "iteration limit",
        iterations=sweeps + finishing,
        operator_calls=2 * (sweeps + finishing),
        tuning_calls=2 * spent,
    )

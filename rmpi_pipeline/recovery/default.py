"""The default reconstructor: the falling threshold, tuned on held-back measurements, with its best solves mixed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rmpi_pipeline.dictionaries.frame import OperatorFrame
from rmpi_pipeline.kernels.compiled import aligned
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.recovery import grading
from rmpi_pipeline.recovery.mixing import mix
from rmpi_pipeline.recovery.names import AUTO, GABOR, frame_maker, parts_of_name
from rmpi_pipeline.recovery.recipe import Grading, Searching
from rmpi_pipeline.recovery.reconstructor import Reconstructor, Scope, Solution
from rmpi_pipeline.recovery.sweep import FallingSolve, Sweeper
from rmpi_pipeline.recovery.tuner import Tuner
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window, cell_energies


class FallingThreshold(Reconstructor[Tuner]):
    """In the dictionary that `name` gives or leaves to the tuner, or in `own`, from a length to a Parseval operator."""

    def __init__(self, scope: Scope, name: str, own: Callable[[int], Operator] | None = None) -> None:
        settings = scope.settings
        if name == AUTO and (settings.atom or settings.neighbourhood):
            name = GABOR
        self.scope, self._name, self._own = scope, "" if own else name, own
        if self._name and name != AUTO:
            parts_of_name(name)
        gabor = ("atom", "neighbourhood", "overlap") if self._name == AUTO or GABOR in self._name else ()
        self.reads = frozenset({"threshold", "pace", "tolerance", "tuning", "max_iterations", *gabor})
        self.releases_gil = self._name in (AUTO, GABOR) and settings.precision == "single"

    def begin(self, is_first_segment: bool) -> Tuner:
        settings = self.scope.settings
        pace = settings.pace or ("careful" if self.scope.has_strong_aliases else "brisk")
        named = frame_maker(settings.overlap, self.scope.is_complex, is_atom_free=not settings.atom)
        own = self._own and OperatorFrame(self._own)
        sweeper = Sweeper(settings, pace, lambda choice: own or named(choice))
        return Tuner(sweeper, self.scope, self._name, is_first_segment)

    def reach(self, state: Tuner) -> int:
        return state.longest_atom // 2

    def solve(self, window: Window, start: Start | None, state: Tuner) -> Solution:
        tried = state.solve(window, start)
        solves, weights = zip(*mix(tried, state.borders), strict=True)
        solution, main = _solution(solves, weights), solves[0]
        tolerance = self.scope.settings.tolerance * (Searching.thorough_tolerance if state.is_thorough else 1)
        sweeps = max(solve.sweeps for solve in tried if solve.choice.atoms == main.choice.atoms)
        spent = sum(solve.sweeps for solve in tried) - sweeps + main.finishing_sweeps * (len(solves) - 1)

        # Where a few transients hold the error, too few grading measurements meet them: solve again without others.
        for fold in range(1, Grading.folds + 1):
            if state.can_afford_folds and grading.effective_count(solution.errors) < Grading.enough_evidence:
                fitted, slots = window.fold(fold)
                again = [state.sweeper.begin(window, solve.choice, None, fitted).run(tolerance) for solve in solves]
                other = _mixed([solve.residual for solve in again], weights)
                # A solve that lost a pulse which the graded one found says nothing about the graded one.
                if cell_energies(other, fitted).sum() < 2 * cell_energies(solution.residual, window.fitted).sum():
                    solution.errors = np.r_[solution.errors, window.squared_misfits(other, slots)]
                spent += sum(solve.sweeps for solve in again)
                state.charge(sum(solve.cost for solve in again))

        def solve_again(other: Window, carefully: bool) -> Solution:
            sweeper = replace(state.sweeper, pace="careful") if carefully else state.sweeper
            return _solution([sweeper.begin(other, main.choice).run(tolerance)], [np.ones(other.cells)])

        iterations = sweeps + main.finishing_sweeps
        return replace(
            solution, again=solve_again, iterations=iterations, operator_calls=2 * iterations, tuning_calls=2 * spent
        )


def _mixed(arrays: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> np.ndarray:
    """Each weight holds for one cell."""
    if len(arrays) == 1:
        return aligned(arrays[0], arrays[0].dtype)
    parts = (
        array.reshape(len(array), len(weight), -1) * weight[:, None]
        for array, weight in zip(arrays, weights, strict=True)
    )
    return aligned(np.reshape(sum(parts), arrays[0].shape), arrays[0].dtype)


def _solution(solves: Sequence[FallingSolve], weights: Sequence[np.ndarray]) -> Solution:
    """The first solve is the heaviest."""
    main = solves[0]

    def state() -> tuple[np.ndarray, np.ndarray]:
        return _mixed([solve.signal for solve in solves], weights), _mixed(
            [solve.residual for solve in solves], weights
        )

    def finish() -> tuple[np.ndarray, np.ndarray]:
        for solve in solves:
            solve.include_held_back()
        return state()

    signal, residual = state()
    return Solution(
        signal,
        residual,
        finish,
        main.window.squared_misfits(residual, main.window.grading),
        freedom=sum(map(np.multiply, (solve.freedom for solve in solves), weights), np.zeros(1)),
        choice=main.choice,
        second_atom=next((solve.choice.atom for solve in solves if solve.choice.atom not in (0, main.choice.atom)), 0),
        outcome="converged" if main.converged else "iteration limit",
        operator_calls=2 * (main.sweeps + main.finishing_sweeps),
    )

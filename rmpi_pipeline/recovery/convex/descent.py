"""Reconstructs a window by any method of `solve` that suits a stream, in any dictionary.

No weight or noise level is asked for. The level (lam, mu or a threshold) starts at what the start leaves
unexplained and falls in stages, for as long as the held-back measurements say that the signal improves.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels.compiled import aligned
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.recovery.convex.dictionaries import frame_for
from rmpi_pipeline.recovery.convex.problem import WindowProblem
from rmpi_pipeline.recovery.convex.stages import Stages, stages_for
from rmpi_pipeline.recovery.default import FallingThreshold
from rmpi_pipeline.recovery.names import AUTO, GABOR, TOTAL_VARIATION, parts_of_name
from rmpi_pipeline.recovery.recipe import Sweeps
from rmpi_pipeline.recovery.reconstructor import Choice, Reconstructor, Scope, Solution
from rmpi_pipeline.recovery.settings import MAX_ATOM, Settings
from rmpi_pipeline.recovery.tuner import Tuner
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window
from rmpi_pipeline.solvers.methods.own import Method
from rmpi_pipeline.tomlfile import suggest

_EITHER_FORM = ("nesta", "primal-dual")
_SYNTHESIS_ONLY = ("cgist", "cgist0", "fbs", "twist", "fista", "gpsr-basic", "gpsr-bb", "pgcg")
_TOO_SLOW = ("active-set", "active-set-dual", "homotopy", "lars")
SOLVERS = ("falling", *_EITHER_FORM, *_SYNTHESIS_ONLY)

_WORTHWHILE = 0.9  # a stage has to bring the held-back error below this share of the best
# After a stage that leaves more than this share, of an error that is already small, half a stage will do.
_POLISHING, _RECOVERED = 0.6, 0.03
_EASY = 0.01  # a brief descent that leaves a larger held-back error is made again in full, with longer atoms
_STAGES_BACK = 2
_LOWEST_LEVEL = 1e-6  # a measurement has unit power
_LOWEST_UNVALIDATED_LEVEL = 1e-2
_DEFAULT_ITERATIONS = 5000


def _check(settings: Settings, is_own_solver: bool, is_own_dictionary: bool) -> None:
    """Refuses a solver, dictionary and form that cannot run together."""
    solver, form = settings.solver, settings.form
    if solver in _TOO_SLOW:
        raise InputError(
            f"solver {solver!r} adds one atom an iteration, too slow for a stream; choose from {', '.join(SOLVERS)}"
        )
    if solver not in SOLVERS and not is_own_solver:
        raise InputError(f"solver {solver!r} is unknown; {suggest(solver, SOLVERS)}")
    parts = [] if is_own_dictionary or settings.dictionary == AUTO else parts_of_name(settings.dictionary)
    if len(parts) > 1 and (TOTAL_VARIATION, "") in parts:
        raise InputError(f"dictionary {settings.dictionary!r}: use total-variation alone, or with the solver falling")
    if settings.dictionary == TOTAL_VARIATION:
        if solver not in _EITHER_FORM or form == "synthesis":
            raise InputError(
                f"total-variation has only an analysis form; use solver falling, {', '.join(_EITHER_FORM)}"
            )
    elif form == "analysis" and solver not in _EITHER_FORM:
        raise InputError(f"solver {solver!r} has no analysis form; drop the form, or use {', '.join(_EITHER_FORM)}")


class Convex(Reconstructor[Tuner]):
    """`method` and `dictionary` are the caller's own, in place of those that the settings name."""

    def __init__(
        self, scope: Scope, method: Method | None = None, dictionary: Callable[[int], Operator] | None = None
    ) -> None:
        settings = scope.settings
        _check(settings, method is not None, dictionary is not None)
        self.scope, self._method, self._dictionary = scope, method or settings.solver, dictionary
        self._name = GABOR if settings.dictionary == AUTO else settings.dictionary
        self._has_atoms = dictionary is None and GABOR in self._name
        # Its tuner finds the atom, and need not look for the rest, nor spend as much.
        fixed = {
            "threshold": settings.threshold or Sweeps.acquisition_threshold,
            "neighbourhood": settings.neighbourhood or "wide",
            "tuning": settings.tuning / 2,
        }
        self._default = FallingThreshold(replace(scope, settings=msgspec.structs.replace(settings, **fixed)), GABOR)
        self.reads = frozenset({"form", "reweightings", "max_iterations"})
        if self._has_atoms:
            self.reads |= {"atom"} if settings.atom else self._default.reads

    def begin(self, is_first_segment: bool) -> Tuner:
        return self._default.begin(is_first_segment)

    def reach(self, state: Tuner) -> int:
        return self._default.reach(state)

    def solve(self, window: Window, start: Start | None, state: Tuner) -> Solution:
        atom, tuning_calls = (self.scope.settings.atom or 0) * self._has_atoms, 0
        if self._has_atoms and not atom:
            if not state.can_rest(window):
                tuning_calls = 2 * sum(solve.sweeps for solve in state.solve(window, start))
            # The tuner judges atoms under neighbourhood shrinkage. Shrinking entry by entry loses up to 12 dB to the
            # leakage of tones at that length, and pulses lose 3 dB at twice it.
            atom = state.choice.atom
            atom = min(2 * atom, MAX_ATOM) if atom > Sweeps.longest_short_atom else atom
        reach = state.choice.atom * self._has_atoms
        solution = self._solve(window, start, atom, reach)
        return replace(
            solution, tuning_calls=tuning_calls, again=lambda other, carefully: self._solve(other, None, atom, reach)
        )

    def _solve(self, window: Window, start: Start | None, atom: int, reach: int) -> Solution:
        is_brief = self._name == GABOR and not self.scope.settings.atom and 0 < atom <= Sweeps.longest_short_atom
        problem = WindowProblem(window, reach, is_brief)
        guess = None if start is None else problem.signal_of(start)
        descent = self._descend(problem, atom, guess)
        calls = descent.stages.operator_calls
        if is_brief and descent.error > _EASY and not descent.was_cut_short:
            full = self._descend(WindowProblem(window, reach), 2 * atom, guess)
            calls += full.stages.operator_calls
            if full.error < descent.error:
                descent, atom = full, 2 * atom
        signal = problem.planes(descent.signal)
        residual = window.data - window.measure(signal)
        return Solution(
            signal,
            residual,
            lambda: (aligned(signal, window.dtype), residual),
            window.squared_misfits(residual, window.grading),
            choice=Choice(atom, dictionary=self._name),
            outcome="iteration limit" if descent.was_cut_short else "converged",
            iterations=descent.iterations,
            operator_calls=calls,
        )

    def _descend(self, problem: WindowProblem, atom: int, start: np.ndarray | None) -> "_Descent":
        settings = self.scope.settings
        # Analysis asks for a signal that is sparse in every member of a union, and synthesis for a sum of such signals.
        prefers_analysis = settings.solver in _EITHER_FORM and "+" not in settings.dictionary
        is_analysis = prefers_analysis if settings.form is None else settings.form == "analysis"
        frame = (self._dictionary(problem.length), None) if self._dictionary else frame_for(self._name, problem, atom)
        stages = stages_for(problem, self._method, *frame, start, is_analysis)
        descent = _Descent(problem, stages, settings.max_iterations or _DEFAULT_ITERATIONS)
        # Reweighting on the way down would pin each jump of a staircase to where it first appeared.
        reweight = settings.reweightings is None and settings.dictionary != TOTAL_VARIATION
        level = descent.fall(stages.first_level, reweight)
        for _ in range(settings.reweightings or 0):
            # New weights move the optimum, and at the last level the steps are too short to follow it.
            for back in range(_STAGES_BACK, -1, -1):
                descent.share = 1.0
                descent.run_stage(level / stages.ratio**back, reweight=back == _STAGES_BACK)
            level = descent.fall(level, reweight=False)
        return descent


class _Descent:
    """Runs stages, and keeps the signal that best predicts the held-back measurements."""

    def __init__(self, problem: WindowProblem, stages: Stages, limit: int) -> None:
        self._problem, self.stages, self._limit = problem, stages, limit
        self.signal, self.error = np.zeros(problem.length, problem.data.dtype), math.inf
        self.iterations, self.was_cut_short = 0, False
        self.share = stages.opening  # of a full stage, for the next
        self._is_validated = problem.held_back_error(self.signal) > 0

    def fall(self, level: float, reweight: bool) -> float:
        """Lowers the level until that stops paying, and returns the last one that paid."""
        floor = _LOWEST_LEVEL if self._is_validated else self._problem.noise or _LOWEST_UNVALIDATED_LEVEL
        best = level
        while not self.was_cut_short:
            level = max(level * self.stages.ratio, floor)
            if self.run_stage(level, reweight):
                best = level
            # While the level is far above the misfit, a stage may gain little only because it came too early.
            elif level < self.stages.noise_level(self.error):
                break
            if level == floor:
                break
        return best

    def run_stage(self, level: float, reweight: bool) -> bool:
        wanted = math.ceil(self.share * self.stages.iterations)
        iterations = min(wanted, self._limit - self.iterations)
        self.was_cut_short = iterations < wanted
        if iterations == 0:
            return False
        if reweight:
            self.stages.reweight(level)
        signal = self.stages.run(level, iterations)
        self.iterations += iterations
        error, best = self._problem.held_back_error(signal), self.error
        self.share = 0.5 if self._is_validated and _RECOVERED > error > _POLISHING * best else 1.0
        if error <= best or not self._is_validated:
            self.signal, self.error = signal, error
        return error < _WORTHWHILE * best or not self._is_validated

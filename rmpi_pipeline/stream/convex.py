"""Reconstructs a window by any method of `solve` that suits a stream, in any dictionary.

No weight or noise level is asked for. The level (lam, mu or a threshold) starts at what the start leaves
unexplained and falls in stages, for as long as the held-back measurements say that the signal improves.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.stream.convex_dictionaries import TOTAL_VARIATION, check_dictionary
from rmpi_pipeline.stream.problem import Fit, WindowProblem
from rmpi_pipeline.stream.settings import MAX_ATOM, Settings
from rmpi_pipeline.tomlfile import suggest

if TYPE_CHECKING:
    from rmpi_pipeline.stream.convex_stages import Stages

_EITHER_FORM = ("falling", "nesta", "primal-dual")
_SYNTHESIS_ONLY = ("cgist", "cgist0", "fbs", "twist", "fista", "gpsr-basic", "gpsr-bb", "pgcg")
_TOO_SLOW = ("active-set", "active-set-dual", "homotopy", "lars")
SOLVERS = _EITHER_FORM + _SYNTHESIS_ONLY

_WORTHWHILE = 0.9  # a stage has to bring the held-back error below this share of the best
_STAGES_BACK = 2
_LOWEST_LEVEL = 1e-6  # a measurement has unit power
_LOWEST_UNSTEERED_LEVEL = 1e-2
_DEFAULT_ITERATIONS = 5000


def check(settings: Settings) -> None:
    """Refuses a solver, dictionary and form that cannot run together."""
    solver, form = settings.solver, settings.form
    if solver in _TOO_SLOW:
        raise InputError(
            f"solver {solver!r} adds one atom an iteration, too slow for a stream; choose from {', '.join(SOLVERS)}"
        )
    if solver not in SOLVERS:
        raise InputError(f"solver {solver!r} is unknown; {suggest(solver, SOLVERS)}")
    check_dictionary(settings.dictionary)
    if settings.dictionary == TOTAL_VARIATION:
        if solver not in _EITHER_FORM or form == "synthesis":
            raise InputError(f"total-variation has only an analysis form; use solver {', '.join(_EITHER_FORM)}")
    elif form == "analysis" and solver not in _EITHER_FORM:
        raise InputError(f"solver {solver!r} has no analysis form; drop the form, or use {', '.join(_EITHER_FORM)}")


def atom_used(settings: Settings, atom: int) -> int:
    """The user's atom, or twice the tuner's.

    The tuner judges atoms under neighbourhood shrinkage. Shrinking entry by entry loses up to 12 dB to the leakage
    of tones at that length, and at most about 4 dB at twice it.
    """
    return atom if settings.window else min(2 * atom, MAX_ATOM)


def fit(problem: WindowProblem, settings: Settings, atom: int, start: np.ndarray | None) -> Fit:
    """`start` is a signal, or None for a cold start."""
    from rmpi_pipeline.stream.convex_stages import stages_for

    # Analysis asks for a signal that is sparse in every member of a union, and synthesis for a sum of such signals.
    prefers_analysis = settings.solver in _EITHER_FORM and "+" not in settings.dictionary
    is_analysis = prefers_analysis if settings.form is None else settings.form == "analysis"
    stages = stages_for(problem, settings, atom_used(settings, atom), start, is_analysis)
    descent = _Descent(problem, stages, settings.max_iterations or _DEFAULT_ITERATIONS)
    # Reweighting on the way down would pin each jump of a staircase to where it first appeared.
    reweight = settings.reweightings is None and settings.dictionary != TOTAL_VARIATION
    level = descent.fall(stages.first_level, reweight)
    for _ in range(settings.reweightings or 0):
        # New weights move the optimum, and at the last level the steps are too short to follow it.
        for back in range(_STAGES_BACK, -1, -1):
            descent.run_stage(level / stages.ratio**back, reweight=back == _STAGES_BACK)
        level = descent.fall(level, reweight=False)
    outcome = "iteration limit" if descent.was_cut_short else "converged"
    return Fit(descent.signal, descent.iterations, stages.operator_calls, outcome)


class _Descent:
    """Runs stages, and keeps the signal that best predicts the held-back measurements."""

    def __init__(self, problem: WindowProblem, stages: "Stages", limit: int) -> None:
        self._problem, self._stages, self._limit = problem, stages, limit
        self.signal, self._error = np.zeros(problem.length, problem.data.dtype), math.inf
        self.iterations, self.was_cut_short = 0, False
        self._is_steered = problem.held_back_error(self.signal) > 0

    def fall(self, level: float, reweight: bool) -> float:
        """Lowers the level until that stops paying, and returns the last one that paid."""
        floor = _LOWEST_LEVEL if self._is_steered else self._problem.noise or _LOWEST_UNSTEERED_LEVEL
        best = level
        while not self.was_cut_short:
            level = max(level * self._stages.ratio, floor)
            if self.run_stage(level, reweight):
                best = level
            # While the level is far above the misfit, a stage may gain little only because it came too early.
            elif level < self._stages.noise_level(self._error):
                break
            if level == floor:
                break
        return best

    def run_stage(self, level: float, reweight: bool) -> bool:
        iterations = min(self._stages.iterations, self._limit - self.iterations)
        self.was_cut_short = iterations < self._stages.iterations
        if iterations == 0:
            return False
        if reweight:
            self._stages.reweight(level)
        signal = self._stages.run(level, iterations)
        self.iterations += iterations
        error, best = self._problem.held_back_error(signal), self._error
        if error <= best or not self._is_steered:
            self.signal, self._error = signal, error
        return error < _WORTHWHILE * best or not self._is_steered

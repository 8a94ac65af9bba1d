"""What follows any reconstructor: grade its solution, put the held-back measurements in, and cut off the margins."""

import math
from dataclasses import replace

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.operators.sensing import from_planes
from rmpi_pipeline.recovery import noise
from rmpi_pipeline.recovery.examination import examine, lacks_level
from rmpi_pipeline.recovery.grading import Energies, Evidence, Examination, decibels, window_energies
from rmpi_pipeline.recovery.recipe import NEIGHBOURHOODS, Grading
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.records import DIAGNOSES, DICTIONARIES, OUTCOMES, RecoveredBlock, WindowRecord
from rmpi_pipeline.recovery.window import Window, cell_energies


def solve_nothing(window: Window, outcome: str) -> Solution:
    zeros = aligned_zeros((window.planes, window.samples), window.dtype)
    return Solution(zeros, window.data, lambda: (zeros, window.data), np.zeros(0), outcome=outcome)


class Grader:
    """Follows one segment, and examines a window whenever it is unlike those examined before."""

    def __init__(self) -> None:
        self._known: list[tuple[str, float, Examination, bool]] = []
        self.has_examined = False  # the last window

    def conclude(self, window: Window, solution: Solution, missing: int) -> RecoveredBlock:
        variance = noise.noise_variance(window, solution.residual, solution.freedom)
        misfit, size = (cell_energies(values, window.fitted).sum() for values in (solution.residual, window.data))
        evidence = Evidence.of(window, solution)
        signal = noise.finished(window, solution, variance)
        energies, calls, is_unbounded, self.has_examined = Energies(), 0, False, False
        is_aliased = False
        if evidence is not None:
            found, is_unbounded, calls = self._examination(window, solution, signal, evidence, variance)
            energies = window_energies(evidence, variance, found)
            bound = min(Grading.most_blind_share, Grading.most_blind_ratio * evidence.misfit / (evidence.power or 1))
            is_aliased = found.blind_share > max(bound, energies.error / (2 * energies.signal or 1))
        own, power, choice = window.kept, window.scale**2, solution.choice
        record = WindowRecord(
            start=window.first_sample + own.start,
            stop=window.first_sample + own.stop,
            outcome=OUTCOMES.index(solution.outcome),
            iterations=solution.iterations,
            operator_calls=solution.operator_calls,
            tuning_calls=solution.tuning_calls + calls,
            residual=math.sqrt(misfit / size) if size else 0.0,
            missing=missing,
            atom=choice.atom,
            second_atom=solution.second_atom,
            neighbourhood=NEIGHBOURHOODS.index(choice.neighbourhood),
            threshold=choice.threshold,
            noise_level=math.sqrt(variance * power / window.sensing.noise_gain),
            chip_phase_error=0,
            estimated_snr_db=math.nan if is_unbounded or is_aliased else decibels(energies.signal, energies.error),
            signal_energy=energies.signal * power,
            error_energy=energies.error * power,
            error_spread=energies.spread * power,
            noise_energy=energies.noise * power,
            floor_energy=energies.floor * power,
            dictionary=DICTIONARIES.index(choice.dictionary if choice.dictionary in DICTIONARIES else "named"),
            diagnosis=DIAGNOSES.index("unmeasured level" if is_unbounded else "aliases" if is_aliased else "none"),
        )
        return RecoveredBlock(from_planes(signal[:, own]) * window.dtype.type(window.scale), record)

    def _examination(
        self, window: Window, solution: Solution, signal: np.ndarray, evidence: Evidence, variance: float
    ) -> tuple[Examination, bool, int]:
        name, snr_db = solution.choice.dictionary, decibels(evidence.power, evidence.misfit)
        for other, other_db, found, is_unbounded in self._known:
            if other == name and abs(other_db - snr_db) < Grading.alike_db:
                return found, is_unbounded, 0
        if solution.again is None or not evidence.power:
            return Examination(), False, 0
        found, calls = examine(window, solution, signal, evidence, variance)
        is_unbounded, self.has_examined = lacks_level(window, signal, evidence.misfit), True
        self._known.append((name, snr_db, replace(found, simulated=0.0, typical=found.simulated), is_unbounded))
        return found, is_unbounded, calls

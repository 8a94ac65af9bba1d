"""Tells a device file that does not fit from a signal that is too dense. Nothing is blamed without a trial."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.dictionaries.sliding_gabor import SlidingGabor
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.suspects import Suspect, suspects
from rmpi_pipeline.operators.sensing import from_planes
from rmpi_pipeline.recovery.grading import decibels
from rmpi_pipeline.recovery.recipe import Diagnosing, Grading
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.records import DIAGNOSES, WindowRecord
from rmpi_pipeline.recovery.scores import piece_sizes
from rmpi_pipeline.recovery.window import Window


@dataclass(frozen=True)
class Diagnosis:
    """`error_share` is how far the result lies from that of the corrected device, over the signal's energy."""

    name: str = "none"
    detail: int = 0  # the shift of the chips, or the channel, counted from 1
    error_share: float = 0.0

    def applied(self, record: WindowRecord) -> WindowRecord:
        known = DIAGNOSES[record.diagnosis]
        if (
            self.name == "none"
            or not record.signal_energy
            or known == "unmeasured level"
            or (known == "aliases" and not self.error_share)
        ):
            return record
        error = max(record.error_energy, self.error_share * record.signal_energy)
        record = replace(record, diagnosis=DIAGNOSES.index(self.name), error_energy=error)
        record = replace(record, estimated_snr_db=decibels(record.signal_energy, error))
        if self.error_share:  # the corrected device is not exact either
            record = replace(
                record, floor_energy=record.floor_energy + error, noise_energy=record.noise_energy + error / 2
            )
        return (
            replace(record, chip_phase_error=self.detail)
            if self.name == "chip phase"
            else replace(record, faulty_channel=self.detail)
        )


@dataclass(frozen=True)
class _Trial:
    device: Device
    measurements: np.ndarray
    window: Window
    solution: Solution

    @property
    def score(self) -> float:
        window = self.window
        held_back = np.sort(np.r_[window.validation, window.grading])
        return 20 * math.log10(piece_sizes(window.squared_misfits(self.solution.residual, held_back)).mean())

    @property
    def signal(self) -> np.ndarray:
        return from_planes(self.solution.signal).astype(np.result_type(self.measurements, float)) * self.window.scale

    @property
    def outline(self) -> np.ndarray:
        """The signal's strongest Gabor atoms. A solve absorbs wrong gains as many weak ones, which would hide them."""
        if not (atom := self.solution.choice.atom):
            return self.signal
        signal = from_planes(self.solution.signal)
        frame = SlidingGabor(len(signal), atom, is_complex=self.window.planes == 2)
        coefficients = frame.adjoint(signal)
        energies = abs(coefficients) ** 2
        ranks = (8 * np.log2(np.maximum(energies / (energies.max() or 1), 2.0**-64)) + 512).astype(np.intp)
        totals = np.bincount(ranks.ravel(), energies.ravel()).cumsum()  # by eighths of an octave, to save a sort
        is_strong = ranks >= np.searchsorted(totals, Diagnosing.faint_share * totals[-1])
        return frame.forward(coefficients * is_strong) * self.window.scale

    def suspects(self) -> list[Suspect]:
        held_back = np.r_[self.window.validation, self.window.grading]
        return list(
            suspects(self.device, self.measurements, self.window.first_row, self.signal, self.outline, held_back)
        )


def diagnose(device: Device, measurements: np.ndarray, window: Window, solution: Solution, snr_db: float) -> Diagnosis:
    """A correction is believed only if solving with it predicts the held-back measurements clearly better."""
    if solution.again is None or len(window.validation) < Diagnosing.fewest_validation:
        return Diagnosis()
    again, given = solution.again, _Trial(device, measurements, window, solution)

    def tried(suspect: Suspect) -> _Trial:
        sensing = suspect.device.sensing(suspect.measurements, window.first_row, window.dtype)
        other = Window(sensing, window.first_row, window.own)
        return _Trial(suspect.device, suspect.measurements, other, again(other, False))

    def pursued(suspect: Suspect) -> _Trial:
        """A solve absorbs part of a fault, so one correction leaves some of it."""
        best = tried(suspect)
        for _ in range(Diagnosing.rounds * (suspect.fault == "gains")):
            further = [tried(each) for each in best.suspects() if each.fault == suspect.fault]
            if not further or further[0].score > best.score:
                break
            best = further[0]
        return best

    trials = [(suspect, pursued(suspect)) for suspect in given.suspects()]
    if trials:
        suspect, best = min(trials, key=lambda pair: pair[1].score)
        if best.score < given.score - Diagnosing.least_gain_db:
            right, found = best.signal[window.kept], given.signal[window.kept]
            share = np.linalg.norm(right - found) ** 2 / (np.linalg.norm(right) ** 2 or 1)
            return Diagnosis(suspect.fault, suspect.detail, float(share))
    return Diagnosis(_likelier_cause(window) if snr_db < Grading.doubtful_db else "none")


def _likelier_cause(window: Window) -> str:
    """Any signal, however dense, correlates the channels as the overlaps of their chips predict."""
    share, deviation = window.sensing.noise_share(window.data, np.ones(window.cells, bool)) or (0.5, math.inf)
    if abs(share - 0.5) < deviation:
        return "none"
    return "other chips" if share > 0.5 else "dense signal"

"""The grade and the warnings of a whole run, gathered from its windows in bounded memory."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rmpi_pipeline.recovery.grading import decibels
from rmpi_pipeline.recovery.recipe import Grading
from rmpi_pipeline.recovery.records import DIAGNOSES, DICTIONARIES, OUTCOMES, WindowRecord

_DENSE = "a signal too dense for this compression, or an --atom or --latency that is too short"
_MISMATCH = "a device file that does not match the capture (other chips, chip phase or channel order)"
_CAUSES = {
    "none": f"likely causes are heavy noise, {_MISMATCH}, {_DENSE}",
    "dense signal": f"the capture does match the device's chips, so the likely cause is {_DENSE}",
    "other chips": (
        "the channels are not correlated as the chips predict, so the likely cause is a capture of noise alone, or "
        + _MISMATCH
    ),
    "poor frames": (
        "likely causes are too few patterns or points, heavy noise, or a device file that does not match the capture "
        "(another shape, order, list or readings)"
    ),
}
_FAULTS = {
    "gains": "the capture fits much better with other gains, above all on channel {}; fit them with rmpi calibrate",
    "dead channel": "the capture fits much better without channel {}; check its wiring, or set its column to NaN",
    "chip phase": "the capture fits much better with the chips shifted; add {} to chip_phase in the device file",
}
UNGRADED = "too few measurements could be held back to estimate the SNR, so do not trust this result"
_UNBOUNDED = {
    "unmeasured level": (
        "the device cannot see a constant level, and this signal has its energy near DC, so its error could be any "
        "size; measure the mean too (for a Hadamard device, keep row 0 with keep_mean = true)"
    ),
    "aliases": (
        "the result fits the measurements, but so would its aliases, so its error could be any size; the likely "
        "cause is a wrong chip phase, or a signal that repeats with the device, which needs a longer chip period "
        "or block"
    ),
}
_QUIET = 0.1  # of the mean power; a quieter window has a low SNR only because it has nothing to recover


@dataclass(frozen=True)
class Grade:
    """Of a whole run. The interval spans two standard errors each way, and what the noise leaves in doubt."""

    snr_db: float | None = None
    low_db: float | None = None
    high_db: float | None = None
    noise_level: float | None = None
    warnings: list[str] = field(default_factory=list)
    dictionaries: dict[str, float] = field(default_factory=dict)  # each one's share of the windows, largest first


class _Histogram:
    """Bins 1% wide. Each keeps a count, and the first value and label that fell in it."""

    def __init__(self) -> None:
        self._bins: dict[float, tuple[int, float, int]] = {}

    def add(self, value: float, label: int = 0) -> None:
        key = round(100 * math.log(value)) if 0 < value < math.inf else -math.inf
        count, value, label = self._bins.get(key, (0, value, label))
        self._bins[key] = count + 1, value, label

    def median(self) -> float:
        counts, values, _ = zip(*(self._bins[key] for key in sorted(self._bins)), strict=True)
        totals = np.cumsum(counts)
        return sum(values[np.searchsorted(totals, totals[-1] / 2, side)] for side in ("left", "right")) / 2

    def above(self, least: float) -> tuple[int, int]:
        """How many values are, and the least of their labels."""
        found = [(count, label) for count, value, label in self._bins.values() if value > least]
        return sum(count for count, _ in found), min((label for _, label in found), default=0)


class Verdict:
    """Takes the windows' records in order."""

    def __init__(self) -> None:
        self._windows = self._samples = self._cut_short = 0
        self._signal = self._error = self._hidden = self._floor = self._spread = 0.0
        self._unbounded = self._bounded_error = 0.0  # the signal whose error has no bound, and the error of the rest
        self._noise_levels, self._doubtful_powers = _Histogram(), _Histogram()
        self._diagnoses: Counter[tuple[str, int]] = Counter()
        self._dictionaries: Counter[str] = Counter()

    def add(self, records: Iterable[WindowRecord]) -> "Verdict":
        for record in records:
            if record.iterations:
                self._dictionaries[DICTIONARIES[record.dictionary]] += 1
            if not record.signal_energy > 0:
                continue
            self._windows += 1
            self._samples += record.stop - record.start
            self._signal += record.signal_energy
            self._error += record.error_energy
            self._hidden += record.noise_energy
            if DIAGNOSES[record.diagnosis] in _UNBOUNDED:
                self._unbounded += record.signal_energy
            else:
                self._bounded_error += record.error_energy
            self._floor += record.floor_energy
            self._spread = math.hypot(self._spread, record.error_spread)
            self._cut_short += OUTCOMES[record.outcome] == "iteration limit"
            self._noise_levels.add(record.noise_level)
            if record.estimated_snr_db < Grading.doubtful_db:
                self._doubtful_powers.add(record.signal_energy / (record.stop - record.start), record.start)
            if record.diagnosis:
                self._diagnoses[DIAGNOSES[record.diagnosis], record.chip_phase_error or record.faulty_channel] += 1
        return self

    def grade(self) -> Grade:
        shares = {name: count / self._dictionaries.total() for name, count in self._dictionaries.most_common()}
        if not self._windows:
            return Grade(warnings=[UNGRADED] if shares else [], dictionaries=shares)
        if self._unbounded > self._bounded_error:
            return Grade(noise_level=self._noise_levels.median(), warnings=self._diagnosed(), dictionaries=shares)
        signal, error = self._signal, max(self._error, 1e-30 * self._signal)
        doubt, snr = 1 + 2 * self._spread / error, decibels(signal, error)
        return Grade(
            snr,
            decibels(signal, error * doubt + self._floor) - Grading.margin_below_db,
            decibels(signal, max(error - self._hidden, error / 100) / doubt) + Grading.margin_above_db,
            self._noise_levels.median(),
            self._warnings(snr, decibels(signal, error * doubt) - Grading.margin_below_db),
            shares,
        )

    def _diagnosed(self) -> list[str]:
        ranked = [key for key, _ in self._diagnoses.most_common()]
        faults = [_FAULTS[name].format(detail) for name, detail in ranked if name in _FAULTS]
        return faults[:1] + [_UNBOUNDED[name] for name, _ in ranked if name in _UNBOUNDED]

    def _warnings(self, snr: float, least: float) -> list[str]:
        found, likeliest = self._diagnosed(), max(_CAUSES, key=lambda name: self._diagnoses[name, 0])
        cause = "see the next warning" if found else _CAUSES[likeliest]
        doubtful, first = self._doubtful_powers.above(_QUIET * self._signal / self._samples)
        if snr < Grading.doubtful_db:
            found.insert(0, f"the estimated SNR is only {snr:.1f} dB, so do not trust this result; {cause}")
        elif least < Grading.doubtful_db:
            found.insert(
                0, f"the estimated SNR is only {snr:.1f} dB, and may be under {Grading.doubtful_db:g}; {cause}"
            )
        elif doubtful:
            found.insert(
                0,
                f"{doubtful} of {self._windows} windows, the first at sample {first:,}, "
                f"have an estimated SNR under {Grading.doubtful_db:g} dB; {cause}",
            )
        if self._cut_short:
            found.append(
                f"{self._cut_short} of {self._windows} windows stopped at the iteration limit; raise --max-iterations"
            )
        return found


def is_doubtful(energies: np.ndarray, lengths: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    """Of each window, by the rule that the warning counts them with."""
    return (snr_db < Grading.doubtful_db) & (energies > _QUIET * lengths * energies.sum() / lengths.sum())

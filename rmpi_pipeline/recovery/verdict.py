"""The grade and the warnings of a whole run, gathered from its windows in bounded memory."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rmpi_pipeline.recovery.grading import decibels
from rmpi_pipeline.recovery.recipe import Grading
from rmpi_pipeline.recovery.records import OUTCOMES, WindowRecord

CAUSES = (
    "likely causes are a signal too dense for this compression, heavy noise, too short an --atom or --latency, "
    "or a device file that does not match the capture (other chips, chip phase or channel order)"
)
UNGRADED = "too few measurements could be held back to estimate the SNR, so do not trust this result"
_QUIET = 0.1  # of the mean power; a quieter window has a low SNR only because it has nothing to recover


@dataclass(frozen=True)
class Grade:
    """Of a whole run. The interval spans two standard errors each way, and its top allows for the noise."""

    snr_db: float | None = None
    low_db: float | None = None
    high_db: float | None = None
    noise_level: float | None = None
    warnings: list[str] = field(default_factory=list)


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
        self._windows = self._samples = self._cut_short = self._solved = 0
        self._signal = self._error = self._hidden = self._spread = 0.0
        self._noise_levels, self._doubtful_powers = _Histogram(), _Histogram()
        self._shifts: Counter[int] = Counter()

    def add(self, records: Iterable[WindowRecord]) -> "Verdict":
        for record in records:
            self._solved += record.iterations > 0
            if not record.signal_energy > 0:
                continue
            self._windows += 1
            self._samples += record.stop - record.start
            self._signal += record.signal_energy
            self._error += record.error_energy
            self._hidden += record.noise_energy
            self._spread = math.hypot(self._spread, record.error_spread)
            self._cut_short += OUTCOMES[record.outcome] == "iteration limit"
            self._noise_levels.add(record.noise_level)
            if record.estimated_snr_db < Grading.doubtful_db:
                self._doubtful_powers.add(record.signal_energy / (record.stop - record.start), record.start)
            if record.chip_phase_error:
                self._shifts[record.chip_phase_error] += 1
        return self

    def grade(self) -> Grade:
        if not self._windows:
            return Grade(warnings=[UNGRADED] if self._solved else [])
        signal, error = self._signal, self._error
        doubt = 1 + 2 * self._spread / max(error, 1e-30 * signal)
        least = max(error / doubt - self._hidden, error / doubt * 10 ** (-Grading.most_hidden_db / 10))
        snr = decibels(signal, error)
        return Grade(
            snr,
            decibels(signal, error * doubt) - Grading.model_error_db,
            decibels(signal, least) + Grading.model_error_db,
            self._noise_levels.median(),
            self._warnings(snr),
        )

    def _warnings(self, snr: float) -> list[str]:
        found = []
        doubtful, first = self._doubtful_powers.above(_QUIET * self._signal / self._samples)
        if snr < Grading.doubtful_db:
            found.append(f"the estimated SNR is only {snr:.1f} dB, so do not trust this result; {CAUSES}")
        elif doubtful:
            found.append(
                f"{doubtful} of {self._windows} windows, the first at sample {first:,}, "
                f"have an estimated SNR under {Grading.doubtful_db:g} dB; {CAUSES}"
            )
        if self._shifts:
            found.append(
                f"the capture fits much better with the chips shifted, so the result is delayed and its estimated SNR "
                f"too high; add {self._shifts.most_common(1)[0][0]} to chip_phase in the device file"
            )
        if self._cut_short:
            found.append(
                f"{self._cut_short} of {self._windows} windows stopped at the iteration limit; raise --max-iterations"
            )
        return found


def is_doubtful(energies: np.ndarray, lengths: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    """Of each window, by the rule that the warning counts them with."""
    return (snr_db < Grading.doubtful_db) & (energies > _QUIET * lengths * energies.sum() / lengths.sum())

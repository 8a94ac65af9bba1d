"""Making live traces fit to learn from: setting the bad ones aside, and taking the statics off the rest."""

from typing import NamedTuple

import numpy as np

from rmpi_pipeline.seismic.methods import statics
from rmpi_pipeline.seismic.methods.balance import AGC_PERIODS
from rmpi_pipeline.seismic.methods.neighbours import Neighbours
from rmpi_pipeline.seismic.methods.sampling import balanced_period, envelope, shifted
from rmpi_pipeline.seismic.methods.screening import FEWEST_TRACES, amplitude_faults, waveform_faults
from rmpi_pipeline.seismic.methods.slopes import SlopeField

PROMISING, WORTHWHILE = 0.8, 0.5  # ratios of prediction error, with residual statics to without: to try, and to keep
NEGLIGIBLE_MISFIT = 0.01
STATIC_ROUNDS, STATIC_STEP = 6, 0.7


class Conditioning(NamedTuple):
    faults: np.ndarray  # a Fault for each trace
    period: float  # dominant, in samples
    header_sign: int  # the header statics, times this, are delays that the traces have
    residual_delays: np.ndarray  # in samples


class _Comparison:
    """Each trace against its prediction from the others, which makes every trace a held-back one."""

    def __init__(self, traces: np.ndarray, positions: np.ndarray, period: float) -> None:
        self.is_line = is_line = positions.shape[1] == 1
        slopes = SlopeField(traces, positions[:, 0], positions[:, 0], period) if is_line else None
        self.around, self.period = Neighbours(positions, None, min(4 * positions.shape[1], 16), slopes), period
        level = envelope(traces, AGC_PERIODS * period)
        self.balanced = traces / level
        typical = np.median(level, 1)
        near = typical[self.around.rows]
        self.loudness = typical / np.clip(typical, near.min(1), near.max(1))
        self.correlations = self.correlate(np.zeros(len(traces)))

    def correlate(self, delays: np.ndarray) -> np.ndarray:
        traces = shifted(self.balanced, -delays, self.period)
        return statics.correlations(traces, self.around.mean_of(traces, 8, self.period, not self.is_line), self.period)

    def residual_delays(self) -> np.ndarray:
        """Each round moves every trace towards its neighbours, so a shift that they share stays, as structure."""
        delays, found = np.zeros(len(self.balanced)), self.correlations
        for _ in range(STATIC_ROUNDS):
            delays += STATIC_STEP * statics.best_lags(found, self.period)
            found = self.correlate(delays)
        return delays - np.median(delays)

    def misfit(self, at_best_lag: bool = False) -> float:
        """The share of a typical trace's energy that its neighbours do not predict."""
        found = self.correlations.max(1) if at_best_lag else self.correlations[:, len(statics.LAGS) // 2]
        return float(np.median(1 - np.clip(found, 0, 1) ** 2)) + NEGLIGIBLE_MISFIT


def condition(
    traces: np.ndarray, positions: np.ndarray, header_statics: np.ndarray | None = None, finds_statics: bool = True
) -> Conditioning:
    """For live traces (n, samples) at `positions` (n, axes), rising if on a line. Statics are in samples.

    SEG-Y does not say which way a static shifts a trace, so the sign is the one under which the traces agree better.
    """
    period = balanced_period(traces)
    faults, delays, sign = amplitude_faults(traces, positions, period), np.zeros(len(traces)), -1
    good = faults == 0
    if good.sum() < max(FEWEST_TRACES, len(traces) / 2):
        return Conditioning(0 * faults, period, sign, delays)
    traces, positions, period = traces[good], positions[good], balanced_period(traces[good])
    if header_statics is None:
        comparison = _Comparison(traces, positions, period)
    else:
        corrected = {sign: shifted(traces, -sign * header_statics[good], period) for sign in (-1, 1)}
        comparisons = {sign: _Comparison(each, positions, period) for sign, each in corrected.items()}
        sign = min(comparisons, key=lambda sign: comparisons[sign].misfit())
        traces, comparison = corrected[sign], comparisons[sign]
    if finds_statics and comparison.misfit(at_best_lag=True) < PROMISING * comparison.misfit():
        trial, found = comparison, np.zeros(len(traces))
        for _ in range(2):  # slopes are found again, since statics blur them
            found += trial.residual_delays()
            trial = _Comparison(shifted(traces, -found, period), positions, period)
        without = comparison
        if not comparison.is_line:
            # With no slopes to follow, some dip and curvature were taken for statics. They are smooth, and go back.
            smooth = comparison.around.mean_of(found[:, None], 8, follows_trend=True)[:, 0]
            without, found = _Comparison(shifted(traces, -smooth, period), positions, period), found - smooth
        if trial.misfit() < WORTHWHILE * min(comparison.misfit(), without.misfit()):
            comparison, delays[good] = trial, found
    faults[good] = waveform_faults(comparison.correlations, comparison.loudness, comparison.around)
    return Conditioning(faults, period, sign, np.where(faults == 0, delays, 0))

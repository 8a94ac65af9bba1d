"""Chooses the priors of a run of pictures or records, and their levels, on validation measurements."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.operators.framing import GROUP
from rmpi_pipeline.recovery.shaped.pictures import PicturePrior
from rmpi_pipeline.recovery.shaped.prior import Prior
from rmpi_pipeline.recovery.shaped.window import ShapedWindow

_TRIAL_SAMPLES, _FEWEST_TRIAL_PICTURES = 1 << 13, 4
_MOST_RUNGS, _PATIENCE = 16, 2
_GAIN = 0.97  # a trial must bring the error down to this share to count as better
_CATCHING_UP = 0.7  # the same, for a prior that is far behind
_CONTENDER = 2.0  # times the least error; a prior that is further behind is not pursued
_COARSE_FIRST_GAIN = 0.5
_TRUSTED = 0.75


@dataclass(frozen=True)
class Member:
    prior: Prior
    level: float  # in the signal's units


@dataclass(frozen=True)
class Tuning:
    """The result is the mean of the members' solves, with its unmeasured part multiplied by `trust`."""

    members: tuple[Member, ...]
    trust: float
    spread: float  # the median of `window.spreads` over the trial's pictures, in the signal's units
    iterations: float  # spent on trials, in units of one on the whole window


@dataclass(frozen=True)
class _Trial:
    prior: Prior
    level: float
    misfit: np.ndarray  # of the validation measurements, weighted
    error: float


class Tuner:
    """Works on a few of a window's pictures, and leaves the grading measurements alone."""

    def __init__(self, window: ShapedWindow) -> None:
        self._whole, self._window = window, window.part(_trial_pictures(window))
        trial = self._window
        self._fitted, self._iterations = trial.present & ~trial.graded & ~trial.validating, 0
        # A strong record counts for more than a weak one, but does not drown it.
        spreads = np.maximum(trial.spreads, 1e-6 * trial.spreads.max() + 1e-30)
        weights = trial.weights if trial.weights.any() else 1.0
        self._weights = np.sqrt(weights / spreads[:, None])[trial.validating]

    def choose(self, priors: Sequence[Prior]) -> Tuning:
        trials, least = [], math.inf
        for prior in priors:
            trials.append(self._best_level(prior, least))
            least = min(least, trials[-1].error)
        trials = [self._varied(each) if each.error < _CONTENDER * least else each for each in trials]
        blends = [blend for size in (1, 2) for blend in itertools.combinations(trials, size)]
        blend = min(blends, key=lambda blend: _error(blend) / _GAIN ** len(blend))
        # Coarse patterns predict each other better than they do fine ones, so only a clear lead says anything.
        if self._window.coverage.is_coarse_first and _error(blend) > _COARSE_FIRST_GAIN * _error(trials[:2]):
            blend = tuple(trials[:2])
        scale = self._window.scale
        return Tuning(
            tuple(Member(each.prior, each.level * scale) for each in sorted(blend, key=lambda each: each.error)),
            self._trust(np.mean([each.misfit for each in blend], axis=0)),
            float(np.median(self._window.spreads)) * scale,
            self._iterations * self._window.count / self._whole.count,
        )

    def _trial(self, prior: Prior, level: float, x: np.ndarray) -> _Trial:
        misfit = self._window.misfit(x, self._window.validating)[:, self._window.validating] * self._weights
        return _Trial(prior, level, misfit, float(np.square(misfit).sum()))

    def _best_level(self, prior: Prior, rival: float) -> _Trial:
        """Goes down a ladder of levels until the error stops falling, or falls too slowly to catch the rival's."""
        fit, trials, failures = prior.begin(self._window, self._fitted), list[_Trial](), 0
        highest = max(fit.highest_level, 1e-6)
        for rung in range(_MOST_RUNGS):
            trial = self._trial(prior, highest / fit.rung**rung, fit.settle(highest / fit.rung**rung))
            gain = _GAIN if trial.error < _CONTENDER * rival else _CATCHING_UP
            is_better = not trials or trial.error < gain * min(each.error for each in trials)
            trials.append(trial)
            failures = 0 if is_better else failures + 1
            if failures >= (_PATIENCE if gain == _GAIN or rung < _PATIENCE else 1) and trial.misfit.size:
                break
        self._iterations += fit.iterations
        return min(reversed(trials), key=lambda each: each.error)

    def _varied(self, trial: _Trial) -> _Trial:
        """With a joint support, and then without negative samples, wherever that predicts better."""
        window, changes = self._window, []
        if window.count > 1 and trial.prior.can_be_joint:
            changes.append({"is_joint": True})
        if isinstance(trial.prior, PicturePrior) and window.planes == 1 and window.flat(self._fitted).min() > 0:
            changes.append({"is_nonnegative": True})
        for change in changes:
            fit = (prior := replace(trial.prior, **change)).begin(window, self._fitted)
            other = self._trial(prior, trial.level, fit.settle(trial.level))
            self._iterations += fit.iterations
            trial = other if other.error < _GAIN * trial.error else trial
        return trial

    def _trust(self, misfit: np.ndarray) -> float:
        """Predictions that do little good are scaled down by least squares, towards the plain inverse."""
        values = self._window.values[:, self._window.validating] * self._weights
        predicted = values - misfit
        best = float((predicted * values).sum() / max(np.square(predicted).sum(), 1e-30)) if misfit.size else 1.0
        return 1.0 if best > _TRUSTED else max(best, 0.0)


def _error(blend: Sequence[_Trial]) -> float:
    return float(np.square(np.mean([each.misfit for each in blend], axis=0)).sum())


def _trial_pictures(window: ShapedWindow) -> np.ndarray:
    """Whole groups from the stronger half of the window, since an empty record says nothing about a prior."""
    wanted = max(_FEWEST_TRIAL_PICTURES, _TRIAL_SAMPLES // window.framing.size)
    groups = window.numbers // GROUP - window.numbers[0] // GROUP
    ranked = np.argsort(-np.bincount(groups, window.spreads), kind="stable")
    count = min(math.ceil(wanted / GROUP), len(ranked))
    chosen = np.flatnonzero(np.isin(groups, ranked[np.arange(count) * max(len(ranked) // 2, count) // count]))
    first = np.convolve(window.spreads[chosen], np.ones(min(wanted, len(chosen))), "valid").argmax()
    return chosen[first : first + wanted]

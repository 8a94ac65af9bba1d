"""Chooses the priors of a run of pictures or records, and their levels, on validation measurements."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.operators.framing import GROUP
from rmpi_pipeline.recovery.shaped.batches import Member, is_solved_alone, settled
from rmpi_pipeline.recovery.shaped.pictures import PicturePrior
from rmpi_pipeline.recovery.shaped.prior import Prior
from rmpi_pipeline.recovery.shaped.window import ShapedWindow

_TRIAL_SAMPLES, _FEWEST_TRIAL_PICTURES = 1 << 13, 4
_MOST_RUNGS, _FEWEST_RUNGS = 16, 3
_GAIN = 0.97  # a trial must bring the error down to this share to count as better
_WARM_LOSS = 1.05  # warm starts take about half the time, which is worth this much more error
_CATCHING_UP = 0.7  # the same, for a prior that is far behind
_CONTENDER = 2.0  # times the least error; a prior that is further behind is not pursued
_UNEVEN_GAIN = 0.5
_TRUSTED, _CHANCE = 0.75, 2.5  # a least-squares factor that counts as 1, and standard errors of it


@dataclass(frozen=True)
class Tuning:
    """The result is the mean of the members' solves, with its unmeasured part multiplied by `trust`."""

    members: tuple[Member, ...]
    trust: float
    iterations: float  # spent on trials, in units of one on the whole window


@dataclass(frozen=True)
class _Trial:
    member: Member
    misfit: np.ndarray  # of the validation measurements, weighted
    error: float


class Tuner:
    """Works on a few of a window's pictures, and leaves the grading measurements alone."""

    def __init__(self, window: ShapedWindow, may_start_warm: bool) -> None:
        self._may_start_warm = may_start_warm
        self._whole, self._window = window, window.part(_trial_pictures(window))
        trial = self._window
        self._fitted, self._iterations = trial.present & ~trial.graded & ~trial.validating, 0.0
        # A strong record counts for more than a weak one, but does not drown it.
        spreads = np.maximum(trial.spreads, 1e-6 * trial.spreads.max() + 1e-30)
        weights = trial.weights if trial.weights.any() else np.ones(len(trial.weights))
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
        if self._window.coverage.is_uneven and _error(blend) > _UNEVEN_GAIN * _error(trials[:2]):
            blend = tuple(trials[:2])
        return Tuning(
            tuple(each.member for each in sorted(blend, key=lambda each: each.error)),
            self._trust(np.mean([each.misfit for each in blend], axis=0)),
            self._iterations * self._window.count / self._whole.count,
        )

    def _trial(self, member: Member, x: np.ndarray) -> _Trial:
        misfit = self._window.misfit(x, self._window.validating)[:, self._window.validating] * self._weights
        return _Trial(member, misfit, float(np.square(misfit).sum()))

    def _best_level(self, prior: Prior, rival: float) -> _Trial:
        """Goes down a ladder of levels until the error stops falling, or falls too slowly to catch the rival's."""
        fit, trials, failures = prior.begin(self._window, self._fitted), list[_Trial](), 0
        highest = max(fit.highest_level, 1e-6)
        scale = self._window.scale
        spread = float(np.median(self._window.spreads)) * scale
        for rung in range(_MOST_RUNGS):
            level = highest / fit.rung**rung
            trial = self._trial(Member(prior, level * scale, spread), fit.settle(level))
            gain = _GAIN if trial.error < _CONTENDER * rival else _CATCHING_UP
            is_better = not trials or trial.error < gain * min(each.error for each in trials)
            trials.append(trial)
            failures = 0 if is_better else failures + 1
            if (
                failures >= (fit.patience if gain == _GAIN else 1)
                and len(trials) >= _FEWEST_RUNGS
                and trial.misfit.size
            ):
                break
        self._iterations += fit.iterations
        return min(reversed(trials), key=lambda each: each.error)

    def _varied(self, trial: _Trial) -> _Trial:
        """Without negative samples, and with warm starts or else a joint support, wherever that predicts better."""
        window, prior = self._window, trial.member.prior
        if isinstance(prior, PicturePrior):  # its ladder has had more iterations than the variants will
            trial = self._solved(trial.member)
            if window.planes == 1 and window.flat(self._fitted).min() > 0:
                trial = self._better(trial, replace(trial.member, prior=replace(prior, is_nonnegative=True)), _GAIN)
        cold = trial.member
        if window.count > 1 and self._may_start_warm and is_solved_alone(prior, window):
            trial = self._better(trial, replace(cold, is_warm=True), _WARM_LOSS)
        if window.count > 1 and prior.can_be_joint:
            trial = self._better(trial, replace(cold, prior=replace(cold.prior, is_joint=True)), _GAIN**2)
        return trial

    def _better(self, trial: _Trial, member: Member, gain: float) -> _Trial:
        other = self._solved(member)
        return other if other.error < gain * trial.error else trial

    def _solved(self, member: Member) -> _Trial:
        signals, fits = zip(*settled(self._window, member, self._fitted), strict=True)
        self._iterations += sum(fit.iterations * fit.window.count for fit in fits) / self._window.count
        return self._trial(member, np.concatenate(signals, axis=1))

    def _trust(self, misfit: np.ndarray) -> float:
        """Scales down predictions that do little good, towards the plain inverse.

        Any factor up to twice the least-squares one does no harm, so that bound is kept with room for chance.
        """
        values = self._window.values[:, self._window.validating] * self._weights
        predicted = values - misfit
        if not (energy := float(np.square(predicted).sum())):
            return 1.0
        best = float((predicted * values).sum()) / energy
        deviation = float(np.linalg.norm(predicted * (values - best * predicted))) / energy
        return max(min(1.0 if best > _TRUSTED else best, 2 * (best - _CHANCE * deviation)), 0.0)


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

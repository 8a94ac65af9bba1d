"""Several estimates of the missing traces, weighted by how well each predicts live traces that it was not shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import nnls

from rmpi_pipeline.seismic.methods.balance import AGC_PERIODS, Balance
from rmpi_pipeline.seismic.methods.grading import COLUMNS, Graded, energies
from rmpi_pipeline.seismic.methods.moveout import Moveout
from rmpi_pipeline.seismic.methods.sampling import envelope, running_mean

SHRINKAGE, LOCAL_SHRINKAGE = 0.03, 0.1  # towards equal weights, and towards the overall ones; per unit of error
WEIGHT_PERIODS = 15.0  # between the times at which weights are fitted
CLEARLY_BETTER = 0.85  # the ratio of held-back errors at which a safeguard for raw amplitudes is dropped

MoveoutFinder = Callable[[np.ndarray, np.ndarray], Moveout]  # from the values, and which rows are known


class Estimate(NamedTuple):
    values: np.ndarray  # (places, samples); at known traces, without their incoherent noise
    variance: np.ndarray | None = None  # of the error that the method expects in each sample, where it can say


class Filler(Protocol):
    def __call__(self, values: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> Estimate:
        """`values` is float32 (places, samples), of unit power in the `known` rows and zero in the others."""


@dataclass(frozen=True)
class Candidates:
    fillers: Sequence[Filler]  # the first decides whether to balance, and its variance shapes the estimated error
    flat_fillers: Sequence[Filler] = ()  # run after the moveout correction
    moveout: MoveoutFinder | None = None
    adds_neighbours: bool = True  # whether means of the neighbours, and silence, join the blend

    @property
    def prior(self) -> np.ndarray:
        """Equal weights, but none for silence, which comes last."""
        shares = np.r_[np.ones(len(self.fillers) + len(self.flat_fillers)), [1, 1, 1, 0] * self.adds_neighbours]
        return shares / shares.sum()


class Blend(NamedTuple):
    values: np.ndarray  # (places, samples): the wanted traces, and the coherent part of the live ones
    energies: np.ndarray  # (places, grading.COLUMNS); NaN where no trace could be held back


def blend_weights(errors: np.ndarray, prior: np.ndarray, shrinkage: float = SHRINKAGE) -> np.ndarray:
    """Non-negative weights that sum to one and make the weighted sum of the rows of `errors` small."""
    gram = errors.astype(float) @ errors.T
    if not gram.any():
        return prior
    values, vectors = np.linalg.eigh(gram / max(prior @ gram @ prior, 1e-9 * gram.max()))
    root, pull = (vectors * np.sqrt(np.maximum(values, 0))).T, np.sqrt(shrinkage)
    system = np.vstack([root, pull * np.eye(len(prior)), np.full(len(prior), 100.0)])
    weights = nnls(system, np.r_[np.zeros(len(prior)), pull * prior, 100.0], maxiter=1000)[0]
    return weights / weights.sum()


class _Pass:
    """The candidates' view of one set of known traces: the trial's, or all the live ones."""

    def __init__(
        self, values: np.ndarray, positions: np.ndarray, known: np.ndarray, wanted: np.ndarray, period: float
    ) -> None:
        self.values, self.known, self.wanted = values * known[:, None], known, wanted
        self.balance = Balance(self.values, positions, known, wanted, period)

    def run(self, filler: Filler, is_balanced: bool, moveout: Moveout | None = None) -> Estimate:
        level = self.balance.gentle_level if is_balanced else np.float32(1)
        shown = self.values / level
        if moveout:
            shown = moveout.flatten(shown, self.known)
        scale = np.sqrt(np.mean(shown[self.known] ** 2)) or np.float32(1)
        values, variance = filler(shown / scale, self.known, self.wanted)
        if moveout:
            values, variance = moveout.restore(values, self.known | self.wanted), None
        return Estimate(values * (scale * level), None if variance is None else variance * (scale * level) ** 2)

    def estimates(
        self,
        candidates: Candidates,
        first: Estimate,
        is_balanced: bool,
        is_needed: np.ndarray,
        tick: Callable[[], None],
    ) -> list[np.ndarray]:
        """Those of the fillers, then those after moveout. `first` stands in wherever one has nothing to say."""
        found, moveout = [first.values], None
        for number, filler in enumerate([*candidates.fillers, *candidates.flat_fillers][1:], 1):
            if is_needed[number] and number >= len(candidates.fillers) and candidates.moveout:
                moveout = moveout or candidates.moveout(self.values, self.known)
            values = self.run(filler, is_balanced, moveout).values if is_needed[number] else first.values
            found.append(np.where(np.isnan(values), first.values, values))
            tick()
        return found

    def variance(self, first: Estimate) -> np.ndarray:
        """Of the wanted traces' error, but for a factor. Unless the method knows better, it grows with distance."""
        if first.variance is not None:
            return first.variance[self.wanted]
        return self.balance.level[self.wanted] ** 2 * (1 + self.balance.distances[:, None])

    def at_wanted(self, estimates: list[np.ndarray], candidates: Candidates) -> np.ndarray:
        rows = [values[self.wanted] for values in estimates]
        return np.array([*rows, *self.balance.neighbour_means(), 0 * rows[0]] if candidates.adds_neighbours else rows)


class _Choices(NamedTuple):
    """What a trial decides."""

    weights: np.ndarray  # (candidates, samples)
    is_balanced: bool = True
    is_restrained: bool = True
    hidden: Graded | None = None


def fill_blended(
    values: np.ndarray,
    positions: np.ndarray,
    live: np.ndarray,
    held: np.ndarray,
    period: float,
    candidates: Candidates,
    progress: Callable[[float], None] = lambda share: None,
) -> Blend:
    """Predicts every row of `values` (places, samples) that is not live, at `positions` (places, axes).

    A trial hides the `held` traces. It decides whether amplitudes are balanced and restrained, and fits the weights,
    which vary slowly with time. Errors are compared after an AGC, so that no loud trace decides for the rest.
    """
    methods, prior = len(candidates.fillers) + len(candidates.flat_fillers), candidates.prior
    steps = iter(np.linspace(0, 1, 2 * methods + 2)[1:].tolist())

    def tick() -> None:
        progress(next(steps))

    weights, is_balanced, is_restrained, hidden = (
        _choose(_Pass(values, positions, live & ~held, held, period), values[held], candidates, period, tick)
        if held.any()
        else _Choices(np.repeat(prior[:, None], values.shape[1], 1).astype(np.float32))
    )
    final = _Pass(values, positions, live, ~live, period)
    first, balance = final.run(candidates.fillers[0], is_balanced), final.balance
    tick()
    estimates = final.estimates(candidates, first, is_balanced, weights.max(1) > 0, tick)
    shares = weights[:methods] + np.float32(1e-6)  # the neighbours have no say in denoising a live trace
    total, sums = np.einsum("mt,mpt->pt", shares / shares.sum(0), estimates), np.zeros((len(live), COLUMNS))
    if live.all():
        return Blend(total, sums)
    guesses = final.at_wanted(estimates, candidates)
    filled = (guesses * weights[:, None]).sum(0)
    if is_restrained:
        says = (0.95 * weights + 0.05 * prior[:, None]).astype(np.float32)
        spread = ((guesses - filled) ** 2 * says[:, None]).sum(0)
        filled *= balance.restraint(filled) * _agreement(filled, spread, balance.distances, period)
    total[~live], real = filled, Graded(filled, final.variance(first), balance.level[~live])
    sums[~live] = np.nan if hidden is None else energies(hidden, real, balance.level[live].min(), AGC_PERIODS * period)
    return Blend(total, sums)


def _choose(
    trial: _Pass, truth: np.ndarray, candidates: Candidates, period: float, tick: Callable[[], None]
) -> _Choices:
    held, prior = trial.wanted, candidates.prior
    expected, true_level = trial.balance.level[held], envelope(truth, AGC_PERIODS * period)
    level = np.maximum(expected, true_level)
    balanced, plain = (trial.run(candidates.fillers[0], is_balanced) for is_balanced in (True, False))
    is_balanced = not _is_clearly_better(plain.values[held], balanced.values[held], truth, level)
    first = balanced if is_balanced else plain
    tick()
    guesses = trial.at_wanted(trial.estimates(candidates, first, is_balanced, prior > 0, tick), candidates)
    mean = np.tensordot(prior.astype(np.float32), guesses, 1)
    restraint = trial.balance.restraint(mean)
    is_restrained = not _is_clearly_better(mean, mean * restraint, truth, level)
    guesses *= restraint if is_restrained else 1
    weights = _weights_over_time((guesses - truth) / level, prior, period)
    # An error counts for more in a trace that turned out weaker than expected.
    variance = trial.variance(first) * np.minimum(true_level / expected, 1) ** 2
    hidden = Graded((guesses * weights[:, None]).sum(0) - truth, variance, level)
    return _Choices(weights, is_balanced, is_restrained, hidden)


def _is_clearly_better(first: np.ndarray, second: np.ndarray, truth: np.ndarray, level: np.ndarray) -> bool:
    """After an AGC; or twice over without one and no worse with it, as on isolated events over a silent background."""
    gained, raw = (
        np.square((first - truth) / by, dtype=float).sum()
        / (np.square((second - truth) / by, dtype=float).sum() + 1e-300)
        for by in (level, 1)
    )
    return bool(gained < CLEARLY_BETTER or (raw < CLEARLY_BETTER**2 and gained < 1 / CLEARLY_BETTER))


def _weights_over_time(errors: np.ndarray, prior: np.ndarray, period: float) -> np.ndarray:
    """(candidates, samples), from errors (candidates, traces, samples). Stretches that nothing predicts count less."""
    overall, unscaled = prior, errors
    for _ in range(3):  # reweighted least squares, for the mean logarithm of the local error
        left = np.tensordot(overall.astype(np.float32), unscaled, 1) ** 2
        errors = unscaled / np.sqrt(np.maximum(running_mean(left, 6 * period), 0) + 0.003 * left.mean() + 1e-20)
        rows = errors.reshape(len(errors), -1)
        now, at_first = (np.square(each.astype(np.float32) @ rows).sum() + 1e-30 for each in (overall, prior))
        overall = blend_weights(rows, prior, SHRINKAGE * now / at_first)
    samples = errors.shape[-1]
    knots = int(samples / (WEIGHT_PERIODS * period)) + 1
    weights = np.zeros((len(errors), samples), np.float32)
    for knot in range(knots):
        hat = np.maximum(1 - abs(np.linspace(0, knots - 1, samples) - knot), 0)
        local = (errors[..., hat > 0] * np.sqrt(hat[hat > 0])).reshape(len(errors), -1)
        weights += np.outer(blend_weights(local, overall, LOCAL_SHRINKAGE), hat)
    return weights


def _agreement(filled: np.ndarray, spread: np.ndarray, distances: np.ndarray, period: float) -> np.ndarray:
    """Factors that fade what the candidates dispute deep in a gap, where few hidden traces could judge them."""
    agreed, disputed = (np.maximum(running_mean(power, 6 * period), 1e-30) for power in (filled**2, spread))
    return agreed / (agreed + 0.5 * np.clip((distances[:, None] - 2) / 3, 0, 1) * disputed)

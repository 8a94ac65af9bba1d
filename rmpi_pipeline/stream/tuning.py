"""Keeps the atom, threshold and neighbourhood suited to the signal along a segment.

A search runs on the first window, and again wherever the signal changes. Trial solves are paid from an
allowance, so their share of a long run is bounded.
"""

from dataclasses import dataclass, replace

from rmpi_pipeline.stream.falling import ACQUISITION_THRESHOLD, Choice, Falling
from rmpi_pipeline.stream.plan import WINDOW, Plan
from rmpi_pipeline.stream.scores import cell_of, parts_of, score, unevenness, unexplained
from rmpi_pipeline.stream.search import RIVAL_DB, TONE_ATOM, Search
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.warm import Start

FIRST_ATOM = 1024
FEWEST_STEERING, DECISIVE_STEERING = 16, 1000  # measurements; fewer would choose at random, and more need no retrial
CHANGE_DB, DRASTIC_CHANGE_DB = 9.0, 15.0  # of the score; a moderate change must last for two windows
UNEVENNESS_CHANGE = 2.5  # a factor
STALL_DB = 10.0  # of the residual, above its running mean
RETRIALS = 2  # further windows on which a close second atom is tried, since one window's score is noisy

# Allowances, in solves of one window.
OVERDRAFT = 15.0  # a drastic change is searched until the debt is this large
PLENTY = 11.0  # with this much, every window is searched, and thoroughly
OPENING = 70.0  # times `Settings.tuning`, added in the first segment, where a short capture has all its windows


@dataclass
class Rival:
    atom: int
    lag: float  # in decibels, summed over the windows so far
    trials: int = RETRIALS


class Tuner:
    def __init__(self, plan: Plan, is_first_segment: bool) -> None:
        settings = plan.settings
        self._is_free = settings.tuning > 0 and not (settings.window and settings.threshold and settings.neighbourhood)
        self.choice = self._first_choice = Choice(
            settings.window or min(FIRST_ATOM, plan.atoms[-1]),
            settings.threshold or ACQUISITION_THRESHOLD,
            settings.neighbourhood or "wide",
        )
        # Of the last window: whether it was searched thoroughly, and the cells between which the signal changed.
        self.is_thorough = False
        self.borders: list[int] = []
        opening = OPENING * min(WINDOW / (plan.window_rows * plan.block_size), 1)
        self._allowance = settings.tuning * (plan.segment_rows / plan.window_rows + opening * is_first_segment)
        self._can_renew = self._allowance >= PLENTY
        self._usual_sweeps = 1
        self._expected: float | None = None  # a running mean of the score since the last search
        self._surprise, self._unevenness, self._misfit = 0.0, 1.0, 0.0
        self._other_atoms = [] if settings.window else plan.atoms
        self._rival: Rival | None = None

    def solve(self, sensing: Sensing, start: Start | None) -> list[Falling]:
        """Every solve that was tried on this window, the best first."""
        self.is_thorough, self.borders = False, []
        if not self._is_free or len(sensing.steering) < FEWEST_STEERING:
            return [Falling(sensing, self.choice, start).run()]
        is_steady = start is not None and start.tones is not None  # the last window predicts this one
        self.is_thorough = self._allowance >= PLENTY and not is_steady
        if self._expected is None or self.is_thorough:
            return sorted(self._search(sensing), key=score)
        usual = Falling(sensing, self.choice, start).run()
        solves = sorted([usual, *(self._try_repair(usual) or ([] if is_steady else self._try_rival(usual)))], key=score)
        if self._has_changed(solves[0], self._expected):
            self.charge(usual.sweeps)
            return sorted([*solves, *self._search(sensing)], key=score)
        return solves

    @property
    def longest_atom(self) -> int:
        """What the next window's margins should allow for."""
        return self.choice.atom if self._expected is not None or not self._is_free else TONE_ATOM

    def charge(self, sweeps: int) -> None:
        self._allowance -= sweeps / self._usual_sweeps

    def _search(self, sensing: Sensing) -> list[Falling]:
        search = Search(sensing, replace(self._first_choice, atom=self.choice.atom), self.is_thorough)
        parts, before = search.parts(), None if self._expected is None else self.choice.atom
        best = [search.best(part) for part in parts][-1]
        self.choice, self._expected = best.choice, score(best, parts[-1])
        if len(parts) > 1:
            self.borders = [cell_of(sensing, parts[0].stop), cell_of(sensing, parts[1].start)]
        self._surprise, self._unevenness, self._misfit = 0.0, unevenness(sensing), unexplained(best)
        rival = search.rival(self.choice.atom, parts[-1]) if len(sensing.steering) < DECISIVE_STEERING else None
        self._rival = rival and Rival(*rival)
        self._usual_sweeps = search.acquired(self.choice.atom).sweeps + best.schedule.patience
        self.charge(sum(solve.sweeps for solve in search.solves()) - self._usual_sweeps)
        has_leapt = before is not None and not 1 / 4 < self.choice.atom / before < 4
        if (len(parts) > 1 or has_leapt) and (self._can_renew or self._allowance > -OVERDRAFT):
            # This window held some of each kind of signal, so the next window is searched too; once, thoroughly.
            self._expected = None
            if self._can_renew:
                self._allowance, self._can_renew = max(self._allowance, 0) + 2 * PLENTY, False
        return search.solves()

    def _try_repair(self, usual: Falling) -> list[Falling]:
        """Where more overlaps than a short atom can separate, a solve stalls with much of the data unexplained."""
        misfit, atom = unexplained(usual), 2 * self.choice.atom
        has_stalled = misfit > self._misfit + STALL_DB
        self._misfit += min(misfit - self._misfit, STALL_DB) / 3
        if not has_stalled or atom not in self._other_atoms or self._allowance < -OVERDRAFT:
            return []
        solve = Falling(usual.sensing, replace(self.choice, atom=atom), None).run()
        self.charge(solve.sweeps)
        return [solve]

    def _try_rival(self, usual: Falling) -> list[Falling]:
        rival = self._rival
        if rival is None or not rival.trials or self._allowance < -OVERDRAFT / 2:
            return []
        solve = Falling(usual.sensing, replace(self.choice, atom=rival.atom), None).run()
        self.charge(solve.sweeps)
        rival.trials, rival.lag = rival.trials - 1, rival.lag + score(solve) - score(usual)
        if rival.lag < 0:
            rival.atom, rival.lag, self.choice = self.choice.atom, -rival.lag, solve.choice
        if rival.lag > RIVAL_DB:
            self._rival = None
        return [solve]

    def _has_changed(self, solve: Falling, expected: float) -> bool:
        if self._allowance < -OVERDRAFT:
            return False
        before, self._surprise = self._surprise, score(solve) - expected
        if abs(self._surprise) < CHANGE_DB:
            self._expected = expected + self._surprise / 3
        elif before * self._surprise > 0 and abs(before) > CHANGE_DB:
            return self._allowance > 0 or abs(self._surprise) > DRASTIC_CHANGE_DB
        # Tones under an atom that was chosen for pulses can score just as the pulses did.
        is_other_kind = not 1 / UNEVENNESS_CHANGE < unevenness(solve.sensing) / self._unevenness < UNEVENNESS_CHANGE
        return is_other_kind or self._surprise > DRASTIC_CHANGE_DB or len(parts_of([solve])) > 1

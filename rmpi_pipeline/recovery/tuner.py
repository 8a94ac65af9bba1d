"""Keeps the dictionary, atom, threshold and neighbourhood suited to the signal along a segment.

A search runs on the first window, and again wherever the signal changes. Trial solves are paid from a
budget, so their share of a long run is bounded.
"""

import math
from dataclasses import replace

from rmpi_pipeline.kernels.gabor import SHORTEST_COMPILED_ATOM
from rmpi_pipeline.recovery.names import AUTO, GABOR
from rmpi_pipeline.recovery.recipe import Layout, Searching, Sweeps, Tuning
from rmpi_pipeline.recovery.reconstructor import Choice, Scope
from rmpi_pipeline.recovery.scores import cell_of, parts_of, score, unevenness, unexplained
from rmpi_pipeline.recovery.search import Options, Search
from rmpi_pipeline.recovery.settings import MAX_ATOM
from rmpi_pipeline.recovery.sweep import FallingSolve, Sweeper
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window


class Tuner:
    def __init__(self, sweeper: Sweeper, scope: Scope, dictionary: str, is_first_segment: bool) -> None:
        settings, self.sweeper = scope.settings, sweeper
        has_atoms, self._any_dictionary = dictionary == AUTO or GABOR in dictionary, dictionary == AUTO
        longest = min(max(scope.longest_window, 2048) // 3, MAX_ATOM)
        atoms = [1 << bits for bits in range(SHORTEST_COMPILED_ATOM.bit_length() - 1, longest.bit_length())]
        self._atoms = atoms if has_atoms and not settings.atom else []
        self._is_free = settings.tuning > 0 and bool(
            self._atoms or not settings.threshold or (has_atoms and not settings.neighbourhood)
        )
        self.choice = self._first_choice = Choice(
            (settings.atom or min(Searching.first_atom, atoms[-1])) * has_atoms,
            settings.threshold or Sweeps.acquisition_threshold,
            settings.neighbourhood or "wide",
            GABOR if self._any_dictionary else dictionary,
        )
        # Of the last window: whether it was searched thoroughly, and the cells between which the signal changed.
        self.is_thorough = self.can_afford_folds = False
        self._is_first_segment = is_first_segment
        self._is_opening = is_first_segment and settings.tuning > 0
        self.borders: list[int] = []
        opening = Tuning.opening_budget * min(Layout.window / scope.window_length, 1)
        self._budget = settings.tuning * (scope.windows_per_segment + opening * is_first_segment)
        self._can_renew = self._budget >= Tuning.thorough_budget
        self._usual_cost, self._silent_db = 1.0, math.nan  # the second is the level of a window that held only noise
        self._expected: float | None = None  # a running mean of the score since the last search
        self._surprise, self._unevenness, self._misfit, self._rested = 0.0, 1.0, 0.0, 0

    def solve(self, window: Window, start: Start | None) -> list[FallingSolve]:
        """Every solve that was tried on this window, the best first."""
        self.is_thorough, self.borders = False, []
        # A capture too short to tune on is cheap to solve, and has few grading measurements.
        is_short = len(window.validation) < Tuning.fewest_validation
        self.can_afford_folds, self._is_opening = self._is_opening and is_short, False
        if not self._is_free or is_short:
            return [self.sweeper.begin(window, self.choice, start).run()]
        is_steady = start is not None and start.tones is not None  # the last window predicts this one
        self.is_thorough = self.can_afford_folds = self._budget >= Tuning.thorough_budget and not is_steady
        is_known_level = abs(20 * math.log10(window.scale) - self._silent_db) < Tuning.same_silence_db
        if (self._expected is None or self.is_thorough) and not is_known_level:
            return self._opening(window)
        usual = self.sweeper.begin(window, self.choice, start).run()
        if usual.is_silent and is_known_level:
            self.is_thorough = self.can_afford_folds = False
            return [usual]
        if self._expected is None or self.is_thorough:
            return self._opening(window)
        repairs = [] if usual.is_silent else self._try_repair(usual)
        solves = sorted([usual, *repairs], key=score) if repairs else [usual]
        if self._has_changed(solves[0], self._expected):
            self.charge(usual.cost)
            return sorted([*solves, *self._search(window)], key=score)
        return solves

    def can_rest(self, window: Window) -> bool:
        """For a caller that wants only the choice: whether this window looks too like the last to be worth a solve."""
        is_settled = (
            self._expected is not None and self._budget < Tuning.thorough_budget and not self._is_other_kind(window)
        )
        self._rested = self._rested + 1 if is_settled and self._rested < Tuning.longest_rest else 0
        return self._rested > 0

    @property
    def longest_atom(self) -> int:
        """What the next window's margins should allow for."""
        has_looked = self._expected is not None or not math.isnan(self._silent_db)
        return self.choice.atom if has_looked or not self._is_free else Searching.tone_atom

    def charge(self, cost: float) -> None:
        self._budget -= cost / self._usual_cost

    def _opening(self, window: Window) -> list[FallingSolve]:
        """A search that no change has prompted. Mixing its solves would gain too little in one window of a segment."""
        solves = sorted(self._search(window), key=score)
        chosen = [solve for solve in solves if solve.choice == self.choice]
        return solves if self.is_thorough or self.borders or self._is_first_segment else chosen[:1] or solves[:1]

    def _search(self, window: Window) -> list[FallingSolve]:
        search = Search(
            self.sweeper,
            window,
            replace(self._first_choice, atom=self.choice.atom or self._first_choice.atom),
            Options(self._atoms, self._any_dictionary),
            self.is_thorough,
        )
        parts, before = search.parts(), None if self._expected is None else self.choice.atom
        best = [search.best(part) for part in parts][-1]
        if search.acquired(best.choice.atom, best.choice.dictionary).is_silent:
            # Noise would choose at random, so the next burst meets what suited the last one.
            self._silent_db, self.can_afford_folds = 20 * math.log10(window.scale), False
            return search.solves()
        self.choice, self._expected = best.choice, score(best, parts[-1])
        if len(parts) > 1:
            self.borders = [cell_of(window, parts[0].stop), cell_of(window, parts[1].start)]
        self._surprise, self._unevenness, self._misfit = 0.0, unevenness(window), unexplained(best)
        usual = search.acquired(self.choice.atom, self.choice.dictionary)
        self._usual_cost = usual.cost * (1 + best.schedule.patience / usual.sweeps)
        self.charge(sum(solve.cost for solve in search.solves()) - self._usual_cost)
        has_leapt = before and self.choice.atom and not 1 / 4 < self.choice.atom / before < 4
        if (len(parts) > 1 or has_leapt) and (self._can_renew or self._budget > -Tuning.deepest_deficit):
            # This window held some of each kind of signal, so the next window is searched too; once, thoroughly.
            self._expected = None
            if self._can_renew:
                self._budget, self._can_renew = max(self._budget, 0) + 2 * Tuning.thorough_budget, False
        return search.solves()

    def _try_repair(self, usual: FallingSolve) -> list[FallingSolve]:
        """A brisk solve can take an alias for a pulse, and then stalls with much of the data unexplained."""
        misfit = unexplained(usual)
        has_stalled = misfit > self._misfit + Tuning.stall_db
        self._misfit += min(misfit - self._misfit, Tuning.stall_db) / 3
        if (
            not has_stalled
            or self.sweeper.pace == "careful"
            or self.sweeper.settings.pace
            or self._budget < -Tuning.deepest_deficit
        ):
            return []
        solve = replace(self.sweeper, pace="careful").begin(usual.window, self.choice).run()
        self.charge(solve.cost)
        return [solve]

    def _has_changed(self, solve: FallingSolve, expected: float) -> bool:
        if self._budget < -Tuning.deepest_deficit:
            return False
        before, self._surprise = self._surprise, score(solve) - expected
        if abs(self._surprise) < Tuning.change_db:
            self._expected = expected + self._surprise / 3
        elif before * self._surprise > 0 and abs(before) > Tuning.change_db:
            return self._budget > 0 or abs(self._surprise) > Tuning.drastic_change_db
        return (
            self._is_other_kind(solve.window) or self._surprise > Tuning.drastic_change_db or len(parts_of([solve])) > 1
        )

    def _is_other_kind(self, window: Window) -> bool:
        """Tones under an atom that was chosen for pulses can score just as the pulses did."""
        return not 1 / Tuning.unevenness_change < unevenness(window) / self._unevenness < Tuning.unevenness_change

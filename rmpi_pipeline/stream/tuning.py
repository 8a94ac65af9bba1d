"""Chooses the atom, threshold and neighbourhood by the error on the steering measurements.

A search runs on a segment's first window, and again wherever the error moves away from what the last search saw.
Trial solves are paid from an allowance, so their share of a long run is bounded.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from rmpi_pipeline.stream.falling import ACQUISITION_THRESHOLD, ACQUISITION_TOLERANCE, Choice, Falling
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.scores import PIECE, parts_of, score, unevenness
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.settings import NEIGHBOURHOODS
from rmpi_pipeline.stream.warm import Start

FIRST_ATOM, WIDE_STEPS = 1024, (256, 1024, 4096)
THRESHOLDS = (0.55, 1.2, ACQUISITION_THRESHOLD, 6.0, 13.0)
FEWEST_STEERING = 16  # measurements; fewer would choose at random
CHANGE_DB, DRASTIC_CHANGE_DB = 7.0, 14.0  # of the score; a moderate change must last for two windows
UNEVENNESS_CHANGE = 2.5  # a factor
SWITCH_DB = 0.7  # what another atom must gain to be carried into later windows, since one window's score is noisy

# Allowances, in solves of one window.
OVERDRAFT = 15.0  # a drastic change is searched until the debt is this large
PLENTY = 11.0  # with this much, every window is searched, and thoroughly
OPENING = 70.0  # times `Settings.tuning`, added in the first segment: a short capture is searched throughout

THOROUGH = 0.25  # of the tolerance

Rung = TypeVar("Rung")


class Tuner:
    """Follows one segment."""

    def __init__(self, plan: Plan, is_first_segment: bool) -> None:
        settings = plan.settings
        self._is_free = settings.tuning > 0 and not (settings.window and settings.threshold and settings.neighbourhood)
        self.choice = Choice(
            settings.window or min(FIRST_ATOM, plan.atoms[-1]),
            settings.threshold or ACQUISITION_THRESHOLD,
            settings.neighbourhood or "wide",
        )
        self._allowance = settings.tuning * (plan.segment_rows / plan.window_rows + OPENING * is_first_segment)
        # Of the last window: whether it was searched thoroughly, and the cell where the signal changed, or 0.
        self.is_thorough, self.change = False, 0
        self._expected: float | None = None  # a running mean of the score since the last search
        self._surprise, self._unevenness, self._usual_sweeps = 0.0, 1.0, 1

    def solve(self, sensing: Sensing, start: Start | None) -> list[Falling]:
        """Every solve that was tried on this window, the best first."""
        self.is_thorough = False
        if not self._is_free or len(sensing.steering) < FEWEST_STEERING:
            return [Falling(sensing, self.choice, start).run()]
        is_steady = start is not None and start.tones is not None  # the last window predicts this one
        self.is_thorough, usual = self._allowance >= PLENTY and not is_steady, []
        if self._expected is not None and not self.is_thorough:
            usual = [Falling(sensing, self.choice, start).run()]
            if not self._is_worth_a_search(usual[0], self._expected):
                return usual
        search = Search(sensing, self.choice, self.is_thorough)
        first = search.acquired(self.choice.atom)
        parts = parts_of(first)
        self.change = sensing.steering[PIECE * (parts[-1].start or 0)] // sensing.slots
        for part in parts:  # the last part's choice is carried on
            best = search.best(part)
            self.choice, self._expected = best.choice, score(best, part)
        solves = sorted(search.solves() + usual, key=score)
        self._surprise, self._unevenness = 0.0, unevenness(sensing)
        self._usual_sweeps = search.acquired(self.choice.atom).sweeps + first.schedule.patience
        self.charge(sum(solve.sweeps for solve in solves) - self._usual_sweeps)
        return solves

    def charge(self, sweeps: int) -> None:
        self._allowance -= sweeps / self._usual_sweeps

    def _is_worth_a_search(self, solve: Falling, expected: float) -> bool:
        if self._allowance < -OVERDRAFT:
            return False
        before, self._surprise = self._surprise, score(solve) - expected
        if abs(self._surprise) < CHANGE_DB:
            self._expected = expected + self._surprise / 3
        elif before * self._surprise > CHANGE_DB**2 and abs(before) > CHANGE_DB:
            return self._allowance > 0 or abs(self._surprise) > DRASTIC_CHANGE_DB
        # Tones under an atom that was chosen for pulses can score just as the pulses did.
        is_other_kind = not 1 / UNEVENNESS_CHANGE < unevenness(solve.sensing) / self._unevenness < UNEVENNESS_CHANGE
        return is_other_kind or self._surprise > DRASTIC_CHANGE_DB or len(parts_of(solve)) > 1


class Search:
    """Finds the atom by cold solves, then the rest by carrying the best of those on. It solves nothing twice.

    A warm start would lend every atom the quality of the one before.
    """

    def __init__(self, sensing: Sensing, incumbent: Choice, is_thorough: bool) -> None:
        self._sensing, self._settings, self._is_thorough = sensing, sensing.plan.settings, is_thorough
        threshold = self._settings.threshold or min(incumbent.threshold, ACQUISITION_THRESHOLD)
        self._base = replace(incumbent, threshold=threshold)
        self._acquired: dict[int, Falling] = {}
        self._refined: dict[Choice, Falling] = {}

    def solves(self) -> list[Falling]:
        return [*self._acquired.values(), *self._refined.values()]

    def acquired(self, atom: int) -> Falling:
        if atom not in self._acquired:
            tolerance = max(self._settings.tolerance, 0 if self._is_thorough else ACQUISITION_TOLERANCE)
            self._acquired[atom] = Falling(self._sensing, replace(self._base, atom=atom), None).run(tolerance)
        return self._acquired[atom]

    def refined(self, choice: Choice) -> Falling:
        if choice not in self._refined:
            tolerance = self._settings.tolerance * (THOROUGH if self._is_thorough else 1)
            self._refined[choice] = self.acquired(choice.atom).varied(choice).run(tolerance)
        return self._refined[choice]

    def best(self, part: slice) -> Falling:
        """For these pieces of the window."""
        settings, choice, atoms = self._settings, self._base, self._sensing.plan.atoms
        if not settings.window:
            # Wide steps first, since near a hopeless length all are equally hopeless.
            incumbent = choice.atom
            wide = [incumbent, *(atom for atom in WIDE_STEPS if atom in atoms and not 0.5 <= atom / incumbent <= 2)]
            atom = climb(wide, atoms, lambda atom: score(self.acquired(atom), part) - SWITCH_DB * (atom == incumbent))
            choice = replace(choice, atom=atom)

        def score_with(**changes: Any) -> float:
            return score(self.refined(replace(choice, **changes)), part)

        if not settings.threshold:
            # The highest threshold is the best in transients too dense to solve, so the mix is given it.
            first = [choice.threshold, THRESHOLDS[-1]] if self._is_thorough else [choice.threshold]
            choice = replace(choice, threshold=climb(first, THRESHOLDS, lambda value: score_with(threshold=value)))
        if not settings.neighbourhood:
            choice = replace(choice, neighbourhood=min(NEIGHBOURHOODS, key=lambda name: score_with(neighbourhood=name)))
        return self.refined(choice)


def climb(first: Sequence[Rung], ladder: Sequence[Rung], cost: Callable[[Rung], float]) -> Rung:
    """Tries `first`, then the neighbours on `ladder` of the cheapest so far, until both cost more than it."""
    costs: dict[Rung, float] = {}
    while first:
        costs |= {value: cost(value) for value in first}
        best = min(costs, key=costs.__getitem__)
        rung = ladder.index(best)
        first = [value for value in ladder[max(rung - 1, 0) : rung + 2] if value not in costs]
    return best

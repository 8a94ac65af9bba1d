"""A search of one window for the atom, threshold and neighbourhood with the least steering error."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from rmpi_pipeline.stream.falling import ACQUISITION_THRESHOLD, ACQUISITION_TOLERANCE, Choice, Falling
from rmpi_pipeline.stream.scores import cautious_score, parts_of, score
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.settings import NEIGHBOURHOODS
from rmpi_pipeline.stream.warm import steady_tones

THRESHOLDS = (0.55, 1.2, ACQUISITION_THRESHOLD, 6.0, 13.0)
WIDE_STEPS = (256, 1024, 4096)
TONE_ATOM, LONG_ATOM_DB = 16384, 0.5  # a longer atom takes twice the time, so it has to gain this much
POOR_SCORE_DB, HOPELESS_SCORE_DB = -12.0, 3.0  # SNRs of about 20 and 6 dB
RIVAL_DB = 3.0
SURE_PARTS_DB = 6.0  # between two parts' errors, once several atoms have been tried on each
THOROUGH = 0.15  # of the tolerance

Rung = TypeVar("Rung")


class Search:
    """Finds the atom by cold solves, then the rest by carrying the best of those on. It solves nothing twice.

    A warm start would lend every atom the quality of the one before.
    """

    def __init__(self, sensing: Sensing, base: Choice, is_thorough: bool) -> None:
        self._sensing, self._settings, self._is_thorough = sensing, sensing.plan.settings, is_thorough
        self._base = base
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

    def parts(self) -> list[slice]:
        """A long atom smears a change, and a short one fails on tones, so both together place it."""
        first = self.acquired(self._base.atom)
        parts = parts_of([first])
        if self._settings.window or not (self._is_thorough or len(parts) > 1):
            return parts
        others = [self.acquired(atom) for atom in WIDE_STEPS[1:] if atom in self._sensing.plan.atoms]
        return max(parts_of([first, *others], SURE_PARTS_DB), parts, key=len)

    def rival(self, atom: int, part: slice) -> tuple[int, float] | None:
        """The next best atom and its lag in decibels, if it came close enough to deserve more evidence."""
        own = score(self.acquired(atom), part)
        lags = [(other, score(solve, part) - own) for other, solve in self._acquired.items() if other != atom]
        return min((pair for pair in lags if pair[1] < RIVAL_DB), key=lambda pair: pair[1], default=None)

    def best(self, part: slice) -> Falling:
        """For these pieces of the window."""
        settings, choice, atoms = self._settings, self._base, self._sensing.plan.atoms
        if not settings.window:
            usual = self.acquired(choice.atom)
            wide = [
                atom for atom in self._wide_steps(usual, part) if atom in atoms and not 0.5 <= atom / choice.atom <= 2
            ]

            def cost(atom: int) -> float:
                return cautious_score(self.acquired(atom), usual, part) + LONG_ATOM_DB * (atom > TONE_ATOM)

            choice = replace(choice, atom=climb([choice.atom, *wide], atoms, cost))

        def score_with(**changes: Any) -> float:
            return cautious_score(self.refined(replace(choice, **changes)), self.refined(choice), part)

        if not settings.threshold:
            # The highest threshold is the best in transients too dense to solve, so the mix is given it.
            first = [choice.threshold, THRESHOLDS[-1]] if self._is_thorough else [choice.threshold]
            choice = replace(choice, threshold=climb(first, THRESHOLDS, lambda value: score_with(threshold=value)))
        if not settings.neighbourhood:
            choice = replace(choice, neighbourhood=min(NEIGHBOURHOODS, key=lambda name: score_with(neighbourhood=name)))
        return self.refined(choice)

    def _wide_steps(self, usual: Falling, part: slice) -> list[int]:
        """Atoms to try before climbing. Near a hopeless length all are equally hopeless, and tones are a long climb."""
        if score(usual, part) > HOPELESS_SCORE_DB:
            return [*WIDE_STEPS, self._sensing.plan.atoms[-1]]
        steps = [TONE_ATOM] if steady_tones(usual.signal) else []
        is_far = usual.choice.atom > WIDE_STEPS[-1] or (score(usual, part) > POOR_SCORE_DB and not steps)
        return steps + list(WIDE_STEPS) if self._is_thorough or is_far else steps


def climb(first: Sequence[Rung], ladder: Sequence[Rung], cost: Callable[[Rung], float]) -> Rung:
    """Tries `first`, then the neighbours on `ladder` of the cheapest so far, until both cost more than it."""
    costs: dict[Rung, float] = {}
    while first:
        costs |= {value: cost(value) for value in first}
        best = min(costs, key=costs.__getitem__)
        rung = ladder.index(best)
        first = [value for value in ladder[max(rung - 1, 0) : rung + 2] if value not in costs]
    return best

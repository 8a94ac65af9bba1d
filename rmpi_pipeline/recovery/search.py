"""A search of one window for the dictionary, atom, threshold and neighbourhood with the least validation error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from rmpi_pipeline.recovery.names import GABOR, IMPULSES, TOTAL_VARIATION
from rmpi_pipeline.recovery.recipe import NEIGHBOURHOODS, Scoring, Screening, Searching, Sweeps
from rmpi_pipeline.recovery.reconstructor import Choice
from rmpi_pipeline.recovery.scores import cautious_score, parts_of, piece_sizes, score
from rmpi_pipeline.recovery.screening import has_impulses, low_bands
from rmpi_pipeline.recovery.sweep import FallingSolve, Sweeper
from rmpi_pipeline.recovery.warm import steady_tones
from rmpi_pipeline.recovery.window import Window

Rung = TypeVar("Rung")


@dataclass(frozen=True)
class Options:
    """What a search may choose from."""

    atoms: Sequence[int]  # none if the atom is fixed
    any_dictionary: bool


class Search:
    """Finds the atom and the dictionary by cold solves, then the rest by carrying the best of those on.

    It solves nothing twice. A warm start would lend every atom the quality of the one before.
    """

    def __init__(self, sweeper: Sweeper, window: Window, base: Choice, options: Options, is_thorough: bool) -> None:
        self._window, self._settings, self._is_thorough = window, sweeper.settings, is_thorough
        self._sweeper, self._base, self._atoms, self._any_dictionary = (
            sweeper,
            base,
            options.atoms,
            options.any_dictionary,
        )
        self._errors = Searching.lasting_errors if base.atom <= Searching.first_atom and not is_thorough else 1.0
        self._acquired: dict[Choice, FallingSolve] = {}
        self._refined: dict[Choice, FallingSolve] = {}

    def solves(self) -> list[FallingSolve]:
        return [*self._acquired.values(), *self._refined.values()]

    def acquired(self, atom: int, dictionary: str | None = None) -> FallingSolve:
        choice = replace(self._base, atom=atom, dictionary=dictionary or self._base.dictionary)
        if choice not in self._acquired:
            tolerance = max(self._settings.tolerance, 0 if self._is_thorough else Sweeps.acquisition_tolerance)
            self._acquired[choice] = self._sweeper.begin(self._window, choice).run(tolerance)
        return self._acquired[choice]

    def refined(self, choice: Choice) -> FallingSolve:
        if choice not in self._refined:
            tolerance = self._settings.tolerance * (Searching.thorough_tolerance if self._is_thorough else 1)
            self._refined[choice] = self.acquired(choice.atom, choice.dictionary).varied(choice).run(tolerance)
        return self._refined[choice]

    def parts(self) -> list[slice]:
        """A long atom smears a change, and a short one fails on tones, so both together place it."""
        first = self.acquired(self._base.atom)
        parts = parts_of([first])
        if not self._atoms or not (self._is_thorough or len(parts) > 1):
            return parts
        others = [self.acquired(atom) for atom in Searching.wide_steps[1:] if atom in self._atoms]
        return max(parts_of([first, *others], Scoring.sure_parts_db), parts, key=len)

    def best(self, part: slice) -> FallingSolve:
        """For these pieces of the window."""
        settings, solve = self._settings, self.acquired(self._base.atom)
        solve = self._best_atom(solve, self._wide_steps(solve, part) if self._atoms else [], part)
        if self._any_dictionary and (other := self._best_dictionary(solve, part)) is not solve:
            solve = self._best_atom(other, Searching.wide_steps[-1:], part)
        if solve.is_silent:
            return solve
        choice, sizes = solve.choice, piece_sizes(solve.validation_errors())[part]
        is_uneven = sizes.std() > Searching.hopeless_doubt * sizes.mean() * len(sizes) ** 0.5
        if is_uneven and not self._is_thorough and score(solve, part) < Searching.good_score_db:
            return self.refined(choice)

        def score_with(**changes: Any) -> float:
            return cautious_score(self.refined(replace(choice, **changes)), self.refined(choice), part, self._errors)

        if not settings.threshold:
            # The highest threshold is the best in transients too dense to solve, so the mix is given it.
            first = [choice.threshold, Searching.thresholds[-1]] if self._is_thorough else [choice.threshold]
            choice = replace(
                choice, threshold=climb(first, Searching.thresholds, lambda value: score_with(threshold=value))
            )
        if choice.atom and not settings.neighbourhood:
            choice = replace(choice, neighbourhood=min(NEIGHBOURHOODS, key=lambda name: score_with(neighbourhood=name)))
        return self.refined(choice)

    def _best_atom(self, usual: FallingSolve, steps: Sequence[int], part: slice) -> FallingSolve:
        atom, dictionary = usual.choice.atom, usual.choice.dictionary
        if atom not in self._atoms:
            return usual

        def cost(atom: int) -> float:
            penalty = Searching.long_atom_db * (atom > Searching.tone_atom)
            return cautious_score(self.acquired(atom, dictionary), usual, part, self._errors) + penalty

        wide = [step for step in steps if step in self._atoms and not 0.5 <= step / atom <= 2]
        if all(self.acquired(each, dictionary).is_silent for each in (atom, *wide)):
            return usual
        return self.acquired(climb([atom, *wide], self._atoms, cost), dictionary)

    def _best_dictionary(self, gabor: FallingSolve, part: slice) -> FallingSolve:
        """Each dictionary is tried only where a cheaper look gives it a chance."""
        tried, atom = [gabor], gabor.choice.atom

        def is_contender(solve: FallingSolve) -> bool:
            return score(solve, part) <= min(score(each, part) for each in tried) + Screening.contention_db

        if has_impulses(gabor):
            tried += [self.acquired(atom, f"{GABOR}+{IMPULSES}"), self.acquired(0, IMPULSES)]
        has_baseband, has_dc = low_bands(gabor)
        if has_baseband or min(score(each, part) for each in tried) > Searching.hopeless_score_db:
            for name in ("undecimated-wavelet", "undecimated-wavelet:haar", TOTAL_VARIATION):
                tried.append(self.acquired(0, name))
                # In mere noise every dictionary is a contender.
                if not is_contender(tried[-1]) or (gabor.is_silent and score(tried[-1], part) > score(gabor, part)):
                    break
        if has_dc and any(is_contender(solve) for solve in tried if solve.choice.atom):
            tried.append(self.acquired(atom, f"{GABOR}+{TOTAL_VARIATION}"))

        def cost(solve: FallingSolve) -> float:
            if "+" in solve.choice.dictionary:
                return cautious_score(solve, gabor, part, Searching.lasting_errors) + Searching.sum_db
            return cautious_score(solve, gabor, part)

        return min(tried, key=cost)

    def _wide_steps(self, usual: FallingSolve, part: slice) -> list[int]:
        """Atoms to try before climbing. Near a hopeless length all are equally hopeless, and tones are a long climb."""
        if score(usual, part) > Searching.hopeless_score_db:
            return [*Searching.wide_steps, self._atoms[-1]]
        steps = [Searching.tone_atom] if steady_tones(usual.signal) else []
        is_far = usual.choice.atom > Searching.wide_steps[-1] or (
            score(usual, part) > Searching.poor_score_db and not steps
        )
        return steps + list(Searching.wide_steps) if self._is_thorough or is_far else steps


def climb(first: Sequence[Rung], ladder: Sequence[Rung], cost: Callable[[Rung], float]) -> Rung:
    """Tries `first`, then the neighbours on `ladder` of the cheapest so far, until both cost more than it."""
    costs: dict[Rung, float] = {}
    while first:
        costs |= {value: cost(value) for value in first}
        best = min(costs, key=costs.__getitem__)
        rung = ladder.index(best)
        first = [value for value in ladder[max(rung - 1, 0) : rung + 2] if value not in costs]
    return best

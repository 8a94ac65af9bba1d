"""Chooses the atom, threshold and neighbourhood by the error on the steering measurements.

A search runs on a segment's first window, and again wherever the error moves away from what the last search saw.
Trial solves are paid from an allowance, so their share of a long run is bounded.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rmpi_pipeline.stream.falling import Choice, Falling
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.settings import NEIGHBOURHOODS

FIRST_ATOM = 1024
THRESHOLDS = (0.25, 0.55, 1.2, 2.6, 6.0, 13.0)
FIRST_THRESHOLD = 2.6
FEWEST_STEERING = 16  # measurements; fewer would choose at random
CHANGE_DB, DRASTIC_CHANGE_DB = 5.0, 12.0
OPENING = 6  # the first segment's allowance is this many times the others', so a short capture is searched throughout
SEARCH = 4.0  # solves of a window; a search starts only if this much allowance is left
PIECE = 8  # steering measurements that are scored together


def piece_errors(solve: Falling) -> np.ndarray:
    """The squared steering errors, summed in pieces along the window."""
    steering = solve.sensing.steering
    errors = (solve.residual.reshape(len(solve.residual), -1)[:, steering] ** 2).sum(0, dtype=float)
    return np.add.reduceat(errors, np.arange(0, max(len(errors) - PIECE + 1, 1), PIECE)) + 1e-30


def score(solve: Falling) -> float:
    """In decibels, lower being better. Roots keep one loud transient from deciding for the whole window."""
    return 20 * math.log10(np.sqrt(piece_errors(solve)).mean())


class Tuner:
    """Follows one segment."""

    def __init__(self, plan: Plan, is_first_segment: bool) -> None:
        settings = plan.settings
        self._atoms = [settings.window] if settings.window else plan.atoms
        self._thresholds = [settings.threshold] if settings.threshold else THRESHOLDS
        self._neighbourhoods = [settings.neighbourhood] if settings.neighbourhood else NEIGHBOURHOODS
        self.choice = Choice(
            settings.window or min(FIRST_ATOM, plan.atoms[-1]),
            settings.threshold or FIRST_THRESHOLD,
            settings.neighbourhood or "wide",
        )
        self._allowance = settings.tuning * plan.segment_rows / plan.window_rows * (OPENING if is_first_segment else 1)
        self._enabled = settings.tuning > 0
        self._reference: float | None = None  # the score after the last search

    def solve(self, sensing: Sensing, start: np.ndarray | None) -> list[Falling]:
        """Every solve that was tried on this window, the best first."""
        first = Falling(sensing, self.choice, start).run()
        if not self._enabled or len(sensing.steering) < FEWEST_STEERING:
            return [first]
        change = math.inf if self._reference is None else abs(score(first) - self._reference)
        if self._reference is not None and not self._can_afford(change):
            return [first]
        search = Search(first, start)
        if change > DRASTIC_CHANGE_DB:
            search.scan_atoms(self._atoms)
        for _ in range(2 if self._allowance > 4 * SEARCH else 1):
            search.climb("atom", self._atoms)
            search.climb("threshold", self._thresholds)
            search.attempt("neighbourhood", self._neighbourhoods)
        solves = sorted(search.solves.values(), key=score)
        self._allowance -= sum(solve.sweeps for solve in solves) / max(solve.sweeps for solve in solves) - 1
        # After a change in mid-window the reference stays, so that the next window, all of the new kind, is searched.
        if self._reference is None or not is_uneven(solves[0], CHANGE_DB * 2):
            self._reference = score(solves[0])
        self.choice = solves[0].choice
        return solves

    def _can_afford(self, change: float) -> bool:
        if self._allowance > 4 * SEARCH:
            return True
        return change > CHANGE_DB and self._allowance > (-SEARCH if change > DRASTIC_CHANGE_DB else SEARCH)


def is_uneven(solve: Falling, decibels: float) -> bool:
    """Whether the window's last quarter scores that far from the whole."""
    errors = np.sqrt(piece_errors(solve))
    return abs(20 * math.log10(errors[-max(len(errors) // 4, 1) :].mean() / errors.mean())) > decibels


class Search:
    """Coordinate descent from one solve, which solves no choice twice."""

    def __init__(self, first: Falling, start: np.ndarray | None) -> None:
        self.best, self._start = first, start
        self.solves = {first.choice: first}

    def attempt(self, field: str, values: Iterable[Any]) -> bool:
        """Tries these values of one field in the best choice, and tells whether any is better."""
        base = self.best
        for choice in (replace(base.choice, **{field: value}) for value in values):
            if choice not in self.solves:
                solve = Falling(base.sensing, choice, self._start) if field == "atom" else base.varied(choice)
                self.solves[choice] = solve.run()
                self.best = min(self.best, solve, key=score)
        return self.best is not base

    def scan_atoms(self, atoms: Sequence[int]) -> None:
        """Wide steps, since near a hopeless length all are equally hopeless."""
        self.attempt("atom", [atom for atom in (256, 4096) if atom in atoms])

    def climb(self, field: str, ladder: Sequence[Any]) -> None:
        for direction in (-1, 1):
            climbed = False
            while True:
                rung = ladder.index(getattr(self.best.choice, field)) + direction
                if not (0 <= rung < len(ladder) and self.attempt(field, [ladder[rung]])):
                    break
                climbed = True
            if climbed:
                return

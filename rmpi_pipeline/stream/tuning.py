"""Chooses the atom, threshold and neighbourhood by the error on the steering measurements.

A search runs on a segment's first window, and again wherever the error moves away from what the last search saw.
Trial solves are paid from an allowance, so their share of a long run is bounded.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from rmpi_pipeline.stream.falling import ACQUISITION_THRESHOLD, ACQUISITION_TOLERANCE, Choice, Falling
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.settings import NEIGHBOURHOODS
from rmpi_pipeline.stream.warm import Start

FIRST_ATOM = 1024
THRESHOLDS = (0.55, 1.2, ACQUISITION_THRESHOLD, 6.0, 13.0)
FEWEST_STEERING = 16  # measurements; fewer would choose at random
PIECE = 8  # steering measurements that are scored together
CHANGE_DB, DRASTIC_CHANGE_DB = 6.0, 12.0
SWITCH_DB = 0.7  # what another atom must gain to be carried into later windows, since one window's score is noisy

# Allowances, in solves of one window.
OVERDRAFT = 6.0  # a drastic change is searched until the debt is this large; a moderate one needs half as much in hand
PLENTY = 15.0  # with this much, every window is searched, and thoroughly
OPENING = 120.0  # times `Settings.tuning`, added in the first segment: a short capture is searched throughout

THOROUGH = 0.25  # of the tolerance

Rung = TypeVar("Rung")


def piece_sizes(solve: Falling) -> np.ndarray:
    """The norms of the steering errors, in pieces along the window."""
    errors = solve.steering_errors()
    return np.sqrt(np.add.reduceat(errors, np.arange(0, max(len(errors) - PIECE + 1, 1), PIECE))) + 1e-15


def score(solve: Falling) -> float:
    """In decibels, lower being better. Norms, unlike energies, keep one transient from deciding for the window."""
    return 20 * math.log10(piece_sizes(solve).mean())


def ends_differently(solve: Falling) -> bool:
    sizes = piece_sizes(solve)
    return abs(20 * math.log10(sizes[-max(len(sizes) // 4, 1) :].mean() / sizes.mean())) > DRASTIC_CHANGE_DB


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
        self.is_thorough = False  # in the last window
        self._reference: float | None = None  # the score that the last search led us to expect

    def solve(self, sensing: Sensing, start: Start | None) -> list[Falling]:
        """Every solve that was tried on this window, the best first."""
        self.is_thorough = False
        if not self._is_free or len(sensing.steering) < FEWEST_STEERING:
            return [Falling(sensing, self.choice, start).run()]
        self.is_thorough, spent = self._allowance >= PLENTY, []
        if self._reference is not None and not self.is_thorough:
            spent = [Falling(sensing, self.choice, start).run()]
            change = abs(score(spent[0]) - self._reference)
            if change < CHANGE_DB or self._allowance < (OVERDRAFT / 2 if change < DRASTIC_CHANGE_DB else -OVERDRAFT):
                return spent
        search = Search(sensing, self.choice, self.is_thorough)
        solves = sorted(search.solves + spent, key=score)
        self.charge(sum(solve.sweeps for solve in solves) / search.acquired.sweeps - 1)
        # After a change in mid-window the reference stays, so that the next window, all of the new kind, is searched.
        if self._reference is None or not ends_differently(search.refined):
            self._reference = score(search.refined)
        self.choice = search.refined.choice
        return solves

    def charge(self, solves: float) -> None:
        self._allowance -= solves


class Search:
    """Finds the atom by cold solves, then the rest by carrying the best of those on.

    A warm start would lend every atom the quality of the one before.
    """

    def __init__(self, sensing: Sensing, incumbent: Choice, is_thorough: bool) -> None:
        settings, atoms = sensing.plan.settings, sensing.plan.atoms
        tolerance = settings.tolerance * THOROUGH if is_thorough else settings.tolerance
        rough = settings.tolerance if is_thorough else max(settings.tolerance, ACQUISITION_TOLERANCE)
        self.solves: list[Falling] = []

        def acquire(atom: int) -> Falling:
            threshold = settings.threshold or min(incumbent.threshold, ACQUISITION_THRESHOLD)
            return Falling(sensing, replace(incumbent, atom=atom, threshold=threshold), None).run(rough)

        if settings.window:
            self.acquired = self._best([settings.window], acquire)
        else:
            # Wide steps first, since near a hopeless length all are equally hopeless.
            wide = [atom for atom in (incumbent.atom, 256, 4096) if atom in atoms]
            self.acquired = self._best(wide, acquire, atoms, SWITCH_DB)

        def refine(choice: Choice) -> Falling:
            return self.acquired.varied(choice).run(tolerance)

        base = self.acquired.choice
        ladder = () if settings.threshold else THRESHOLDS
        first = self._best([base.threshold], lambda threshold: refine(replace(base, threshold=threshold)), ladder)
        others = [] if settings.neighbourhood else [name for name in NEIGHBOURHOODS if name != base.neighbourhood]
        varied = [refine(replace(first.choice, neighbourhood=name)) for name in others]
        self.refined = min([first, *varied], key=score)
        self.solves += varied
        if is_thorough and not settings.threshold:  # the highest threshold is the best in transients too dense to solve
            done = {solve.choice for solve in self.solves}
            self.solves += [refine(choice) for choice in {replace(base, threshold=THRESHOLDS[-1])} - done]

    def _best(
        self, values: Sequence[Rung], solve: Callable[[Rung], Falling], ladder: Sequence[Rung] = (), margin: float = 0.0
    ) -> Falling:
        """Tries `values`, then the neighbours on `ladder` of the best, until both are worse than it.

        The first value stays the best unless another gains `margin` decibels on it.
        """
        tried: dict[Rung, Falling] = {}
        while values:
            tried |= {value: solve(value) for value in dict.fromkeys(values)}
            favourite = next(iter(tried))
            best = min(tried, key=lambda value: score(tried[value]) - margin * (value == favourite))
            rung = ladder.index(best) if ladder else 0
            values = [value for value in ladder[max(rung - 1, 0) : rung + 2] if value not in tried]
        self.solves += tried.values()
        return tried[best]

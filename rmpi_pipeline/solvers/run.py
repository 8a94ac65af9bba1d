"""The settings of one solve, and the iteration budget that all its stages share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.result import Outcome


@dataclass(frozen=True)
class Options:
    tol: float
    stop: str = "optimality"
    continuation: int | None = None  # stages; None leaves it to the method
    mu: float | None = None
    projection: str | None = None
    monotone: bool = True


class Budget:
    def __init__(self, limit: int, callback: Callable[[np.ndarray], object] | None = None) -> None:
        self.iterations, self._limit, self._callback = 0, limit, callback
        self.halt: Outcome | None = None if limit else Outcome.ITERATION_LIMIT

    def spend(self, x: np.ndarray) -> None:
        """Counts one iteration, and sets `halt` if there may be no more."""
        self.iterations += 1
        if self.iterations >= self._limit:
            self.halt = Outcome.ITERATION_LIMIT
        if self._callback is not None:
            try:
                self._callback(x)
            except StopIteration:
                self.halt = Outcome.STOPPED


class Solution(NamedTuple):
    point: Point
    outcome: Outcome
    lam: float | None = None


# The iterates of a method for the penalised form. It may go on for ever, and ends when it can do no more.
Steps = Callable[[Problem, Point, Options], Iterator[Point]]
# A whole solve of any form.
Solver = Callable[[Problem, Point, Options, Budget], Solution]

"""What `solve` returns."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np


class Outcome(StrEnum):
    """Why the iteration ended. Each member equals its text."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    STALLED = "stalled"  # rounding or conditioning stopped progress short of the tolerance
    STOPPED = "stopped"  # the callback raised StopIteration
    GREEDY = "greedy"  # LARS finished its path away from the optimum


@dataclass(frozen=True)
class Result:
    """A solution and how it was reached. Pass it as `x0` to start a related problem from it."""

    x: np.ndarray = field(repr=False)  # in the operator's input shape
    outcome: Outcome
    method: str
    iterations: int
    forward_calls: int
    adjoint_calls: int
    objective: float  # of the problem as posed; the l1 norm in the noise-bounded form
    residual_norm: float  # |A x - b|
    gap: float | None  # the objective is at most this far above the optimum; None where no dual point is known
    lam: float | None  # the weight given, or the one that gives the same x as `epsilon`
    x_before_debiasing: np.ndarray = field(repr=False)  # the optimum itself, which `objective` and `gap` describe
    dual: np.ndarray | None = field(repr=False)  # y with |A* y| <= weights at the optimum: (b - A x) / lam

    @property
    def converged(self) -> bool:
        return self.outcome is Outcome.CONVERGED

    @property
    def products(self) -> int:
        """Calls of the operator and its adjoint together."""
        return self.forward_calls + self.adjoint_calls

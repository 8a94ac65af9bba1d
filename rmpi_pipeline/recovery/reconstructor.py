"""The Reconstructor contract: from a window's measurements to its signal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from rmpi_pipeline.recovery.recipe import NEIGHBOURHOODS, Neighbourhood
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.recovery.warm import Start
from rmpi_pipeline.recovery.window import Window

State = TypeVar("State")


@dataclass(frozen=True)
class Choice:
    """What a window was solved with. The defaults stand for "does not apply"."""

    atom: int = 0
    threshold: float = math.nan
    neighbourhood: Neighbourhood = NEIGHBOURHOODS[0]
    dictionary: str = "gabor"

    @property
    def atoms(self) -> tuple[str, int]:
        return self.dictionary, self.atom


@dataclass
class Solution:
    """`signal` and `residual` have not seen the held-back measurements; `finish` gives the same two once they have."""

    signal: np.ndarray  # (planes, samples), in the units of `window.data`
    residual: np.ndarray  # data - A signal, in every slot
    finish: Callable[[], tuple[np.ndarray, np.ndarray]]
    errors: np.ndarray  # squared, of the grading measurements
    # Solves another window of the same size as this one was solved, with no search; if told to, with more care.
    # The grade is poorer without it.
    again: "Callable[[Window, bool], Solution] | None" = None
    freedom: np.ndarray | None = None  # degrees of freedom fitted per measurement in each cell, where that is known
    choice: Choice = Choice()
    second_atom: int = 0
    outcome: str = "converged"  # one of `records.OUTCOMES`
    iterations: int = 0
    operator_calls: int = 0
    tuning_calls: int = 0


@dataclass(frozen=True)
class Scope:
    """What a reconstructor knows of a run before it sees a measurement."""

    settings: Settings
    is_complex: bool
    window_length: int  # in samples, without margins
    longest_window: int  # with them
    windows_per_segment: int
    has_strong_aliases: bool


class Reconstructor(ABC, Generic[State]):
    """An algorithm with its settings. It never changes, so threads share it and workers receive it by pickle.

    A segment is solved window by window. Whatever one window should teach the next lives in a state that `begin`
    makes. The result must depend on the windows and the settings alone, or resume and replay would differ. Grading,
    the noise estimate and the last projection onto the measurements are done by the caller.
    """

    scope: Scope
    reads: frozenset[str]  # the settings that it obeys, beyond those of every run; giving another draws a warning
    releases_gil = False  # whether worker threads would run side by side

    @abstractmethod
    def begin(self, is_first_segment: bool) -> State: ...

    @abstractmethod
    def solve(self, window: Window, start: Start | None, state: State) -> Solution:
        """Fits `window.fitted` only, and may look at `window.validation`. `start` is a guess from the last window."""

    def reach(self, state: State) -> int:
        """How many samples inwards a cut end spoils the next window. Its margins are made that long, within limits."""
        return 0

"""What the tuner and the reconstructor ask of a prior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rmpi_pipeline.recovery.shaped.window import ShapedWindow


class Fit(ABC):
    """A solve in progress, of the measurements in `mask`. A level is an amplitude, in the units of `window.values`."""

    rung: ClassVar[float] = 2.0  # the ratio between the levels that the tuner tries
    patience: ClassVar[int] = 2  # how many of them in a row may bring no gain
    is_cut_short = False  # by the user's limit on iterations

    def __init__(self, window: ShapedWindow, mask: np.ndarray) -> None:
        self.window, self.mask, self.iterations = window, mask, 0

    @property
    @abstractmethod
    def highest_level(self) -> float:
        """Where the tuner starts: nothing above it is of use."""

    @abstractmethod
    def settle(self, level: float) -> np.ndarray:
        """Goes on to this level, which is below any earlier one, and returns the signal."""

    @abstractmethod
    def include(self, mask: np.ndarray) -> np.ndarray:
        """Takes in more measurements at the last level, and returns the signal."""


@dataclass(frozen=True)
class Prior(ABC):
    """`is_joint` shares the support among the pictures of a group. `effort` scales the count of iterations."""

    is_joint: bool = False
    effort: float = 1.0
    name: ClassVar[str]
    can_be_joint: ClassVar[bool] = True
    can_start_warm: ClassVar[bool] = False

    @abstractmethod
    def begin(self, window: ShapedWindow, mask: np.ndarray, start: np.ndarray | None = None) -> Fit:
        """`start` is a guess at the signal, which a prior that can start warm uses if it fits well."""

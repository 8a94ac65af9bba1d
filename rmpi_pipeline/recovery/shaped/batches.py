"""Solves a window with one prior, in batches that suit the cache, or picture by picture."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.operators.framing import GROUP
from rmpi_pipeline.recovery.shaped.prior import Fit, Prior
from rmpi_pipeline.recovery.shaped.window import ShapedWindow

_BATCH_SAMPLES = 1 << 15  # enough to hide Python's cost
SMALLEST_ALONE = 1 << 10


@dataclass(frozen=True)
class Member:
    """A prior with its settings. Amplitudes are in the signal's units."""

    prior: Prior
    level: float
    spread: float  # of the pictures that the level was chosen on
    is_warm: bool = False  # whether each picture starts from the last


def is_solved_alone(prior: Prior, window: ShapedWindow) -> bool:
    return prior.can_start_warm and not prior.is_joint and window.framing.size >= SMALLEST_ALONE


def settled(window: ShapedWindow, member: Member, mask: np.ndarray) -> Iterator[tuple[np.ndarray, Fit]]:
    """Each batch's signal from the measurements in `mask`, and its fit.

    A group always starts cold, since it holds back other measurements than the group before it did.
    """
    is_alone, x = is_solved_alone(member.prior, window), None
    batches = window.numbers // (1 if is_alone else GROUP * max(1, _BATCH_SAMPLES // (GROUP * window.framing.size)))
    for chosen in np.split(np.arange(window.count), np.flatnonzero(np.diff(batches)) + 1):
        part, level = window.part(chosen), member.level / window.scale
        fit = member.prior.begin(part, mask[chosen], x if member.is_warm and part.numbers[0] % GROUP else None)
        if is_alone and member.spread:  # a dim picture among bright ones would else be smoothed away
            level *= min(max(window.spreads[chosen[0]] * window.scale / member.spread, 1e-6), 1)
        yield (x := fit.settle(level)), fit

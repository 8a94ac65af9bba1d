"""How a solve is scored on the validation measurements, and how a change in the signal shows."""

import functools
import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from rmpi_pipeline.recovery.recipe import Scoring
from rmpi_pipeline.recovery.sweep import FallingSolve
from rmpi_pipeline.recovery.window import Window, cell_energies

WHOLE = slice(None)  # of the pieces


def piece_sizes(errors: np.ndarray) -> np.ndarray:
    """The norms of the validation measurements' errors, given squared, in pieces along the window."""
    return (
        np.sqrt(np.add.reduceat(errors, np.arange(0, max(len(errors) - Scoring.piece + 1, 1), Scoring.piece))) + 1e-15
    )


def score(solve: FallingSolve, part: slice = WHOLE) -> float:
    """In decibels, lower being better. Norms, unlike energies, keep one transient from deciding for the window."""
    sizes = piece_sizes(solve.validation_errors())[part]
    return 20 * math.log10(sizes.sum() / len(sizes))


def cautious_score(solve: FallingSolve, usual: FallingSolve, part: slice, errors: float = 1.0) -> float:
    """The score plus some standard errors of its difference from `usual`'s, so that luck alone displaces nothing."""
    sizes, others = (piece_sizes(each.validation_errors())[part] for each in (solve, usual))
    doubt = (sizes - others).std() / math.sqrt(len(sizes)) / max(sizes.mean(), others.mean())
    return 20 * math.log10(sizes.mean() * (1 + errors * doubt))


def unexplained(solve: FallingSolve) -> float:
    """The residual's share of the fitted measurements' energy, in decibels."""
    return 10 * math.log10(
        cell_energies(solve.residual, solve.window.fitted).sum() / solve.window.fitted_counts.sum() + 1e-30
    )


def unevenness(window: Window, cells: slice = WHOLE) -> float:
    """The spread of the measurements' power along the window, in decibels, plus one: low for tones, high for pulses."""
    counts = window.usable_counts[cells]
    levels = np.log10(window.energies[cells][counts > 0] / counts[counts > 0] + 1e-4)
    levels -= levels.sum() / max(len(levels), 1)
    return 10 * math.sqrt(levels @ levels / max(len(levels), 1)) + 1


def cell_of(window: Window, piece: int) -> int:
    """Where a piece starts."""
    return int(window.validation[min(Scoring.piece * piece, len(window.validation) - 1)]) // window.slots


def parts_of(solves: Sequence[FallingSolve], least_db: float = Scoring.parts_differ_db) -> list[slice]:
    """The pieces before and after a change from one kind of signal to another, or else the whole."""
    window = solves[0].window
    sizes = 20 * np.log10(functools.reduce(np.minimum, (piece_sizes(solve.validation_errors()) for solve in solves)))
    count = len(sizes)
    if count < 2 * Scoring.shortest_part or window.cells < 2 * Scoring.shortest_part:
        return [WHOLE]
    sums = [0.0, *accumulate(sizes.tolist())]  # a score of numbers, which Python adds sooner than NumPy starts
    cuts = range(Scoring.shortest_part, count - Scoring.shortest_part + 1)
    cut = max(cuts, key=lambda cut: (sums[cut] - sums[-1] * cut / count) ** 2 / (cut * (count - cut)))
    parts = [slice(cut - 1), slice(cut + 1, None)]  # the change itself would decide for both
    if abs(sums[cut - 1] / (cut - 1) - (sums[-1] - sums[cut + 1]) / (count - cut - 1)) < least_db:
        return [WHOLE]
    # The well-recovered part must be a steady signal: neither silence nor a lull between pulses is another kind.
    signal = 20 * np.log10(piece_sizes(window.squared_misfits(window.data, window.validation)))
    quiet = min(parts, key=lambda part: sizes[part].mean())
    first, last = (cell_of(window, piece) for piece in quiet.indices(count)[:2])
    is_steady = (signal - sizes)[quiet].min() > Scoring.clear_signal_db and unevenness(
        window, slice(first, last + 1)
    ) < Scoring.steady_unevenness
    return parts if is_steady else [WHOLE]

"""How a solve is scored on the steering measurements, and how a change in the signal shows."""

import math
from collections.abc import Sequence

import numpy as np

from rmpi_pipeline.stream.falling import Falling
from rmpi_pipeline.stream.noise import cell_energies
from rmpi_pipeline.stream.sensing import Sensing

PIECE = 8  # steering measurements that are scored together
WHOLE, SHORTEST_PART = slice(None), 3  # in pieces
PARTS_DIFFER_DB = 14.0
CLEAR_SIGNAL_DB, STEADY = 24.0, 5.0


def piece_sizes(errors: np.ndarray) -> np.ndarray:
    """The norms of the steering measurements' errors, given squared, in pieces along the window."""
    return np.sqrt(np.add.reduceat(errors, np.arange(0, max(len(errors) - PIECE + 1, 1), PIECE))) + 1e-15


def score(solve: Falling, part: slice = WHOLE) -> float:
    """In decibels, lower being better. Norms, unlike energies, keep one transient from deciding for the window."""
    return 20 * math.log10(piece_sizes(solve.steering_errors())[part].mean())


def cautious_score(solve: Falling, usual: Falling, part: slice) -> float:
    """The score plus the standard error of its difference from `usual`'s, so that luck alone displaces nothing."""
    sizes, others = (piece_sizes(each.steering_errors())[part] for each in (solve, usual))
    doubt = (sizes - others).std() / math.sqrt(len(sizes)) / max(sizes.mean(), others.mean())
    return 20 * math.log10(sizes.mean() * (1 + doubt))


def unexplained(solve: Falling) -> float:
    """The residual's share of the fitted measurements' energy, in decibels."""
    return 10 * math.log10(
        cell_energies(solve.residual, solve.sensing.fitted).sum() / solve.sensing.fitted.sum() + 1e-30
    )


def unevenness(sensing: Sensing, cells: slice = WHOLE) -> float:
    """The spread of the measurements' power along the window, in decibels, plus one: low for tones, high for pulses."""
    counts = sensing.usable[cells].sum(1)
    power = cell_energies(sensing.data[:, cells], sensing.usable[cells])[counts > 0] / counts[counts > 0]
    return float(np.std(10 * np.log10(power + 1e-4))) + 1


def cell_of(sensing: Sensing, piece: int) -> int:
    """Where a piece starts."""
    return int(sensing.steering[min(PIECE * piece, len(sensing.steering) - 1)]) // sensing.slots


def parts_of(solves: Sequence[Falling], least_db: float = PARTS_DIFFER_DB) -> list[slice]:
    """The pieces before and after a change from one kind of signal to another, or else the whole."""
    sensing = solves[0].sensing
    sizes = 20 * np.log10(np.min([piece_sizes(solve.steering_errors()) for solve in solves], 0))
    count = len(sizes)
    if count < 2 * SHORTEST_PART or sensing.cells < 2 * SHORTEST_PART:
        return [WHOLE]
    cuts = np.arange(SHORTEST_PART, count - SHORTEST_PART + 1)
    cut = int(cuts[np.argmax(np.cumsum(sizes - sizes.mean())[cuts - 1] ** 2 / (cuts * (count - cuts)))])
    parts = [slice(cut - 1), slice(cut + 1, None)]  # the change itself would decide for both
    if abs(sizes[parts[0]].mean() - sizes[parts[1]].mean()) < least_db:
        return [WHOLE]
    # The well-recovered part must be a steady signal: neither silence nor a lull between pulses is another kind.
    signal = 20 * np.log10(piece_sizes(sensing.squared_misfits(sensing.data, sensing.steering)))
    quiet = min(parts, key=lambda part: sizes[part].mean())
    first, last = (cell_of(sensing, piece) for piece in quiet.indices(count)[:2])
    is_steady = (signal - sizes)[quiet].min() > CLEAR_SIGNAL_DB and unevenness(sensing, slice(first, last + 1)) < STEADY
    return parts if is_steady else [WHOLE]

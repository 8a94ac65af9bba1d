"""Filling one set of traces, wherever they lie: conditioning the live ones, blending in pieces of time, and muting."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.seismic.geometry.acquisition import Acquisition
from rmpi_pipeline.seismic.methods import grading
from rmpi_pipeline.seismic.methods.blend import Candidates, MoveoutFinder, fill_blended
from rmpi_pipeline.seismic.methods.conditioning import Conditioning, condition
from rmpi_pipeline.seismic.methods.linear import muted_zone
from rmpi_pipeline.seismic.methods.moveout import find_moveout
from rmpi_pipeline.seismic.methods.sampling import shifted
from rmpi_pipeline.seismic.methods.windows import sine_taper, time_scale
from rmpi_pipeline.seismic.settings import Settings

PIECE_SAMPLES = 2**19  # traces are cut along time into pieces of about this many samples in all
SHORTEST_PIECE, LONGEST_PIECE, PIECE_OVERLAP = 192, 768, 48
FEWEST_TO_LEARN = 4  # live traces


class Places(ABC):
    """Where the traces lie, and the methods that suit that. Masks and values have a row for each place."""

    positions: np.ndarray  # (places, axes), in trace spacings; on a line the live ones rise
    are_stations = True  # whether a missing trace would have had statics of its own

    @abstractmethod
    def linear(self, values: np.ndarray, live: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def hold_back(self, live: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def candidates(self, settings: Settings, period: float, moveout: MoveoutFinder | None) -> Candidates: ...

    @abstractmethod
    def moveout_groups(self, live: np.ndarray) -> np.ndarray | None:
        """Numbers the places that a velocity analysis may compare, or is None where one would not pay."""


class Filled(NamedTuple):
    values: np.ndarray  # an estimate of every trace
    energies: np.ndarray  # (places, grading.COLUMNS); NaN where there is no estimate
    faults: np.ndarray  # a Fault for each place


def screen(
    values: np.ndarray, live: np.ndarray, places: Places, acquisition: Acquisition, settings: Settings
) -> Conditioning:
    traces, statics = values[live], None if acquisition.statics is None else acquisition.statics[live]
    # By the typical trace, so that one huge sample neither overflows nor pushes the others to zero.
    scaled = np.clip(traces / np.median(abs(traces).max(1)).astype(float), -1e12, 1e12).astype(np.float32)
    return condition(scaled, places.positions[live], statics, settings.statics != "none")


def fill_traces(
    values: np.ndarray,
    live: np.ndarray,
    places: Places,
    acquisition: Acquisition,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
) -> Filled:
    """`values` is (places, samples), and only its live rows are read."""
    faults, delays, period = np.zeros(len(live), np.uint8), np.zeros(len(live)), 0.0
    learns, residual = settings.method != "linear" and live.sum() >= FEWEST_TO_LEARN, np.zeros(0)
    if learns or settings.repair or acquisition.statics is not None:
        faults[live], period, sign, residual = screen(values, live, places, acquisition, settings)
        residual = residual * learns
        delays[live] = residual
        delays += 0 if acquisition.statics is None else sign * acquisition.statics
    live = live & (faults == 0)
    values = np.where(live[:, None], values, 0)
    is_muted, aligned = muted_zone(values, live, places.linear), shifted(values, -delays, period)
    if learns:
        estimate, energies = _fill_in_pieces(aligned, live, places, acquisition, settings, period, progress)
    else:
        estimate, energies = places.linear(aligned, live), np.full((len(live), grading.COLUMNS), np.nan)
    if residual.any() and places.are_stations:  # a missing trace has a residual static too, which nothing can tell
        traces = aligned[live] / abs(aligned[live]).max(1, keepdims=True)
        moved = shifted(traces, residual[faults[live | (faults > 0)] == 0], period)
        lost = min(float(np.mean(((moved - traces) ** 2).sum(1) / (traces**2).sum(1))), 1)
        energies += lost * np.repeat(energies[:, ::2], 2, 1) * [-1, 1, -1, 1]
    return Filled(np.where(is_muted, 0, shifted(estimate, delays, period)), energies, faults)


def _fill_in_pieces(
    values: np.ndarray,
    live: np.ndarray,
    places: Places,
    acquisition: Acquisition,
    settings: Settings,
    period: float,
    progress: Callable[[float], None] | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each stretch of time has its own scale and its own blend, and fades into the next."""
    samples, overlap = values.shape[-1], PIECE_OVERLAP * time_scale(period)
    longest = int(np.clip(PIECE_SAMPLES // live.size, SHORTEST_PIECE, LONGEST_PIECE)) * time_scale(period)
    count = max(1, math.ceil((samples - overlap) / (longest - overlap)))
    cuts, fade = np.linspace(0, samples - overlap, count + 1).astype(int), sine_taper(2 * overlap) ** 2
    estimate, energies = np.zeros_like(values), np.zeros((len(live), grading.COLUMNS))
    held = places.hold_back(live)

    def report(piece: int, share: float) -> None:
        if progress:
            progress((piece + share) / count)

    for piece in range(count):
        span = slice(cuts[piece], cuts[piece + 1] + overlap)
        peak = abs(values[:, span]).max()
        if peak == 0:
            continue
        scaled = values[:, span] / peak
        level = scaled[live].std() or 1
        moveout = _moveout_finder(live, places, acquisition, settings, span.start, period)
        candidates, shown = places.candidates(settings, period, moveout), (scaled / level).astype(np.float32)
        blend = fill_blended(shown, places.positions, live, held, period, candidates, partial(report, piece))
        share = np.ones(scaled.shape[-1], np.float32)
        if piece > 0:
            share[:overlap] = fade[:overlap]
        if piece < count - 1:
            share[-overlap:] = fade[overlap:]
        with np.errstate(over="ignore", invalid="ignore"):
            estimate[:, span] += blend.values * share * level * peak
            energies += blend.energies * share.mean() * np.repeat([np.square(float(level * peak)), 1], 2)
    return np.nan_to_num(estimate, copy=False), energies


def _moveout_finder(
    live: np.ndarray, places: Places, acquisition: Acquisition, settings: Settings, first: int, period: float
) -> MoveoutFinder | None:
    offsets, groups = acquisition.offsets, places.moveout_groups(live)
    if offsets is None or not np.ptp(abs(offsets)) or (settings.velocity is None and groups is None):
        return None
    known = None
    if settings.velocity is not None and acquisition.interval:
        seconds, speeds = np.array(settings.velocity).T
        known = seconds / acquisition.interval, speeds * acquisition.interval
    start = acquisition.start + first
    return partial(find_moveout, offsets=offsets, start=start, period=period, groups=groups, velocity=known)

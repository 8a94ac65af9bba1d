"""The work on one tile. It depends on the tile's traces and the settings alone, so it can run anywhere."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.formats.traces import Traces, without_nulls
from rmpi_pipeline.seismic.geometry.survey import State
from rmpi_pipeline.seismic.methods.linear import fill_linear, muted_zone
from rmpi_pipeline.seismic.methods.windows import dominant_period, sine_taper
from rmpi_pipeline.seismic.plan import MARGIN, Box
from rmpi_pipeline.seismic.settings import Settings

PIECE_SAMPLES = 2**19  # a tile is cut along time into pieces of about this many samples in all
SHORTEST_PIECE, LONGEST_PIECE, PIECE_OVERLAP = 192, 768, 48


@dataclass(frozen=True)
class Task:
    """Arrays have the shape of the tile's window."""

    traces: Traces
    index: np.ndarray
    states: np.ndarray
    wanted: np.ndarray  # the places of the core to fill
    core: Box
    settings: Settings


class Finished(NamedTuple):
    values: np.ndarray  # the core, with zeros where a trace stays missing
    signal_energy: float  # of the filled traces
    error_energy: float  # estimated; NaN where it cannot be


def finish_tile(task: Task) -> Finished:
    live = task.states == State.LIVE
    is_read = live | (task.states == State.DAMAGED)
    values = np.zeros((*live.shape, task.traces.samples), task.traces.dtype)
    values[is_read] = without_nulls(task.traces.read(task.index[is_read]))
    changed = task.wanted.copy()
    if task.settings.denoise:
        changed[task.core] |= live[task.core]
    signal_energy = error_energy = 0.0
    if changed.any():
        near = _surroundings(changed, live)
        estimate, errors = fill_traces(values[near], live[near], task.settings)
        is_recorded = (task.states[near] == State.DAMAGED)[..., None] & np.isfinite(values[near])
        np.copyto(values[near], estimate, where=changed[near][..., None] & ~is_recorded)
        with np.errstate(over="ignore"):
            signal_energy = float(np.square(values[task.wanted], dtype=float).sum())
        error_energy = float(errors[task.wanted[near]].sum())
    return Finished(values[task.core].copy(), signal_energy, error_energy)


def _surroundings(changed: np.ndarray, live: np.ndarray) -> Box:
    """The box around the changed traces, grown until it is mostly live: a few dead traces cost little."""
    places, margin = np.argwhere(changed), MARGIN[live.ndim]
    ends = zip(places.min(0).tolist(), places.max(0).tolist(), strict=True)
    box = tuple(slice(max(first - margin, 0), last + 1 + margin) for first, last in ends)
    return box if live[box].mean() > 0.7 else (slice(None),) * live.ndim


def fill_traces(values: np.ndarray, live: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """An estimate of every trace of (*live.shape, samples), and of the error energy in each missing one."""
    values = np.where(live[..., None], values, 0)
    is_muted = muted_zone(values, live)
    if settings.method == "linear" or live.sum() < 4:  # fewer have nothing to teach
        estimate, errors = fill_linear(values, live), np.full(live.shape, np.nan)
    else:
        grid = live.reshape(-1, live.shape[-1])
        estimate, errors = _fill_in_pieces(values.reshape(*grid.shape, -1), grid, settings)
    return np.where(is_muted, 0, estimate.reshape(values.shape)), errors.reshape(live.shape)


def _fill_in_pieces(values: np.ndarray, live: np.ndarray, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Each stretch of time has its own scale and its own blend, and fades into the next."""
    from rmpi_pipeline.seismic.methods.blend import MODELS, VOLUME_MODELS, Filler, Model, fill_blended
    from rmpi_pipeline.seismic.methods.learned import time_scale

    sampled = values[live][:: max(1, live.sum() // 64)]
    period = dominant_period(sampled / abs(sampled).max())
    models = MODELS if min(live.shape) == 1 else VOLUME_MODELS
    candidates: list[Model | Filler] = [*models, fill_linear] if settings.method == "auto" else [MODELS[0]]
    if settings.method not in ("auto", "learned"):
        from rmpi_pipeline.seismic.methods.sparse import fill_sparse

        candidates = [partial(fill_sparse, method=settings.method, solver=settings.solver)]
    samples, overlap = values.shape[-1], PIECE_OVERLAP * time_scale(period)
    longest = int(np.clip(PIECE_SAMPLES // live.size, SHORTEST_PIECE, LONGEST_PIECE)) * time_scale(period)
    count = max(1, math.ceil((samples - overlap) / (longest - overlap)))
    cuts, fade = np.linspace(0, samples - overlap, count + 1).astype(int), sine_taper(2 * overlap) ** 2
    estimate, errors = np.zeros_like(values), np.zeros(live.shape)
    for piece in range(count):
        span = slice(cuts[piece], cuts[piece + 1] + overlap)
        peak = abs(values[..., span]).max()
        if peak == 0:
            continue
        scaled = values[..., span] / peak
        level = scaled[live].std() or 1
        blend = fill_blended((scaled / level).astype(np.float32), live, period, candidates, settings.denoise)
        share = np.ones(scaled.shape[-1], np.float32)
        if piece > 0:
            share[:overlap] = fade[:overlap]
        if piece < count - 1:
            share[-overlap:] = fade[overlap:]
        with np.errstate(over="ignore", invalid="ignore"):
            estimate[..., span] += blend.values * share * level * peak
            errors += blend.error_energy * share.mean() * np.square(float(level * peak))
    return np.nan_to_num(estimate, copy=False), errors

"""Normal moveout: finding it from a gather, taking it off, and putting it back.

An event at zero-offset time t0 arrives at t = sqrt(t0^2 + (offset * slowness(t0))^2). Times are in samples since the
shot, and slowness is in samples per unit of offset.
"""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.seismic.methods.sampling import Resampler, envelope, running_mean

MOST_TRIALS, MOST_SCANNED_TRACES = 192, 160
BEND_PENALTY = 0.02  # of the typical best score, for each trial slowness that the pick moves by


@dataclass(frozen=True)
class Moveout:
    offsets: np.ndarray  # of each place
    start: float  # the time of a trace's first sample
    lead: int  # how many samples earlier a flattened trace starts
    slowness: np.ndarray  # at each sample of a flattened trace
    period: float

    def _arrivals(self, rows: np.ndarray) -> np.ndarray:
        """(rows, flattened samples), counted from the first sample. Where hyperbolas cross, the later gives way."""
        zero_offset = self.start - self.lead + np.arange(len(self.slowness))
        times = np.hypot(np.maximum(zero_offset, 0), np.outer(self.offsets[rows], self.slowness))
        return np.maximum.accumulate(times + np.minimum(zero_offset, 0) - self.start, 1)

    def flatten(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Of the places where `rows` is true; the others become zero."""
        times, flat = self._arrivals(rows), np.zeros((len(values), len(self.slowness)), np.float32)
        flat[rows] = Resampler(values[rows], self.period).at(np.arange(len(times)), times)
        flat[rows] *= (times >= 0) & (times < values.shape[1])
        return flat

    def restore(self, flat: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The inverse of `flatten`, and NaN before the first hyperbola."""
        samples, flat_samples = np.arange(flat.shape[1] - self.lead), np.arange(flat.shape[1])
        times = np.array([np.interp(samples, arrivals, flat_samples, -1) for arrivals in self._arrivals(rows)])
        values = np.zeros((len(flat), len(samples)), np.float32)
        values[rows] = np.where(times < 0, np.nan, Resampler(flat[rows], self.period).at(np.arange(len(times)), times))
        return values


def find_moveout(
    values: np.ndarray,
    known: np.ndarray,
    *,
    offsets: np.ndarray,
    start: float,
    period: float,
    groups: np.ndarray | None,
    velocity: tuple[np.ndarray, np.ndarray] | None,
) -> Moveout:
    """From a `velocity` function, as times and velocities, or else from the known rows of `values`."""
    lead = int(np.clip(start, 0, values.shape[1]))
    if velocity is None:
        padded = np.pad(values[known], ((0, 0), (lead, 0)))
        slowness = scan_slowness(
            padded, offsets[known], start - lead, period, None if groups is None else groups[known]
        )
    else:
        slowness = 1 / np.interp(start + np.arange(-lead, values.shape[1]), *velocity)
    moveout = Moveout(offsets, start, lead, slowness, period)
    unused = min(int((moveout._arrivals(known).max(0) < 0).sum()), lead)
    return Moveout(offsets, start, lead - unused, slowness[unused:], period)


def scan_slowness(
    traces: np.ndarray, offsets: np.ndarray, start: float, period: float, groups: np.ndarray | None = None
) -> np.ndarray:
    """Velocity analysis: the smooth slowness along which balanced traces agree best with the others of their group.

    Groups are numbered, and should each be small in midpoint, so that dips do not matter.
    """
    samples, hop = traces.shape[1], max(1, int(period / 3))
    groups = np.zeros(len(traces), int) if groups is None else groups
    fold = np.bincount(groups)
    chosen = np.lexsort((groups, -fold[groups]))  # the fullest groups first
    chosen = chosen[:: -(-fold.max() // MOST_SCANNED_TRACES)][:MOST_SCANNED_TRACES]
    offsets, firsts = abs(offsets[chosen]), np.flatnonzero(np.diff(groups[chosen], prepend=-1))
    if not np.ptp(offsets):
        return np.zeros(samples)
    slowest = (samples + max(start, 0)) / np.quantile(offsets[offsets > 0], 0.5)
    trials = np.linspace(0, slowest, int(np.clip(4 * slowest * np.ptp(offsets) / period, 8, MOST_TRIALS)))
    balanced = Resampler(traces[chosen] / envelope(traces[chosen], 24 * period), period)
    coarse = np.arange(0, samples, hop)
    zero_offset, scores = np.maximum(start + coarse, 0).astype(np.float32), np.zeros((len(trials), len(coarse)))
    for score, slowness in zip(scores, trials, strict=True):
        times = np.hypot(zero_offset, (offsets[:, None] * slowness).astype(np.float32))
        is_usable = (times < start + samples) & (times <= 2 * zero_offset)  # a stretch mute
        flat = balanced.at(np.arange(len(chosen)), times - np.float32(start)) * is_usable
        score[:] = (np.add.reduceat(flat, firsts) ** 2).sum(0) - (flat**2).sum(0)
    scores = np.maximum(running_mean(scores, 4 * period / hop), 0)
    path = _best_path(scores / (scores.max(0).mean() + 1e-30))
    weights = scores[path, range(len(path))] ** 2
    weights += 1e-4 * weights.mean() + 1e-30
    smooth = running_mean(weights * trials[path], 10 * period / hop) / running_mean(weights, 10 * period / hop)
    return np.interp(np.arange(samples), coarse, np.clip(smooth, 0, slowest))


def _best_path(scores: np.ndarray) -> np.ndarray:
    """Viterbi: the row in each column that makes the sum of scores, less the cost of moving, largest."""
    rows = np.arange(len(scores))
    cost = BEND_PENALTY * (rows[:, None] - rows) ** 2.0
    total, origins = scores[:, 0], []
    for column in scores.T[1:]:
        origins.append((total - cost).argmax(1))
        total = column + total[origins[-1]] - cost[rows, origins[-1]]
    path = [int(total.argmax())]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])

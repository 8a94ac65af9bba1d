"""Follows the timing along a whole capture, and writes it into the device, which a store keeps."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from rmpi_pipeline.blas import single_threaded_blas
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.rmpi import SURE_MARGIN_DB, RmpiDevice
from rmpi_pipeline.hardware.synchronisation import locks, slips
from rmpi_pipeline.hardware.synchronisation.locks import HOPELESS, USUAL_DRIFT, Lock
from rmpi_pipeline.hardware.synchronisation.refinement import refined

PIECE_MEASUREMENTS, FEWEST_MEASUREMENTS = 4096, 256
_REFINING_PIECES = 2
_LONGEST_STRIDE = 16  # pieces from one look at the clock to the next
_SURPRISE = 0.03  # of a measurement's spacing; a prediction that is further out shortens the stride
_STRAIGHT = 0.002  # likewise; a line that is this near to every point is taken for the clock
_LOST, _QUIET = 0.1, 0.01  # a slip is suspected only above this misfit, and this share of the first power
_MOST_FALSE_ALARMS = 3  # each costs a search
_KNOTS = 4  # of a curved clock, from each point to the next
_STILL_LOCKED = 3.0  # how much worse than before a gap the old timing may fit after it, without a search


class Piece(NamedTuple):
    start: int
    stop: int
    power: float


@dataclass
class Run:
    """Rows from `start` on, over which no time went by unrecorded, and the locks of some pieces by their first row."""

    start: int
    margin_db: float = math.inf
    points: list[tuple[Piece, Lock]] = field(default_factory=list)

    def predicted(self, row: int) -> Lock:
        """From the nearest few points."""
        near = sorted(self.points, key=lambda point: abs(point[0].start - row))[:3]
        position, spacing = _line(near, row)
        return replace(near[0][1], position=position, spacing=spacing)


def synchronised(device: RmpiDevice, capture: Capture) -> RmpiDevice:
    with single_threaded_blas():
        survey = _Survey(device, capture)
        waiting = survey.stretches()[::-1]
        while waiting:
            gap, start, stop = waiting.pop()
            if slip := survey.follow(gap, start, stop):
                waiting += [(slip, slip, stop), (gap, start, slip)]
    return survey.result()


class _Survey:
    def __init__(self, device: RmpiDevice, capture: Capture) -> None:
        self._searches, self._phase, self._original = device.searches, device.chip_phase, device
        self._device = replace(device, chip_phase=0, later_chip_phases=np.zeros((0, 2), np.int64))
        self._capture, self._clipping = capture, Clipping(capture.clip_levels, device.full_scale)
        self._width, self._nominal = locks.measurement_spacing(device), locks.nominal(device, device.chip_phase)
        self._rows_per_measurement = self._width / self._nominal.spacing / device.channels
        self._runs: list[Run] = []
        self._refined_db, self._false_alarms = 0.0, 0

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._clipping.blanked(self._capture.read(start, stop))

    def stretches(self) -> list[tuple[int, ...]]:
        """For each stretch between gaps that is long enough: the first row of the gap before it, and its ends."""
        lost, row = [np.zeros(0, int)], 0
        was_present = False
        for block in self._capture.blocks():
            present = np.isfinite(block).any(1)
            lost.append(row + np.flatnonzero(np.diff(present, prepend=was_present)))
            row, was_present = row + len(block), present[-1]
        edges = np.r_[np.concatenate(lost), np.full(int(was_present), row)].reshape(-1, 2).tolist()
        fewest = FEWEST_MEASUREMENTS * self._rows_per_measurement
        befores = [0, *(stop for _, stop in edges)]
        long = [(gap, *pair) for gap, pair in zip(befores, edges, strict=False) if pair[1] - pair[0] >= fewest]
        return long or [(0, 0, row)]

    def follow(self, gap: int, start: int, stop: int) -> int | None:
        """Locks on to the first loud piece and works outwards. If the timing slips, undoes that and gives the row."""
        count = max(round((stop - start) / (PIECE_MEASUREMENTS * self._rows_per_measurement)), 1)
        cuts = [start + (stop - start) * k // count for k in range(count + 1)]
        pieces = [Piece(a, b, _power(self._read(a, b))) for a, b in pairwise(cuts)]
        loudest, before = (
            max(piece.power for piece in pieces),
            [replace(run, points=run.points[:]) for run in self._runs],
        )
        at = next(k for k, piece in enumerate(pieces) if piece.power >= loudest / 2)
        if not loudest or not self._acquire(gap, pieces[at], stop):
            return None
        if slip := self._track(pieces[at::-1]) or self._track(pieces[at:]):
            self._runs = before
        return slip

    def _acquire(self, gap: int, piece: Piece, end: int) -> bool:
        device, rows, run = self._device, self._read(piece.start, piece.stop), self._runs[-1] if self._runs else None
        lock = None
        if run or not self._searches:
            guess = run.predicted(piece.start) if run else self._nominal.after(piece.start)
            lock = locks.polish(device, rows, locks.with_best_atom(device, rows, guess))
        is_unchanged = lock and run and lock.misfit < min(_STILL_LOCKED * run.points[-1][1].misfit, HOPELESS / 2)
        if self._searches and not is_unchanged:
            found, margin_db = locks.search(device, rows)
            if not lock or 10 * math.log10(lock.misfit / found.misfit) > SURE_MARGIN_DB:
                lock, run = found, Run(gap, margin_db)
        assert lock
        if lock.misfit > HOPELESS and (self._runs or not self._searches):
            return False
        if lock.misfit > HOPELESS:
            lock = replace(lock, spacing=self._nominal.spacing, doubt=math.inf)
        if run is None:
            run = Run(gap)
        elif run.points and abs(lock.position - run.predicted(piece.start).position) > self._least_slip(lock):
            run = Run(gap, run.margin_db)
        if not self._runs and isinstance(device, AnalogDevice) and lock.misfit < HOPELESS:
            longer = self._read(piece.start, min(piece.start + _REFINING_PIECES * len(rows), end))
            self._device, moved, gain_db = refined(device, longer, lock)
            lock, self._refined_db = (
                locks.polish(self._device, rows, moved) if gain_db else lock,
                self._refined_db + gain_db,
            )
        self._runs += [run] * (not run.points)
        run.points.append((piece, lock))
        return lock.misfit < HOPELESS

    def _least_slip(self, lock: Lock) -> float:
        """In chips, for a gap to count as longer or shorter than the capture says."""
        return max(_STRAIGHT * self._width, 5 * lock.doubt) if isinstance(self._device, AnalogDevice) else 0.5

    def _track(self, pieces: list[Piece]) -> int | None:
        """From the first piece, which is locked already. Gives the row of a slip, if there is one."""
        run, stride, done, good = self._runs[-1], 1, 1, 0
        while group := pieces[done : done + stride]:
            loudest = max(piece.power for piece in group)
            at = done + max(k for k, piece in enumerate(group) if piece.power >= loudest / 2)
            guess = run.predicted(pieces[at].start)
            lock = self._looked_at(pieces[at], guess)
            done, surprise = done + stride, abs(lock.position - guess.position) / self._width
            limit = min(max(_STILL_LOCKED * min(each.misfit for _, each in run.points), _LOST), HOPELESS)
            is_lost = lock.misfit > limit or (surprise > 0.5 and len(run.points) > 1)
            if (
                is_lost
                and loudest > _QUIET * pieces[0].power
                and (slip := self._slip(pieces[good : at + 2], at - good, limit))
            ):
                return slip
            if is_usable := lock.doubt < _SURPRISE * self._width:
                run.points.append((pieces[at], lock))
            good = good if is_lost else at
            stride = max(stride // 2, 1) if is_usable and surprise > _SURPRISE else min(2 * stride, _LONGEST_STRIDE)
        return None

    def _looked_at(self, piece: Piece, guess: Lock) -> Lock:
        device, rows = self._device, self._read(piece.start, piece.stop)
        if not isinstance(device, AnalogDevice):  # its ADC runs from the chip clock, so only a slip can move it
            return replace(guess, misfit=locks.misfit_of(device, rows, guess), doubt=math.inf)
        lock = locks.polish(device, rows, guess)
        if lock.misfit > _STILL_LOCKED * guess.misfit:  # the signal may have changed its kind
            lock = locks.polish(device, rows, locks.with_best_atom(device, rows, guess))
        return lock

    def _slip(self, pieces: list[Piece], bad: int, limit: float) -> int | None:
        """Between the first piece, where the lock held, and `pieces[bad]`. They may run backwards."""
        if not self._searches or self._false_alarms >= _MOST_FALSE_ALARMS:
            return None

        def rows_and_lock(start: int, stop: int) -> tuple[RmpiDevice, np.ndarray, Lock]:
            return self._device, self._read(start, stop), self._runs[-1].predicted(start)

        good = slips.last_that_fits(lambda k: locks.misfit_of(*rows_and_lock(*pieces[k][:2])) < limit, 0, bad)
        # The slip may lie anywhere in the first piece that fits worse, so the one beyond gives the contrast.
        near = sorted(pieces[good : good + 3])
        first, stop, length = near[0].start, near[-1].stop, near[0].stop - near[0].start
        row = first + slips.slip_within(*rows_and_lock(first, stop))
        beyond = (row, min(row + length, stop)) if pieces[0] < pieces[1] else (max(row - length, first), row)
        is_long = min(row - first, stop - row) >= FEWEST_MEASUREMENTS * self._rows_per_measurement
        if is_long and slips.has_slipped(*rows_and_lock(*beyond)):
            return row
        self._false_alarms += 1
        return None

    def result(self) -> RmpiDevice:
        """The signal's time runs on through a gap at the rate of the rows, and the chip phase takes up the rest."""
        device, runs = self._device, self._runs or [Run(0, 0.0, [(Piece(0, 1, 0.0), self._nominal)])]
        firsts, lasts = (
            [-1, *(run.start for run in runs[1:])],
            [*(run.start - 1 for run in runs[1:]), self._capture.rows],
        )
        phases, clock = [], np.zeros((0, 2))
        for run, first, last in zip(runs, firsts, lasts, strict=True):
            points = self._curve(run, first, last)
            if not len(clock):
                phase = round(points[0, 1]) if self._searches else self._phase
            else:
                spacing = self._nominal.spacing  # to the nearest chip, but time must not run backwards
                phase = math.floor(points[0, 1] - clock[-1, 1] - spacing + min(spacing, 1) / 2)
            phases.append((round(points[0, 1] - phase - self._nominal.spacing), phase % (device.cycle or 2**62)))
            clock = np.r_[clock, points - [0, phase]]
        found: dict[str, Any] = {"later_chip_phases": np.array(phases[1:]) if len(runs) > 1 else None}
        if self._searches:
            found |= {"chip_phase": phases[0][1], "chip_phase_margin_db": round(min(run.margin_db for run in runs), 1)}
        if isinstance(device, AnalogDevice):
            looks = sum(lock.doubt < math.inf for run in runs for _, lock in run.points)
            found |= {"adc_clock": clock.round(5), "adc_clock_looks": looks}
            found |= device.figures() | {"refined_db": round(self._refined_db, 1)} if self._refined_db else {}
        return self._original.with_keys(self._capture.label, **found)

    def _curve(self, run: Run, first: int, last: int) -> np.ndarray:
        """Pairs of a row and its position in the chip sequence: a line, unless the points stray from it."""
        points = sorted(run.points)
        middles = [(piece.start + piece.stop - 1) / 2 for piece, _ in points]
        seen = [lock.after(row + 1 - piece.start).position for row, (piece, lock) in zip(middles, points, strict=True)]
        position, spacing = _line(points, first + 1)
        strays = abs(np.array(seen) - position - (np.array(middles) - first) * spacing)
        if (strays <= np.maximum(_STRAIGHT * self._width, [4 * lock.doubt for _, lock in points])).all():
            return np.array([(first, position), (last, position + (last - first) * spacing)])
        ends = [
            lock.after(row + 1 - piece.start).position
            for row, (piece, lock) in ((first, points[0]), (last, points[-1]))
        ]
        rows = np.r_[first, middles, last]
        finer = np.interp(np.arange(_KNOTS * (len(rows) - 1) + 1) / _KNOTS, np.arange(len(rows)), rows)
        return np.c_[finer, CubicSpline(rows, [ends[0], *seen, ends[1]], bc_type="natural")(finer)]


def _line(points: list[tuple[Piece, Lock]], row: int) -> tuple[float, float]:
    """The position and spacing of a lock at this row, by weighted least squares."""
    piece, base = points[0]
    base = base.after(row - piece.start)
    if not 0 < base.doubt < math.inf:
        return base.position, base.spacing
    design, times = [[0, 1 / (USUAL_DRIFT * base.spacing)]], [0.0]
    for piece, lock in points:
        # Two points at these places tell as much of a line as the whole piece does.
        for inside in (piece.stop - piece.start) * (0.5 + np.array([-1, 1]) / 12**0.5):
            rows = piece.start + inside - row
            design.append([1 / lock.doubt, rows / lock.doubt])
            times.append((lock.after(inside).position - base.after(rows).position) / lock.doubt)
    scales = np.linalg.norm(design, axis=0)
    later, faster = np.linalg.lstsq(design / scales, times)[0] / scales
    return base.position + later, base.spacing + faster


def _power(rows: np.ndarray) -> float:
    return float(np.ma.masked_invalid(rows.astype(np.result_type(rows, float))).var(0).filled(0).sum())

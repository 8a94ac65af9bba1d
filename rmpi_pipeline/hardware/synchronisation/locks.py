"""The timing of one piece of a capture: searched for among all phases, or polished from a guess."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.clock import Clock
from rmpi_pipeline.hardware.rmpi import RmpiDevice, rows_of
from rmpi_pipeline.hardware.synchronisation.phases import likely_phases
from rmpi_pipeline.hardware.synchronisation.sketch import ATOM_MEASUREMENTS, Sketch, misfit
from rmpi_pipeline.operators.analog_sensing import AnalogSensing
from rmpi_pipeline.operators.block_sensing import table_sensing
from rmpi_pipeline.operators.sensing import Sensing

USUAL_DRIFT = 1e-4  # between two crystals
HOPELESS = 0.8  # a misfit above this shows no signal to take the timing from
SWEEPS = 6  # of the sketch, between corrections of the model
_LEAST_ROUNDS, _MOST_ROUNDS = 3, 10
_POLISHED = 3  # candidates
_SINGLE = np.dtype(np.float32)


@dataclass(frozen=True)
class Lock:
    """Row k of a piece is sampled at `position` + (k + 1) `spacing` in the chip sequence."""

    position: float
    spacing: float
    misfit: float = 1.0
    doubt: float = math.inf  # standard deviation of the time of the middle row, in chips
    atom: int = ATOM_MEASUREMENTS[0]  # which suits the signal

    def after(self, rows: float) -> "Lock":
        return replace(self, position=self.position + rows * self.spacing)


def measurement_spacing(device: RmpiDevice) -> float:
    """Chips per independent measurement of one channel, which is also about the width of a match."""
    return max(device.spacing, device.needed_spacing) if isinstance(device, AnalogDevice) else device.block_size


def nominal(device: RmpiDevice, position: float) -> Lock:
    return Lock(position, device.spacing if isinstance(device, AnalogDevice) else device.block_size)


def distance(device: RmpiDevice, position: float, other: float) -> float:
    """From the other position to the first, the short way round the chip sequence."""
    cycle = device.cycle
    return position - other if cycle is None else (position - other + cycle / 2) % cycle - cycle / 2


def timed(device: AnalogDevice, lock: Lock, origin: int) -> AnalogDevice:
    """For a piece as a capture of its own, whose first sample meets chip `origin`."""
    return replace(device, chip_phase=origin, clock=Clock.steady(lock.spacing, lock.position - origin))


def search(device: RmpiDevice, rows: np.ndarray) -> tuple[Lock, float]:
    """The best lock, and by how many decibels it fits better than any with another phase."""
    assert device.cycle
    apart = max(int(min(measurement_spacing(device), device.cycle / 2) / 4), 1)

    def sharpness(phase: int) -> float:
        sensing = sensing_of(device, rows, nominal(device, phase))
        return Sketch(sensing, ATOM_MEASUREMENTS[0]).sharpness(sensing)

    locks: list[Lock] = []
    phases = sorted(likely_phases(device, rows, apart), key=sharpness, reverse=True)
    for phase in phases:
        if len(locks) < _POLISHED and all(abs(distance(device, phase, each.position)) > 2 * apart for each in locks):
            locks.append(polish(device, rows, with_best_atom(device, rows, nominal(device, phase))))
    best = min(locks, key=lambda lock: lock.misfit)
    rivals = [each.misfit for each in locks if abs(distance(device, each.position, best.position)) >= apart]
    opposite = replace(best, position=best.position + device.cycle // 2)
    return best, 10 * math.log10(min(rivals or [misfit_of(device, rows, opposite)]) / best.misfit)


def with_best_atom(device: RmpiDevice, rows: np.ndarray, lock: Lock) -> Lock:
    sensing = sensing_of(device, rows, lock)
    return replace(lock, atom=min(ATOM_MEASUREMENTS, key=lambda atom: _misfit(sensing, atom)))


def polish(device: RmpiDevice, rows: np.ndarray, lock: Lock) -> Lock:
    return _polish_clock(device, rows, lock) if isinstance(device, AnalogDevice) else _polish_phase(device, rows, lock)


def misfit_of(device: RmpiDevice, rows: np.ndarray, lock: Lock) -> float:
    return _misfit(sensing_of(device, rows, lock), lock.atom)


def _misfit(sensing: Sensing, atom: int) -> float:
    return misfit(Sketch(sensing, atom).fit(sensing, _LEAST_ROUNDS * SWEEPS), sensing)


def sensing_of(device: RmpiDevice, rows: np.ndarray, lock: Lock) -> Sensing:
    if isinstance(device, AnalogDevice):
        return timed(device, lock, round(lock.position)).sensing(rows, 0, _SINGLE)
    moved = replace(device, chip_phase=round(lock.position), period_rows=None)
    return table_sensing(rows, 0, rows_of.__wrapped__(moved, _SINGLE))


def _polish_phase(device: RmpiDevice, rows: np.ndarray, lock: Lock) -> Lock:
    """An integrator is reset by the chip clock, so only whole chips are tried. The signal moves with them."""
    sensing = sensing_of(device, rows, lock)
    sketch, steps = Sketch(sensing, lock.atom), 1 << np.arange(max(device.block_size // 4, 1).bit_length())
    for round_ in range(1, 2 * _MOST_ROUNDS):
        errors = {0: misfit(sketch.fit(sensing, SWEEPS), sensing)}
        trials = {
            int(by): sensing_of(device, rows, replace(lock, position=lock.position + by)) for by in (*steps, *-steps)
        }
        errors |= {by: misfit(sketch.residual(trial, by), trial) for by, trial in trials.items()}
        shift = min(errors, key=errors.__getitem__)
        lock = replace(lock, position=lock.position + shift, misfit=errors[shift], doubt=0.0)
        if round_ >= _LEAST_ROUNDS and (not shift or lock.misfit > HOPELESS):
            break
        sketch.shift(shift)
        sensing = trials.get(shift, sensing)
    return lock


def timing_columns(device: AnalogDevice, signal: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The ADC's (rows, channels) for this signal, and their change per chip by which they are sampled later."""
    step, instants = 1e-3 * measurement_spacing(device), device.clock.instants(np.arange(rows))
    both = device.sampled_at(np.r_[instants - step, instants + step], 0, len(signal)).forward(signal)
    return (both[rows:] + both[:rows]) / 2, (both[rows:] - both[:rows]) / (2 * step)


def retimed(lock: Lock, rows: int, later: float, stretch: float) -> Lock:
    """With the middle row `later` chips later, and the last row `stretch` later than that."""
    return replace(lock, position=lock.position + later - stretch, spacing=lock.spacing + 2 * stretch / rows)


def _polish_clock(device: AnalogDevice, rows: np.ndarray, lock: Lock) -> Lock:
    """Gauss-Newton steps for the delay and the drift, in turn with sweeps of the sketch."""
    origin, sketch, width = round(lock.position), None, measurement_spacing(device)
    ramp, first_spacing = np.linspace(-1, 1, len(rows))[:, None], lock.spacing
    usual_stretch = USUAL_DRIFT * lock.spacing * len(rows) / 2
    for round_ in range(1, _MOST_ROUNDS + 1):
        model = timed(device, lock, origin)
        sensing: AnalogSensing = model.sensing(rows, 0, _SINGLE)
        sketch = sketch or Sketch(sensing, lock.atom)
        residual = sketch.fit(sensing, SWEEPS)
        lock = replace(lock, misfit=misfit(residual, sensing))
        if not sensing.scale or (round_ >= _LEAST_ROUNDS and lock.misfit > HOPELESS):
            return replace(lock, doubt=math.inf)
        slope = timing_columns(model, sketch.signal(sensing.samples), len(rows))[1]
        design = np.array([sensing.whitened(each).ravel() for each in (slope, slope * ramp)], float)
        variance = lock.misfit / sensing.planes
        prior = variance / np.array([width, usual_stretch]) ** 2
        inverse = np.linalg.inv(design @ design.T + np.diag(prior))
        pull = prior * [0, (first_spacing - lock.spacing) * len(rows) / 2]
        later, stretch = np.clip(inverse @ (design @ residual.ravel() + pull), -width / 4, width / 4)
        doubt = math.sqrt(variance * inverse[0, 0])
        lock = replace(retimed(lock, len(rows), later, stretch), doubt=doubt)
        if round_ >= _LEAST_ROUNDS and math.hypot(later, stretch / 2) < max(doubt, 3e-4 * width):
            break
    return lock

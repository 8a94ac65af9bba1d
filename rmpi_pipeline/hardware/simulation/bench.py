"""A device as it runs during one simulated capture: where its chips stand, and how its ADC is clocked."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.clock import Clock
from rmpi_pipeline.hardware.rmpi import RmpiDevice
from rmpi_pipeline.hardware.schema import Positive, Seed
from rmpi_pipeline.hardware.simulation.measurer import Measurer, with_crosstalk
from rmpi_pipeline.randomness import Purpose, RandomSequence

DROPOUT_ROWS = 4  # that mark a dropout, however long it was
_RUN_IN_DECAYS, _LONGEST_RUN_IN = 12, 1 << 20  # time constants of a pole, and samples
_DRAWS = 3  # the lane of the purpose PROBE that is used here


class BenchFaults(Struct, frozen=True, kw_only=True):
    seed: Seed = 0
    mid_stream: bool = False  # an analog board always is
    dropout_s: Positive | None = None  # for which the chips run on unrecorded, midway
    adc_rate: Positive | None = None
    clock_ppm: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0  # by which the ADC runs fast
    feedthrough: Annotated[float, Meta(ge=0, le=1e30)] = 0.0  # RMS of the mixers' offsets
    distortion: Annotated[float, Meta(ge=-1e30, le=1e30)] = 0.0


def as_it_runs(device: Device, faults: BenchFaults, blocks: int) -> Device:
    """A device that searches for its chip phase starts anywhere in the sequence, as the seed decides."""
    for names, kind, needed in (
        (("adc_rate", "clock_ppm", "feedthrough", "distortion"), AnalogDevice, "an analog board, with a lowpass"),
        (("mid_stream", "dropout_s"), RmpiDevice, "an rmpi device"),
    ):
        for name in (name for name in names if getattr(faults, name) and not isinstance(device, kind)):
            raise InputError(f"simulation: --{name.removesuffix('_s').replace('_', '-')} needs {needed}; leave it out")
    if not isinstance(device, RmpiDevice):
        return device
    keys: dict[str, Any] = {}
    start = RandomSequence(faults.seed, Purpose.PROBE, _DRAWS).uniform(0, 1)[0] * (device.cycle or 0) * device.searches
    if device.searches:
        keys["chip_phase"] = int(start)
    if faults.dropout_s:
        jump = round(min(faults.dropout_s * device.nyquist_rate, 2**50))
        keys["later_chip_phases"] = np.array([[blocks // 2 * device.block_size, device.chip_phase + int(start) + jump]])
    if isinstance(device, AnalogDevice):
        keys["adc_rate"] = faults.adc_rate or device.adc_rate
        delay = 0.9 * (start % 1 - 0.5) * device.searches  # under half a chip, so that the truth lines up
        clock = Clock.steady(device.nyquist_rate / keys["adc_rate"] / (1 + 1e-6 * faults.clock_ppm), delay)
        keys["adc_clock"] = np.c_[clock.rows, clock.times]
    return device.with_keys("simulation", **keys) if keys else device


def measuring(
    device: Device, faults: BenchFaults, read: Callable[[int, int], np.ndarray], crosstalk: float
) -> Callable[[int, int], np.ndarray]:
    """A function from each stretch of samples, in turn, to its noiseless rows."""
    if isinstance(device, AnalogDevice):
        from rmpi_pipeline.hardware.simulation.board import Board

        leaks = faults.feedthrough * RandomSequence(0, Purpose.PROBE, _DRAWS).normal(0, device.channels, False)
        board, analog = Board(device, read, leaks, faults.distortion), device
        return lambda start, stop: with_crosstalk(analog, board.rows(start, stop), crosstalk)
    earlier = 0
    if faults.mid_stream and isinstance(device, RmpiDevice):
        decay = 0 if device.decays is None else min(_RUN_IN_DECAYS / (1 + 1e-12 - device.decays.max()), _LONGEST_RUN_IN)
        earlier = device.context_rows + int(decay) // device.block_size
    measurer = Measurer(device, crosstalk, first_row=-earlier)
    if earlier:
        measurer.push(read(-earlier * device.block_size, 0))
    return lambda start, stop: measurer.push(read(start, stop))

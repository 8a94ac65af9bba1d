"""The keys of an RMPI's device file, and the reading of its tables and chips."""

from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.chips import ChipSource, ChipTable, RegisterChips, SeededChips, ShiftRegister
from rmpi_pipeline.hardware.clipping import LARGEST, SMALLEST
from rmpi_pipeline.hardware.schema import DeviceKeys, Positive, Seed, Table
from rmpi_pipeline.hardware.tables import MAX_TABLE_ENTRIES, frozen

MAX_CHANNELS = 256
MAX_CHIPS_PER_SAMPLE = 1 << 16
MAX_RESPONSE_TAPS = 1 << 16
MAX_REGISTER_LENGTH = 63
_LONGEST_TABULATED_REGISTER = 16

Decibels = Annotated[float, Meta(ge=-1e3, le=1e3)]
Tap = Annotated[int, Meta(ge=1, le=MAX_REGISTER_LENGTH)]


class RmpiKeys(DeviceKeys, frozen=True, kw_only=True):
    nyquist_rate: Positive
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
    chips_per_sample: Annotated[int, Meta(ge=1, le=MAX_CHIPS_PER_SAMPLE)]
    chips: Table = None
    lfsr_taps: list[Tap | list[Tap]] | None = None
    lfsr_state: Seed | list[Seed] | None = None
    period: Annotated[int, Meta(ge=1, le=MAX_TABLE_ENTRIES)] | None = None
    chip_phase: Annotated[int, Meta(ge=-(2**62), le=2**62)] | Literal["search"] = 0
    pole_hz: Table = None
    gain: Table = None
    offset: Table = None
    response: Table = None
    lowpass: Any = None
    highpass_hz: Table = None
    delay_s: Table = None
    chip_rise_s: Annotated[float, Meta(ge=0, le=1e30)] | None = None
    correction: Table = None
    adc_rate: Positive | None = None
    # What was found in one capture, as its store keeps it.
    later_chip_phases: Table = None  # pairs of a sample and the chip phase from there on
    chip_phase_margin_db: Decibels | None = None
    adc_clock: Table = None  # pairs of a row and its time in chips
    adc_clock_looks: Annotated[int, Meta(ge=0)] | None = None  # the pieces of the capture that it rests on
    refined_db: Decibels | None = None  # by which refining the filters lowered the held-back error


def check_range(gain: np.ndarray, offset: np.ndarray, response: np.ndarray | None, source: object) -> None:
    """Beyond it, the signal would not fit in single precision."""
    peak = np.ones(1) if response is None else abs(response).max(axis=1)
    with np.errstate(all="ignore"):
        scales = {"gain": abs(gain), "response": peak, "gain times response": abs(gain) * peak}
    for name, scale in scales.items():
        if not ((scale > SMALLEST) & (scale < LARGEST)).all():
            raise InputError(f"{source}: {name} is outside {SMALLEST:g} to {LARGEST:g} in size; check its exponent")
    if (abs(offset) >= LARGEST * np.minimum(1, abs(gain) * peak)).any():
        raise InputError(f"{source}: offset, or offset over gain, is {LARGEST:g} or more; check its exponent")


def later_phases(table: np.ndarray | None, label: str) -> np.ndarray:
    if table is None:
        return np.zeros((0, 2), np.int64)
    if table.ndim != 2 or table.shape[1] != 2 or (abs(table) > 2**53).any() or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"{label}: must list pairs of a sample and a chip phase, in the order of the samples")
    return frozen(table, np.int64)


def per_channel(value: np.ndarray | float, channels: int, label: str) -> np.ndarray:
    values = np.atleast_1d(np.squeeze(value))
    if values.shape not in ((1,), (channels,)):
        raise InputError(
            f"{label}: has shape {values.shape} for {channels} channels; give one number, or one per channel"
        )
    return frozen(np.broadcast_to(values, channels), np.float64)


def _channel_rows(table: np.ndarray, channels: int, label: str) -> np.ndarray:
    """One row a channel; a table with one column a channel is turned."""
    table = np.atleast_2d(table)
    if channels not in table.shape:
        raise InputError(f"{label}: has shape {table.shape} for {channels} channels; give one row per channel")
    return table if len(table) == channels else table.T


def channel_responses(table: np.ndarray, channels: int, label: str) -> np.ndarray:
    shared = table.ndim < 2 or 1 in table.shape
    table = np.broadcast_to(table.ravel(), (channels, table.size)) if shared else _channel_rows(table, channels, label)
    if table.shape[1] > MAX_RESPONSE_TAPS:
        raise InputError(f"{label}: has {table.shape[1]:,} taps; the limit is {MAX_RESPONSE_TAPS:,}")
    if not table.any(axis=1).all():
        raise InputError(f"{label}: is all zero for a channel; leave that channel out of the device and capture")
    return frozen(table, np.float64)


def chip_source(keys: RmpiKeys, source: object) -> ChipSource:
    if sum(value is not None for value in (keys.chips, keys.seed, keys.lfsr_taps)) != 1:
        raise InputError(f"{source}: the chips must be given in one way; give exactly one of chips, seed and lfsr_taps")
    if keys.lfsr_state is not None and keys.lfsr_taps is None:
        raise InputError(f"{source}: lfsr_state has no meaning without lfsr_taps; remove it")
    if keys.chips is not None:
        return _listed_chips(keys, f"{source}: chips")
    period = keys.period
    generator: ChipSource
    if keys.seed is not None:
        generator = SeededChips(keys.seed, keys.channels)
    else:
        generator = RegisterChips(_registers(keys, source))
        degree = max(max(register.taps) for register in generator.registers)
        if period is None and degree <= _LONGEST_TABULATED_REGISTER:
            period = 2**degree - 1 if all(each.repeats_after(2**degree - 1) for each in generator.registers) else None
    if period is None:
        return generator
    if period * keys.channels > MAX_TABLE_ENTRIES:
        raise InputError(f"{source}: channels x period is over the limit of {MAX_TABLE_ENTRIES:,}; leave period out")
    return ChipTable(frozen(generator.between(0, period), np.int8))


def _listed_chips(keys: RmpiKeys, label: str) -> ChipTable:
    table = _channel_rows(keys.chips, keys.channels, label)
    wrong = (table != 1) & (table != -1)
    if wrong.any():
        raise InputError(f"{label}: holds {table[wrong][0]:g}; every chip must be +1 or -1 (for bits, use 1 - 2 * bit)")
    if keys.period not in (None, table.shape[1]):
        raise InputError(
            f"{label}: has {table.shape[1]} chips per channel but period is {keys.period}; leave period out"
        )
    return ChipTable(frozen(table, np.int8))


def _registers(keys: RmpiKeys, source: object) -> tuple[ShiftRegister, ...]:
    taps: Any = keys.lfsr_taps
    if all(isinstance(tap, int) for tap in taps):
        taps = [taps] * keys.channels
    if len(taps) != keys.channels or not all(isinstance(each, list) and len(each) > 1 for each in taps):
        raise InputError(f"{source}: lfsr_taps must be a list such as [7, 6], or one such list per channel")
    if any(len(set(each)) < len(each) for each in taps):
        raise InputError(f"{source}: lfsr_taps repeats a tap; give each once")
    states: Any = [2 ** max(each) - 1 for each in taps] if keys.lfsr_state is None else keys.lfsr_state
    if isinstance(states, int):
        states = [states] * keys.channels
    if len(states) != keys.channels:
        raise InputError(f"{source}: lfsr_state has {len(states)} numbers for {keys.channels} channels; give one each")
    registers = tuple(ShiftRegister(tuple(sorted(each)), state) for each, state in zip(taps, states, strict=True))
    for register in registers:
        if not 0 < register.state < 2 ** max(register.taps):
            raise InputError(f"{source}: lfsr_state {register.state} must be from 1 to {2 ** max(register.taps) - 1}")
    if len(set(registers)) < len(registers):
        raise InputError(f"{source}: two channels have the same register; give each its own lfsr_state or lfsr_taps")
    return registers

"""The random-modulation pre-integrator. With one channel it is a random demodulator."""

import bisect
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from msgspec import Meta

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.base import MAX_ROW_ENTRIES, Device
from rmpi_pipeline.hardware.chips import ChipSource, ChipTable, RegisterChips, SeededChips, ShiftRegister
from rmpi_pipeline.hardware.clipping import LARGEST, SMALLEST
from rmpi_pipeline.hardware.schema import DeviceKeys, FileDevice, Positive, Seed, Table
from rmpi_pipeline.hardware.tables import MAX_TABLE_ENTRIES, frozen
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.block_sensing import table_sensing
from rmpi_pipeline.operators.rmpi import Rmpi, RmpiRows, block_response
from rmpi_pipeline.operators.sensing import Sensing
from rmpi_pipeline.tomlfile import convert

MAX_CHANNELS = 256
MAX_CHIPS_PER_SAMPLE = 1 << 16
MAX_RESPONSE_TAPS = 1 << 16
MAX_REGISTER_LENGTH = 63
_LONGEST_TABULATED_REGISTER = 16
LONGEST_SEARCHED_PERIOD = 1 << 20
SURE_MARGIN_DB = 1.5  # by which the best chip phase must fit better than any other
ANALOG_KEYS = ("lowpass", "highpass_hz")  # either makes a device analog
_ONLY_ANALOG_KEYS = ("delay_s", "chip_rise_s", "correction", "adc_rate", "adc_clock", "adc_clock_looks", "refined_db")
_TABLES = ("chips", "pole_hz", "gain", "offset", "response", "highpass_hz", "delay_s", "correction")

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
    chip_phase_margin_db: float | None = None
    adc_clock: Table = None  # pairs of a row and its time in chips
    adc_clock_looks: Annotated[int, Meta(ge=0)] | None = None  # the pieces of the capture that it rests on
    refined_db: float | None = None  # by which refining the filters lowered the held-back error


@dataclass(frozen=True, eq=False, kw_only=True)
class RmpiDevice(FileDevice):
    """y[k, c] = offset[c] + gain[c] * sum over j >= 0 of h[c, j] * chips[c, t - j] * x[t - j], t = (k + 1) N - 1.

    h is N ones, or exp(-2 pi pole_hz j / nyquist_rate) without end, or the table `response`.
    """

    kind, keys, is_parallel = "rmpi", RmpiKeys, True
    tables: ClassVar = {name: {} for name in (*_TABLES, "later_chip_phases", "adc_clock")}

    period_rows: int | None
    context_rows: int  # a never-reset pole needs one, since the row before holds all of the past
    channels: int
    chip_phase: int  # 0 while it is still to be searched for
    later_chip_phases: np.ndarray  # int64 (changes, 2)
    gain: np.ndarray  # float64 (channels,)
    offset: np.ndarray  # float64 (channels,)
    pole_hz: np.ndarray | None  # float64 (channels,)
    response: np.ndarray | None = field(repr=False)  # float64 (channels, taps)
    _chips: ChipSource = field(repr=False)

    @property
    def chips_per_sample(self) -> int:
        return self.block_size

    @property
    def period(self) -> int | None:
        """None if the chips never repeat, or only as rarely as those of a long shift register."""
        return self._chips.table.shape[1] if isinstance(self._chips, ChipTable) else None

    @property
    def earliest_block(self) -> int:  # type: ignore[override]
        return 0 if self.response is None else -self.context_rows

    def chips_between(self, start: int, stop: int) -> np.ndarray:
        """int8 (channels, stop - start): the chips that meet these Nyquist samples. `start` may be negative."""
        samples, phases = self.later_chip_phases.T.tolist()
        first, last = bisect.bisect_right(samples, start), bisect.bisect_left(samples, stop)
        edges, phases = [int(start), *samples[first:last], int(stop)], [self.chip_phase, *phases][first:]
        parts = [self._chips.between(a + by, b + by) for (a, b), by in zip(pairwise(edges), phases, strict=False)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    @property
    def searches(self) -> bool:
        """Whether the chip phase is found anew for each capture."""
        return self._fields["chip_phase"] == "search"

    @property
    def cycle(self) -> int | None:
        """After how many chips all channels repeat, even if that is too many to tabulate."""
        return self._chips.cycle() if isinstance(self._chips, RegisterChips) else self.period

    def with_keys(self, source: object = "device", **changes: Any) -> Self:
        """The device of its file with these keys changed, or left out for None. Tables must be arrays."""
        keys = {key: value for key, value in (self.fields() | changes).items() if value is not None}
        return self.build(convert(keys, RmpiKeys, source), source)

    def synchronised(self, capture: Capture | None) -> Device:
        if not self.searches:
            return self
        if capture is None:
            raise InputError(
                'device: chip_phase = "search" needs a finished capture; save one with rmpi record, or give the phase'
            )
        from rmpi_pipeline.hardware.synchronisation.survey import synchronised

        return synchronised(self, capture)

    @property
    def findings(self) -> Mapping[str, str]:
        if (margin := self._fields.get("chip_phase_margin_db")) is None:
            return {}
        later = self.later_chip_phases[:, 1].tolist()
        changes = f", then after gaps {', '.join(map(str, later[:4]))}{', ...' * (len(later) > 4)}" * bool(later)
        return {"chip phase": f"{self.chip_phase}{changes} (fits {margin:.1f} dB better than any other)"}

    def caveats(self) -> list[str]:
        margin = self._fields.get("chip_phase_margin_db", math.inf)
        doubt = (
            f"two chip phases fit alike, within {margin:.1f} dB, so the one chosen may be wrong; check the chips and "
            "the rates, or capture a longer or sparser signal"
        )
        return super().caveats() + [doubt] * (margin < SURE_MARGIN_DB)

    @classmethod
    def build(cls, keys: RmpiKeys, source: object) -> Self:
        if all(getattr(keys, name) is None for name in ANALOG_KEYS):
            for name in (name for name in _ONLY_ANALOG_KEYS if getattr(keys, name) is not None):
                raise InputError(f"{source}: {name} is only for an analog board; add lowpass or highpass_hz")
        if keys.pole_hz is not None and keys.response is not None:
            raise InputError(f"{source}: pole_hz and response both describe the integrator; keep one")
        gain = per_channel(1.0 if keys.gain is None else keys.gain, keys.channels, f"{source}: gain")
        offset = per_channel(0.0 if keys.offset is None else keys.offset, keys.channels, f"{source}: offset")
        if not gain.all():
            raise InputError(
                f"{source}: a gain of 0 measures nothing; leave that channel out of the device and capture"
            )
        pole_hz = None if keys.pole_hz is None else per_channel(keys.pole_hz, keys.channels, f"{source}: pole_hz")
        if pole_hz is not None and pole_hz.min() <= 0:
            raise InputError(f"{source}: pole_hz must be above 0; leave it out for an integrator that is reset")
        response = (
            None if keys.response is None else channel_responses(keys.response, keys.channels, f"{source}: response")
        )
        _check_range(gain, offset, response, source)
        chips = _chip_source(keys, source)
        table = chips.table if isinstance(chips, ChipTable) else None
        later = _later_phases(keys.later_chip_phases, f"{source}: later_chip_phases")
        device = cls(
            nyquist_rate=keys.nyquist_rate,
            block_size=keys.chips_per_sample,
            full_scale=keys.full_scale,
            width=keys.channels,
            period_rows=None
            if table is None or len(later)
            else table.shape[1] // math.gcd(table.shape[1], keys.chips_per_sample),
            context_rows=int(pole_hz is not None)
            if response is None
            else (response.shape[1] - 1) // keys.chips_per_sample,
            channels=keys.channels,
            chip_phase=0 if keys.chip_phase == "search" else keys.chip_phase,
            later_chip_phases=later,
            gain=gain,
            offset=offset,
            pole_hz=pole_hz,
            response=response,
            _chips=chips,
            _fields=keys.given(chips=table, gain=gain, offset=offset, pole_hz=pole_hz, response=response),
        )
        if device.searches and (device.cycle or math.inf) > LONGEST_SEARCHED_PERIOD:
            raise InputError(
                f'{source}: chip_phase = "search" needs chips that repeat within {LONGEST_SEARCHED_PERIOD:,}; '
                "give their period, or the phase itself"
            )
        return device

    @property
    def decays(self) -> np.ndarray | None:
        """What a leaky integrator keeps of its charge over one chip."""
        return None if self.pole_hz is None else np.exp(-2 * np.pi * self.pole_hz / self.nyquist_rate)

    def frequency_response(self, hz: np.ndarray) -> np.ndarray:
        """Complex (channels, frequencies): from the mixer's output to the ADC's input."""
        turns = np.exp(-2j * np.pi * hz / self.nyquist_rate)
        feedback, taps = block_response(self.block_size, self.decays, self.response)
        sums = np.polynomial.polynomial.polyval(turns, taps.T)
        return self.gain[:, None] * sums / (1 - feedback[:, None] * turns**self.block_size)

    def operator(self, rows: int, first_row: int = 0) -> Operator:
        chips = self.chips_between(first_row * self.block_size, (first_row + rows) * self.block_size)
        return Rmpi(chips, self.block_size, gain=self.gain, decay=self.decays, response=self.response)

    def sensing(self, measurements: np.ndarray, first_row: int, dtype: np.dtype) -> Sensing:
        for row in self.later_chip_phases[:, 0] // self.block_size - first_row:
            if -self.context_rows < row < len(measurements):  # these rows remember chips that went by unrecorded
                measurements = measurements.copy()
                measurements[max(row, 0) : row + self.context_rows] = np.nan
        return table_sensing(measurements, first_row, rows_of(self, dtype))

    def require_fit(self, rows: int, is_complex: bool) -> None:
        taps = self.block_size if self.response is None else self.response.shape[1]
        band = 0 if self.response is None else rows * self.width**2 * (taps // self.block_size)
        if max(min(rows, self.period_rows or rows) * self.width * taps, band) > MAX_ROW_ENTRIES:
            raise InputError(
                f"device: {self.width} channels of {taps:,} taps need more than {MAX_ROW_ENTRIES:,} table "
                "entries for one window; shorten the response, or describe its tail by pole_hz"
            )

    def _model(self) -> tuple[Any, ...]:
        chips = self.chips_between(0, self.period or 4096)
        later = [self.later_chip_phases] if len(self.later_chip_phases) else ["search"] * self.searches
        return (self.period, chips, self.gain, self.offset, self.pole_hz, self.response, *later)


@functools.lru_cache(maxsize=4)
def rows_of(device: RmpiDevice, dtype: np.dtype) -> RmpiRows:
    analog = device.gain, device.offset, device.decays, device.response
    return RmpiRows(device.chips_between, device.block_size, device.period_rows, *analog, dtype)


def _check_range(gain: np.ndarray, offset: np.ndarray, response: np.ndarray | None, source: object) -> None:
    """Beyond it, the signal would not fit in single precision."""
    peak = np.ones(1) if response is None else abs(response).max(axis=1)
    with np.errstate(all="ignore"):
        scales = {"gain": abs(gain), "response": peak, "gain times response": abs(gain) * peak}
    for name, scale in scales.items():
        if not ((scale > SMALLEST) & (scale < LARGEST)).all():
            raise InputError(f"{source}: {name} is outside {SMALLEST:g} to {LARGEST:g} in size; check its exponent")
    if (abs(offset) >= LARGEST * np.minimum(1, abs(gain) * peak)).any():
        raise InputError(f"{source}: offset, or offset over gain, is {LARGEST:g} or more; check its exponent")


def _later_phases(table: np.ndarray | None, label: str) -> np.ndarray:
    if table is None:
        return np.zeros((0, 2), np.int64)
    if table.ndim != 2 or table.shape[1] != 2 or (abs(table) > 2**53).any() or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"{label}: must list pairs of a sample and a chip phase, in the order of the samples")
    return frozen(table, np.int64)


def per_channel(value: np.ndarray | float, channels: int, label: str) -> np.ndarray:
    values = np.atleast_1d(np.squeeze(value))
    if values.shape not in ((1,), (channels,)):
        raise InputError(f"{label}: has shape {values.shape} for {channels} channels; give one number or one a channel")
    return frozen(np.broadcast_to(values, channels), np.float64)


def _channel_rows(table: np.ndarray, channels: int, label: str) -> np.ndarray:
    """One row a channel; a table with one column a channel is turned."""
    table = np.atleast_2d(table)
    if channels not in table.shape:
        raise InputError(f"{label}: has shape {table.shape} for {channels} channels; give one row a channel")
    return table if len(table) == channels else table.T


def channel_responses(table: np.ndarray, channels: int, label: str) -> np.ndarray:
    shared = table.ndim < 2 or 1 in table.shape
    table = np.broadcast_to(table.ravel(), (channels, table.size)) if shared else _channel_rows(table, channels, label)
    if table.shape[1] > MAX_RESPONSE_TAPS:
        raise InputError(f"{label}: has {table.shape[1]:,} taps; the limit is {MAX_RESPONSE_TAPS:,}")
    if not table.any(axis=1).all():
        raise InputError(f"{label}: is all zero for a channel; leave that channel out of the device and capture")
    return frozen(table, np.float64)


def _chip_source(keys: RmpiKeys, source: object) -> ChipSource:
    if sum(value is not None for value in (keys.chips, keys.seed, keys.lfsr_taps)) != 1:
        raise InputError(f"{source}: the chips need one source; give exactly one of chips, seed and lfsr_taps")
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
        raise InputError(f"{label}: has {table.shape[1]} chips a channel but period is {keys.period}; leave period out")
    return ChipTable(frozen(table, np.int8))


def _registers(keys: RmpiKeys, source: object) -> tuple[ShiftRegister, ...]:
    taps: Any = keys.lfsr_taps
    if all(isinstance(tap, int) for tap in taps):
        taps = [taps] * keys.channels
    if len(taps) != keys.channels or not all(isinstance(each, list) and len(each) > 1 for each in taps):
        raise InputError(f"{source}: lfsr_taps must be a list such as [7, 6], or one such list a channel")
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

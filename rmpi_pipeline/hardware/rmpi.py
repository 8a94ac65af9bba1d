"""The random-modulation pre-integrator. With one channel it is a random demodulator."""

import bisect
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.base import MAX_ROW_ENTRIES, Device
from rmpi_pipeline.hardware.chips import ChipSource, ChipTable, RegisterChips
from rmpi_pipeline.hardware.rmpi_keys import (
    RmpiKeys,
    channel_responses,
    check_range,
    chip_source,
    later_phases,
    per_channel,
)
from rmpi_pipeline.hardware.schema import FileDevice
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.block_rows import BlockRows
from rmpi_pipeline.operators.block_sensing import BandedSensing, table_sensing
from rmpi_pipeline.operators.recursive_rows import recursive_rows
from rmpi_pipeline.operators.rmpi import Rmpi, RmpiRows, block_response
from rmpi_pipeline.operators.sensing import Sensing
from rmpi_pipeline.tomlfile import convert

LONGEST_SEARCHED_PERIOD = 1 << 20
SHORT_CAPTURE_ROWS = 2000
SURE_MARGIN_DB = 1.5  # by which the best chip phase must fit better than any other
ANALOG_KEYS = ("lowpass", "highpass_hz")  # either makes a device analog
_ONLY_ANALOG_KEYS = ("delay_s", "chip_rise_s", "correction", "adc_rate", "adc_clock", "adc_clock_looks", "refined_db")
_TABLES = ("chips", "pole_hz", "gain", "offset", "response", "highpass_hz", "delay_s", "correction")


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
        check_range(gain, offset, response, source)
        chips = chip_source(keys, source)
        table = chips.table if isinstance(chips, ChipTable) else None
        later = later_phases(keys.later_chip_phases, f"{source}: later_chip_phases")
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
        # A recursion cannot use a capture's first few rows, which a short one would miss.
        is_short = first_row < 0 and len(measurements) < SHORT_CAPTURE_ROWS
        model = rows_of(self, dtype) if is_short else self._model_for(measurements[max(-first_row, 0) :], dtype)
        return table_sensing(measurements, first_row, model)

    def sensing_from_rest(self, measurements: np.ndarray, dtype: np.dtype) -> Sensing | None:
        model = self._model_for(measurements, dtype)
        has_use = model.memory and not model.has_feedback and not len(self.later_chip_phases)
        return BandedSensing(measurements, 0, model, from_rest=True) if has_use else None

    def _model_for(self, measurements: np.ndarray, dtype: np.dtype) -> BlockRows:
        """A recursion would spread each lost measurement over several rows."""
        plain = rows_of(self, dtype)
        return (plain.memory and np.isfinite(measurements).all() and recursive_rows(plain)) or plain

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

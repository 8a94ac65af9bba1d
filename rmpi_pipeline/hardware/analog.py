"""An RMPI as it stands on a bench: analog filters behind the mixers, and an ADC on its own clock."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.hardware.base import MAX_ROW_ENTRIES, Device
from rmpi_pipeline.hardware.clock import Clock
from rmpi_pipeline.hardware.lowpass import Lowpass, lowpass_field, read_lowpasses
from rmpi_pipeline.hardware.rmpi import RmpiDevice
from rmpi_pipeline.hardware.rmpi_keys import RmpiKeys, channel_responses, per_channel
from rmpi_pipeline.hardware.tables import frozen
from rmpi_pipeline.operators.base import Operator

if TYPE_CHECKING:  # these need SciPy, which no other device does
    from rmpi_pipeline.operators.analog import Filter
    from rmpi_pipeline.operators.analog_rows import AnalogRows
    from rmpi_pipeline.operators.analog_sensing import AnalogSensing

MOST_NOISE_GAIN = 2.0  # that undoing the low-pass may have; the band beyond is not worth measuring
_SPACINGS = 1 / 1024, 1 << 16  # the fewest and most chips per ADC sample
_MOST_DELAY = 16  # ADC samples


@dataclass(frozen=True, eq=False, kw_only=True)
class AnalogDevice(RmpiDevice):
    """y[k, c] = offset[c] + gain[c] * (h[c] * (chips[c] v))(t[k] - delay_s[c]), for an input voltage v.

    h is whichever are given of the low-pass, the pole, the response, the correction and the high-pass, in series.
    With none of the first three it integrates over `chips_per_sample`. The instants t are those of `clock`.
    """

    takes_any_rate, earliest_block = True, 0

    lowpass: tuple[Lowpass, ...] | None
    highpass_hz: np.ndarray | None  # float64 (channels,)
    delay_s: np.ndarray  # float64 (channels,)
    chip_rise_s: float
    correction: np.ndarray | None  # float64 (channels, taps), `correction_step` chips apart
    adc_rate: float
    clock: Clock

    @classmethod
    def build(cls, keys: RmpiKeys, source: object) -> Self:
        base, channels, rate = RmpiDevice.build(keys, source), keys.channels, keys.nyquist_rate
        lowpass = None if keys.lowpass is None else read_lowpasses(keys.lowpass, channels, rate, f"{source}: lowpass")
        highpass = (
            None if keys.highpass_hz is None else per_channel(keys.highpass_hz, channels, f"{source}: highpass_hz")
        )
        delay = per_channel(0.0 if keys.delay_s is None else keys.delay_s, channels, f"{source}: delay_s")
        correction = keys.correction
        if correction is not None:
            correction = channel_responses(correction, channels, f"{source}: correction")
            if not ((peaks := abs(correction).max(1)) > 1e-6).all() or peaks.max() > 1e6:
                raise InputError(f"{source}: a correction's largest tap should be near 1; put the scale in gain")
            correction = np.pad(
                correction, ((0, 0), (0, int(correction.shape[1] == 1)))
            )  # one column would read as one row
        adc_rate = keys.adc_rate or base.row_rate
        checked = {"highpass_hz": highpass, "delay_s": delay, "correction": correction}
        checked["lowpass"] = lowpass and lowpass_field(lowpass)
        device = cls(
            **{each.name: getattr(base, each.name) for each in fields(base)},
            lowpass=lowpass,
            highpass_hz=highpass,
            delay_s=delay,
            chip_rise_s=keys.chip_rise_s or 0.0,
            correction=correction,
            adc_rate=adc_rate,
            clock=Clock.steady(rate / adc_rate) if keys.adc_clock is None else _clock(keys.adc_clock, source),
        )
        device._check(source)
        given = {key: checked.get(key, value) for key, value in base.fields().items()}
        return replace(device, context_rows=-(-device.rows_at(device.spacing).extent // base.block_size), _fields=given)

    def _check(self, source: object) -> None:
        rate, corners = self.nyquist_rate, self.corner_hz
        if not all(_SPACINGS[0] <= each <= _SPACINGS[1] for each in (self.spacing, self.clock.spacing)):
            raise InputError(
                f"{source}: an ADC at {self.adc_rate:g} Hz does not suit chips at {rate:g} Hz; check both rates"
            )
        if self.highpass_hz is not None:
            ceiling = rate / self.block_size / 2 if corners is None else corners
            if not ((self.highpass_hz >= 1e-12 * rate) & (self.highpass_hz < ceiling / 2)).all():
                raise InputError(
                    f"{source}: highpass_hz must lie above 0 and below half of the band that is sampled, "
                    f"{np.min(ceiling) / 2:g} Hz; leave it out for DC coupling"
                )
        if self.pole_hz is not None and self.pole_hz.max() >= rate / 2:
            raise InputError(f"{source}: pole_hz lies beyond the band; give under {rate / 2:g} Hz, or leave it out")
        if abs(self.delay_s).max() * rate > _MOST_DELAY * self.block_size:
            raise InputError(f"{source}: delay_s is over {_MOST_DELAY} ADC samples; give it in seconds")
        if self.chip_rise_s * rate > 1:
            raise InputError(f"{source}: chip_rise_s is longer than a chip; give at most {1 / rate:g}, in seconds")

    @property
    def corner_hz(self) -> np.ndarray | None:
        return None if self.lowpass is None else np.array([each.corner_hz for each in self.lowpass])

    @property
    def row_rate(self) -> float:
        return self.adc_rate

    @property
    def spacing(self) -> float:
        """Chips per ADC sample, if both clocks were right."""
        return self.nyquist_rate / self.adc_rate

    @property
    def correction_step(self) -> int:
        """Half of an ADC sample, so that a correction can also shape the band that aliases."""
        return max(self.block_size // 2, 1)

    @property
    def rise(self) -> float:
        return self.chip_rise_s * self.nyquist_rate

    def zeros_poles_gain(self, channel: int) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
        """The channel's rational filter, in radians per chip, and the taps at the chip rate that are in series."""
        per_hz = 2 * np.pi / self.nyquist_rate
        zeros, poles, gain = np.zeros(0), np.zeros(0), 1.0
        taps = np.ones(1) if self.response is None else self.response[channel]
        if self.lowpass is not None:
            zeros, poles, gain = self.lowpass[channel].zeros_poles_gain(self.nyquist_rate)
        if self.pole_hz is not None:
            poles = np.r_[poles, -per_hz * self.pole_hz[channel]]
        if self.highpass_hz is not None:
            if len(poles):
                zeros = np.r_[zeros, 0]
            else:  # the zero cancels the pole of an integrator, over one chip of a response or over a whole block
                taps = np.convolve(taps, np.r_[1, np.zeros((self.response is None) * (self.block_size - 1)), -1])
            poles = np.r_[poles, -per_hz * self.highpass_hz[channel]]
        if self.correction is not None:
            spaced = np.kron(self.correction[channel], np.eye(1, self.correction_step)[0])
            taps = np.convolve(taps, spaced[: len(spaced) + 1 - self.correction_step])
        # Partial fractions need distinct poles, and no part is made to a millionth.
        return zeros, poles * (1 + 1e-6 * np.arange(len(poles)) * (poles.imag == 0)), gain, taps

    @functools.cached_property
    def filters(self) -> list["Filter"]:
        from rmpi_pipeline.operators.analog import Filter

        delays = self.delay_s * self.nyquist_rate
        return [Filter.of(*self.zeros_poles_gain(channel), delays[channel]) for channel in range(self.channels)]

    @functools.cached_property
    def needed_spacing(self) -> float:
        """Chips per measurement, for a rate that just covers the useful band of the widest filter."""
        if self.lowpass is None:
            return self.block_size
        widest = max(self.lowpass, key=lambda each: each.corner_hz)
        zeros, poles, gain = widest.zeros_poles_gain(widest.corner_hz)
        frequencies = np.arange(1, 1024)[:, None] / 256
        passed = abs(gain * np.prod(2j * np.pi * frequencies - zeros, 1) / np.prod(2j * np.pi * frequencies - poles, 1))
        noise_gains = np.cumsum(np.maximum(passed, 1e-9) ** -2) / np.arange(1, len(passed) + 1)
        band = max(frequencies[noise_gains <= MOST_NOISE_GAIN].max(initial=0), 1) * widest.corner_hz
        return max(self.nyquist_rate / (2 * band), self.channels)

    def frequency_response(self, hz: np.ndarray) -> np.ndarray:
        return self.gain[:, None] * [each.response(hz / self.nyquist_rate) for each in self.filters]

    def rows_at(self, spacing: float) -> "AnalogRows":
        from rmpi_pipeline.operators.analog_rows import AnalogRows

        return AnalogRows(self.filters, spacing, self.needed_spacing * spacing / self.spacing, self.rise)

    def row_at(self, block: int) -> int:
        return self.clock.row_at(block * self.block_size)

    def blocks_in(self, rows: int) -> int:
        block = max(math.floor(self.clock.instants(rows - 1.5) / self.block_size), 0)
        while self.row_at(block) < rows or self.row_at(block + 1) <= rows:
            block += 1
        return block if rows else 0

    def operator(self, rows: int, first_row: int = 0) -> Operator:
        """Its output has the capture rows that fall within these blocks."""
        start, stop = first_row * self.block_size, (first_row + rows) * self.block_size
        captured = np.arange(self.row_at(first_row), self.row_at(first_row + rows))
        return self.sampled_at(self.clock.instants(captured), start, stop)

    def sampled_at(self, instants: np.ndarray, start: int, stop: int) -> Operator:
        """From samples `start` to `stop` to the filters' outputs at any instants."""
        from rmpi_pipeline.operators.analog import AnalogRmpi

        return AnalogRmpi(self.chips_between(start, stop), instants - start, self.filters, self.gain, self.rise)

    def sensing(self, measurements: np.ndarray, first_row: int, dtype: np.dtype) -> "AnalogSensing":
        from rmpi_pipeline.operators.analog_sensing import AnalogSensing

        first, start = self.row_at(first_row), first_row * self.block_size
        instants = self.clock.instants(first + np.arange(len(measurements))) - start
        chips = self.chips_between(start, self.blocks_in(first + len(measurements)) * self.block_size)
        model = self.rows_at(float(np.median(np.diff(instants))) if len(instants) > 1 else self.spacing)
        return AnalogSensing(measurements - self.offset, instants, chips, model, self.gain, self.block_size, dtype)

    def synchronised(self, capture: Capture | None) -> Device:
        if "adc_clock" in self._fields or capture is None:
            return super().synchronised(None)
        from rmpi_pipeline.hardware.synchronisation.survey import synchronised

        return synchronised(self.sampling_as(capture), capture)

    @property
    def findings(self) -> Mapping[str, str]:
        found = dict(super().findings)
        if (looks := self._fields.get("adc_clock_looks")) == 0:
            found["ADC clock"] = f"not found in this signal, so taken to be {self.adc_rate:.7g} Hz"
        elif looks:
            ppm = 1e6 * (self.spacing / self.clock.spacing - 1)
            found["ADC clock"] = f"{round(ppm, 1) + 0.0:+.1f} ppm from {self.adc_rate:.7g} Hz, by the chip clock"
        if gain_db := self._fields.get("refined_db"):
            found["filters"] = f"refined from this capture, which lowered the held-back error by {gain_db:.1f} dB"
        return found

    def sampling_as(self, capture: Capture) -> Self:
        """With the rate that the capture states, if it does."""
        return self.with_keys(capture.label, adc_rate=float(capture.sample_rate or self.adc_rate))

    def adjusted(self, corner: Any = 1.0, gain: Any = 1.0, delay: Any = 0.0) -> Self:
        """A trial model, with corners and gains times these factors and a further delay in chips. See `figures`."""
        factors = np.broadcast_to(corner, self.channels)
        lowpass = self.lowpass and tuple(each.scaled(by) for each, by in zip(self.lowpass, factors, strict=True))
        pole_hz = self.pole_hz if lowpass or self.pole_hz is None else self.pole_hz * factors
        delay_s = self.delay_s + delay / self.nyquist_rate
        return replace(self, lowpass=lowpass, pole_hz=pole_hz, gain=self.gain * gain, delay_s=delay_s)

    def figures(self) -> dict[str, Any]:
        """The keys that `adjusted` changes."""
        lowpass = self.lowpass and lowpass_field(self.lowpass)
        return {"lowpass": lowpass, "pole_hz": self.pole_hz, "gain": self.gain, "delay_s": self.delay_s}

    def require_fit(self, rows: int, is_complex: bool) -> None:
        model = self.rows_at(self.spacing)
        measurements = rows * self.block_size / model.spacing * self.width
        if measurements * model.extent * max(1, self.width / model.spacing) > MAX_ROW_ENTRIES:
            raise InputError(
                f"device: {self.width} channels of {model.extent:,} taps need more than {MAX_ROW_ENTRIES:,} table "
                "entries for one window; pass --latency for shorter windows, or lower the filter's order"
            )

    def _model(self) -> tuple[Any, ...]:
        filters = self.lowpass, self.highpass_hz, self.delay_s, self.chip_rise_s, self.correction
        return (*super()._model(), *filters, self.clock.rows, self.clock.times)


def _clock(table: np.ndarray, source: object) -> Clock:
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or not (np.diff(table, axis=0) > 0).all():
        raise InputError(f"{source}: adc_clock must list two or more rising pairs of a row and a time in chips")
    return Clock(frozen(table[:, 0], np.float64), frozen(table[:, 1], np.float64))

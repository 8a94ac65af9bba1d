"""Acquisition by an imperfect device: noise before the mixer, clock jitter, crosstalk, and a noisy, finite ADC."""

import functools
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.devices import Device, DeviceLike, RmpiDevice, device_from_fields, load_device
from rmpi_pipeline.hardware.schema import FileDevice, Positive
from rmpi_pipeline.hardware.simulation.bench import DROPOUT_ROWS, BenchFaults, as_it_runs, measuring
from rmpi_pipeline.hardware.simulation.measurer import Measurer
from rmpi_pipeline.hardware.simulation.pictures import as_stack
from rmpi_pipeline.hardware.simulation.signals import ArraySignal, Signal
from rmpi_pipeline.randomness import Purpose, RandomSequence
from rmpi_pipeline.tomlfile import convert

__all__ = ["Acquisition", "Imperfections", "Measurer", "measure"]

_PIECE = 1 << 17  # samples
_MAX_JITTER = 0.1  # of a sample period; beyond it the first-order model is wrong
_SLOPE_REACH = 128
_HEADROOM = 1.1  # of an automatic full scale, over the noiseless peak

Decibels = Annotated[float, Meta(ge=-100)]


class Imperfections(BenchFaults, frozen=True, kw_only=True):
    snr_db: Decibels | None = None  # measurements, without their offsets, over the ADC's noise
    input_snr_db: Decibels | None = None  # signal over the noise ahead of the mixer
    jitter_s: Annotated[float, Meta(ge=0)] = 0.0  # RMS error of each Nyquist clock edge
    crosstalk_db: Annotated[float, Meta(lt=0)] | None = None  # from each neighbouring channel
    bits: Annotated[int, Meta(ge=2, le=24)] | None = None
    full_scale: Positive | None = None  # replaces the device's


def check_imperfections(**options: Any) -> Imperfections:
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in options.items()}
    return convert({key: value for key, value in plain.items() if value is not None}, Imperfections, "simulation")


class Piece(NamedTuple):
    truth: np.ndarray  # the signal, without noise or jitter
    rows: np.ndarray
    clipped: int


class Acquisition:
    """The capture of `rows` blocks of a signal, in pieces. Levels relative to the signal cost one pass over it."""

    def __init__(self, signal: Signal, device: Device, rows: int, faults: Imperfections) -> None:
        if faults.crosstalk_db is not None and not (isinstance(device, RmpiDevice) and device.channels > 1):
            raise InputError("simulation: crosstalk needs an RMPI with several channels; leave it out")
        if faults.jitter_s and device.shape:
            raise InputError("simulation: jitter does not apply to pictures or records; leave it out")
        if faults.jitter_s * device.nyquist_rate > _MAX_JITTER:
            raise InputError(
                f"simulation: a jitter of {faults.jitter_s:g} s is over a tenth of the sample period; "
                f"give at most {_MAX_JITTER / device.nyquist_rate:g} (in seconds)"
            )
        self._signal, self._faults, self.device, self.rows = signal, faults, device, rows
        self.running = as_it_runs(device, faults, rows)
        self._crosstalk = 0.0 if faults.crosstalk_db is None else 10 ** (faults.crosstalk_db / 20)
        full_scale = faults.full_scale or device.full_scale
        relative = faults.snr_db is not None or faults.input_snr_db is not None or (faults.bits and not full_scale)
        signal_level, row_level, peak = self._levels() if relative else (0.0, 0.0, 0.0)
        self._input_noise = _below(signal_level, faults.input_snr_db)
        self.noise_level = _below(row_level, faults.snr_db)
        self._step = 0.0
        if faults.bits:
            noise = self.noise_level + _below(row_level, faults.input_snr_db)
            self._step = (full_scale or _HEADROOM * peak + 4 * noise or 1.0) / 2 ** (faults.bits - 1)
            full_scale = self._step * (2 ** (faults.bits - 1) - 1)
        # A value that single precision holds exactly, so that a stored clipped measurement still equals it.
        self._limit = float(np.float32(full_scale)) if full_scale else None
        if full_scale and isinstance(device, FileDevice):
            self.device = device_from_fields({**device.fields(), "full_scale": self._limit})

    def _spans(self) -> Iterator[tuple[int, int]]:
        size = self.device.block_size
        step = max(1, _PIECE // size) * size
        return ((start, min(start + step, self.rows * size)) for start in range(0, self.rows * size, step))

    def _levels(self) -> tuple[float, float, float]:
        """The RMS of the signal and of its measurements, and the largest measurement."""
        read = functools.lru_cache(maxsize=1)(self._signal.between)
        rows_of = measuring(self.running, self._faults, read, self._crosstalk)
        offset = self.device.offset if isinstance(self.device, RmpiDevice) else 0.0
        energies, counts, peak = np.zeros(2), np.zeros(2), 0.0
        for start, stop in self._spans():
            samples, rows = read(start, stop), rows_of(start, stop)
            for index, values in enumerate((samples, rows - offset)):
                values = values[np.isfinite(values)]
                energies[index] += np.vdot(values, values).real
                counts[index] += values.size
            peak = np.fmax.reduce(np.abs(_parts(rows)), axis=None, initial=peak)
        signal_level, row_level = np.sqrt(energies / np.maximum(counts, 1)).tolist()
        return signal_level, row_level, float(peak)

    def __iter__(self) -> Iterator[Piece]:
        read, done = functools.lru_cache(maxsize=1)(self._signal.between), 0
        rows_of = measuring(
            self.running, self._faults, lambda *span: self._disturb(read(*span), *span), self._crosstalk
        )
        dropout = self.running.row_at(self.rows // 2) + np.arange(DROPOUT_ROWS * bool(self._faults.dropout_s))
        for start, stop in self._spans():
            truth = read(start, stop)
            rows, clipped = self._digitise(rows_of(start, stop), done * self.device.width)
            rows[dropout[(dropout >= done) & (dropout < done + len(rows))] - done] = np.nan
            done += len(rows)
            yield Piece(truth, rows, clipped)

    def _normal(self, purpose: Purpose, start: int, stop: int, is_complex: bool) -> np.ndarray:
        return RandomSequence(self._faults.seed, purpose).normal(start, stop, is_complex)

    def _disturb(self, samples: np.ndarray, start: int, stop: int) -> np.ndarray:
        if jitter := self._faults.jitter_s * self.device.nyquist_rate:
            wide = np.nan_to_num(self._signal.between(start - _SLOPE_REACH, stop + _SLOPE_REACH))
            slope = np.convolve(wide, _differentiator(), "valid")
            samples = samples + jitter * self._normal(Purpose.JITTER, start, stop, False) * slope
        if self._input_noise:
            noise = self._normal(Purpose.INPUT_NOISE, start, stop, self._signal.is_complex)
            samples = samples + self._input_noise * noise
        return samples

    def _digitise(self, rows: np.ndarray, position: int) -> tuple[np.ndarray, int]:
        rows = np.ascontiguousarray(rows)
        if self.noise_level:
            noise = self._normal(Purpose.ADC_NOISE, position, position + rows.size, np.iscomplexobj(rows))
            rows += self.noise_level * noise.reshape(rows.shape)
        parts, limit = _parts(rows), self._limit
        if self._step:
            # Rounded to single precision as the limit is, so that the top code equals it.
            parts[:] = (np.rint(parts / self._step) * self._step).astype(np.float32)
        if limit is None:
            return rows, 0
        np.clip(parts, -limit, limit, out=parts)
        return rows, int(Clipping(None, limit).clipped(rows).sum())


def _parts(rows: np.ndarray) -> np.ndarray:
    """A view with I and Q side by side, since each has its own ADC."""
    return np.ascontiguousarray(rows).view(np.float64)


def _below(level: float, decibels: float | None) -> float:
    return 0.0 if decibels is None else level * 10 ** (-decibels / 20)


def _differentiator() -> np.ndarray:
    """The slope of the band-limited signal, good up to 0.49 cycles a sample."""
    lags = np.arange(1, _SLOPE_REACH + 1)
    half = (-1.0) ** lags / lags
    return np.r_[-half[::-1], 0, half] * np.kaiser(2 * _SLOPE_REACH + 1, 6)


def measure(signal: np.ndarray, device: DeviceLike, **imperfections: Any) -> np.ndarray:
    """Passes a signal through a device, and returns the capture, shaped (rows, width), in double precision.

    signal: a 1-D array, which is padded with zeros to complete the last row. A device with a shape also takes one
        picture or record, or a stack of them.
    device: anything that `load_device` takes.
    imperfections: `snr_db`, `input_snr_db`, `jitter_s`, `crosstalk_db`, `bits`, `full_scale` and the faults of an
        analog board, as for `simulate`, and the `seed` of the noise. Without them the capture is noiseless.
    """
    samples, device = np.asarray(signal), load_device(device)
    if device.framing and samples.ndim > 1:
        samples = device.framing.split(as_stack(samples, device.framing, "signal")) + 0.0
    if samples.ndim != 1 or not len(samples) or samples.dtype.kind not in "iufc":
        raise InputError(f"signal: has shape {samples.shape} and type {samples.dtype}; give a 1-D array of numbers")
    rows = -(-len(samples) // device.block_size)
    acquisition = Acquisition(ArraySignal(samples), device, rows, check_imperfections(**imperfections))
    return np.concatenate([piece.rows for piece in acquisition])

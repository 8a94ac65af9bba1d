"""Ways in which an RMPI's device file may not fit its capture, each with the correction that would show it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.chip_phase import chip_phase_error
from rmpi_pipeline.hardware.rmpi import RmpiDevice, rows_of

LEAST_GAIN_ERROR, GAIN_DEVIATIONS = 0.003, 4.0  # a smaller error costs nothing, and a less certain one is chance
DEAD_GAIN = 0.5  # the solve half follows a silent channel, so its gain does not read as zero


class Suspect(NamedTuple):
    fault: str  # one of `records.DIAGNOSES`
    detail: int
    device: Device
    measurements: np.ndarray


def suspects(
    device: Device,
    measurements: np.ndarray,
    first_row: int,
    signal: np.ndarray,
    outline: np.ndarray,
    held_back: np.ndarray,
) -> Iterator[Suspect]:
    """`signal` is a solve of these rows, in its own units, that has not seen the measurements `held_back`.

    `outline` is its strongest part alone.
    """
    if not isinstance(device, RmpiDevice) or device.takes_any_rate:
        return
    if shift := chip_phase_error(rows_of(device, np.dtype(np.float32)), measurements, first_row, held_back, signal):
        yield Suspect("chip phase", shift, device.with_keys(chip_phase=device.chip_phase + shift), measurements)
    if device.width == 1:
        return
    gains, deviations = _relative_gains(device, measurements, first_row, outline)
    if gains.min() < DEAD_GAIN:
        blanked = measurements.copy()
        blanked[:, gains.argmin()] = np.nan
        yield Suspect("dead channel", int(gains.argmin()) + 1, device, blanked)
    errors = abs(gains - 1)
    if (errors > np.maximum(GAIN_DEVIATIONS * deviations, LEAST_GAIN_ERROR)).any() and gains.all():
        yield Suspect("gains", int(errors.argmax()) + 1, device.with_keys(gain=device.gain * gains), measurements)


def _relative_gains(
    device: RmpiDevice, measurements: np.ndarray, first_row: int, signal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel regressed on what the signal predicts for it, over the median of those, and its standard error."""
    rows, model = len(measurements), rows_of(device, np.dtype(np.float32))
    predicted = device.operator(rows, first_row).forward(signal[: rows * device.block_size]) + device.offset
    found, expected = (
        model.corrected(values, first_row)[device.context_rows :] for values in (measurements, predicted)
    )
    found, expected = (np.where(np.isfinite(found), values, 0) for values in (found, expected))
    power = (abs(expected) ** 2).sum(0)
    if not power.any():
        return np.ones(device.width), np.ones(device.width)
    gains = np.divide((found * expected.conj()).real.sum(0), power, out=np.full(device.width, np.nan), where=power > 0)
    deviations = np.linalg.norm((found - gains * expected) * expected, axis=0) / np.maximum(power, 1e-300)
    return np.nan_to_num(gains / (np.nanmedian(gains) or 1), nan=1), np.nan_to_num(deviations, nan=1)

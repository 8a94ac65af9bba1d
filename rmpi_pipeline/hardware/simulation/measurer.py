"""A device's operator, applied to a stream."""

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.mask import MaskDevice
from rmpi_pipeline.hardware.rmpi import RmpiDevice

_MIXED_AT_ONCE = 1 << 18  # values, so that the mixer's output stays in the cache


class Measurer:
    """Takes Nyquist samples in pieces of any length, and gives noiseless capture rows in double precision.

    `crosstalk` is the share of each neighbouring integrator's output that leaks into an RMPI channel.
    A row that covers a NaN sample is NaN.
    """

    def __init__(self, device: Device, crosstalk: float = 0.0, first_row: int = 0) -> None:
        if device.takes_any_rate:
            raise InputError("device: an analog board cannot be simulated live; use rmpi simulate, or another device")
        self._device, self._crosstalk = device, crosstalk
        self._waiting, self._context = np.zeros(0), np.zeros((0, device.block_size))
        self._rows, self._last_row = first_row, np.zeros(device.width)

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The (rows, width) measurements that these samples complete. The rest wait for the next call."""
        device = self._device
        samples = np.concatenate([self._waiting, samples])
        whole = len(samples) - len(samples) % device.block_size
        blocks, self._waiting = samples[:whole].reshape(-1, device.block_size), samples[whole:].copy()
        if not len(blocks):
            return np.empty((0, device.width), blocks.dtype)
        lost = ~np.isfinite(blocks)
        blocks[lost] = 0  # or a never-reset integrator would stay NaN for ever
        step = max(1, device.context_rows, _MIXED_AT_ONCE // (device.block_size * device.width**device.is_parallel))
        rows = np.concatenate([self._measure(blocks[start : start + step]) for start in range(0, len(blocks), step)])
        if isinstance(device, RmpiDevice):
            rows = with_crosstalk(device, rows, self._crosstalk)
        rows[lost[:, device.kept] if isinstance(device, MaskDevice) else lost.any(axis=1)] = np.nan
        return rows

    def _measure(self, blocks: np.ndarray) -> np.ndarray:
        device, earlier = self._device, len(self._context)
        line = np.concatenate([self._context, blocks])
        rows = device.operator(len(line), self._rows - earlier).forward(line.ravel())
        if earlier and isinstance(device, RmpiDevice) and device.decays is not None:
            # The charge from before the context is what the operator's first row lacks.
            rows = rows + (self._last_row - rows[0]) * device.decays ** (
                device.block_size * np.arange(len(rows))[:, None]
            )
        self._context, self._rows = line[max(len(line) - device.context_rows, 0) :], self._rows + len(blocks)
        self._last_row = rows[-1].copy()
        return rows[earlier:]


def with_crosstalk(device: RmpiDevice, rows: np.ndarray, crosstalk: float) -> np.ndarray:
    """Adds that, and the offsets, to the rows in place."""
    if crosstalk:
        leaks = crosstalk * rows / device.gain
        rows[:, 1:] += leaks[:, :-1] * device.gain[1:]
        rows[:, :-1] += leaks[:, 1:] * device.gain[:-1]
    rows += device.offset
    return rows

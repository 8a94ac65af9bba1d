"""A device's own formula, applied to a stream."""

import numpy as np

from rmpi_pipeline.hardware.devices import Device, HadamardDevice, MaskDevice, RmpiDevice
from rmpi_pipeline.kernels.hadamard import plain_walsh_hadamard

_MIXED_AT_ONCE = 1 << 17  # values, so that the mixer's output stays in the cache


class Measurer:
    """Takes Nyquist samples in pieces of any length, and gives noiseless capture rows in double precision.

    `crosstalk` is the share of each neighbouring integrator's output that leaks into an RMPI channel.
    A row that covers a NaN sample is NaN.
    """

    def __init__(self, device: Device, crosstalk: float = 0.0) -> None:
        self._device, self._crosstalk = device, crosstalk
        self._waiting = np.zeros(0)
        self._position = 0
        self._memory: np.ndarray | None = None  # of the integrators, from one piece to the next

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The (rows, width) measurements that these samples complete. The rest wait for the next call."""
        device = self._device
        samples = np.concatenate([self._waiting, samples])
        whole = len(samples) - len(samples) % device.block_size
        blocks, self._waiting = samples[:whole].reshape(-1, device.block_size), samples[whole:].copy()
        lost = ~np.isfinite(blocks)
        if isinstance(device, MaskDevice):
            return np.where(lost, np.nan, blocks)[:, device.kept]
        blocks[lost] = 0  # or a never-reset integrator would stay NaN for ever
        rows = np.empty((len(blocks), device.width), blocks.dtype)
        step = max(1, _MIXED_AT_ONCE // (device.block_size * (device.width if device.kind == "rmpi" else 1)))
        for start in range(0, len(blocks), step):
            piece = blocks[start : start + step]
            rows[start : start + step] = (
                _hadamard_rows(device, piece) if isinstance(device, HadamardDevice) else self._rmpi_rows(device, piece)
            )
        rows[lost.any(axis=1)] = np.nan
        return rows

    def _rmpi_rows(self, device: RmpiDevice, blocks: np.ndarray) -> np.ndarray:
        chips = device.chips_between(self._position, self._position + blocks.size)
        self._position += blocks.size
        mixed = chips.reshape(device.channels, *blocks.shape) * blocks
        if device.pole_hz is not None:
            outputs = self._leak(mixed, np.exp(-2 * np.pi * device.pole_hz / device.nyquist_rate))
        elif device.response is not None:
            outputs = self._convolve(mixed, device.response)
        else:
            outputs = np.einsum("crn->cr", mixed)
        if self._crosstalk:
            leaks = self._crosstalk * outputs
            outputs[1:] += leaks[:-1]
            outputs[:-1] += leaks[1:]
        return outputs.T * device.gain + device.offset

    def _leak(self, mixed: np.ndarray, decays: np.ndarray) -> np.ndarray:
        if self._memory is None:
            self._memory = np.zeros(len(mixed))
        outputs = np.stack([leaky_sums(*each) for each in zip(mixed, decays, self._memory, strict=True)])
        self._memory = outputs[:, -1].copy()
        return outputs

    def _convolve(self, mixed: np.ndarray, response: np.ndarray) -> np.ndarray:
        channels, _, span = mixed.shape
        taps = response.shape[1]
        if self._memory is None:
            self._memory = np.zeros((channels, taps - 1))
        line = np.concatenate([self._memory, mixed.reshape(channels, -1)], axis=1)
        self._memory = line[:, line.shape[1] - taps + 1 :]
        windows = np.lib.stride_tricks.sliding_window_view(line, taps, axis=1)[:, span - 1 :: span]
        return np.einsum("crj,cj->cr", windows, response[:, ::-1].copy())


def leaky_sums(blocks: np.ndarray, decay: float, before: complex = 0.0) -> np.ndarray:
    """A one-pole integrator's output at the end of each block. `before` is its output ahead of the first."""
    from scipy.signal import lfilter

    span = blocks.shape[1]
    sums = np.einsum("rn,n->r", blocks, decay ** np.arange(span - 1, -1, -1))
    return lfilter([1], [1, -(decay**span)], sums, zi=[decay**span * before])[0]


def _hadamard_rows(device: HadamardDevice, blocks: np.ndarray) -> np.ndarray:
    return plain_walsh_hadamard(blocks[:, device.permutation])[:, device.rows] / np.sqrt(device.block_size)

"""What stays the same from window to window in an RMPI: its shortest description, and its whitened rows."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rmpi_pipeline.hardware.devices import RmpiDevice
from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.sweep import orthonormalise
from rmpi_pipeline.stream.plan import block_phases

NEGLIGIBLE_TAIL = 1e-9  # share of a response's energy; 90 dB is beyond what a measured table resolves
COLOUR_ENTRIES = 1 << 18  # of the rows, from which their mean spectrum is taken
LONGEST_TABLE = 1 << 17  # samples; chips that repeat more rarely than this are treated as never repeating


@dataclass(frozen=True)
class Whitened:
    """`rows` (phases, channels, extent) are orthonormal within a phase, and equal `mixers` times the raw rows."""

    rows: np.ndarray
    mixers: np.ndarray

    @classmethod
    def of(cls, raw: np.ndarray) -> "Whitened":
        """Takes over `raw`."""
        phases, channels, extent = raw.shape
        mixers = aligned_zeros((phases, channels, whole_vectors(channels)), raw.dtype)
        orthonormalise(raw, mixers, phases, channels, extent, mixers.shape[2])
        return cls(raw, mixers)

    @functools.cached_property
    def independent(self) -> np.ndarray:
        return np.diagonal(self.mixers, axis1=1, axis2=2) != 0

    @functools.cached_property
    def noise_gains(self) -> np.ndarray:
        """Mean variance of a whitened measurement for unit variance in each channel alone."""
        channels = self.rows.shape[1]
        return (self.mixers[..., :channels] ** 2).sum((0, 1), dtype=float) / max(self.independent.sum(), 1)


class RmpiModel:
    """y[k] - feedback * y[k - 1] depends on the signal through `response` alone, once gain and offset are undone.

    That makes a never-reset pole local to its block, and takes the exponential tail off a measured response.
    """

    def __init__(self, device: RmpiDevice, dtype: np.dtype) -> None:
        self.device, self.dtype, span = device, dtype, device.block_size
        self.feedback = np.zeros(device.channels)
        self.response = np.ones((device.channels, span))
        if device.pole_hz is not None:
            decay = 2 * np.pi * device.pole_hz / device.nyquist_rate
            self.feedback, self.response = np.exp(-decay * span), np.exp(-np.outer(decay, np.arange(span)))
        elif device.response is not None:
            self.feedback, self.response = shortest_form(device.response, span)
        norms = np.linalg.norm(self.response, axis=1)
        self.gain, self.response = device.gain * norms, self.response / norms[:, None]
        self.memory = (self.response.shape[1] - 1) // span  # earlier blocks that a row reaches into
        self.extent = whole_vectors((self.memory + 1) * span)
        phases = block_phases(device)
        self.phases = phases if phases and phases * span <= LONGEST_TABLE else None
        self.noise_variances = (1 + self.feedback**2) / self.gain**2

    def raw_rows(self, first_row: int, count: int, dtype: np.dtype) -> np.ndarray:
        """(count, channels, extent), of unit norm. Row k starts at sample (first_row + k - memory) * span."""
        span, taps = self.device.block_size, self.response.shape[1]
        chips = self.device.chips_between((first_row + 1) * span - taps, (first_row + count) * span)
        rows, end = aligned_zeros((count, self.device.channels, self.extent), dtype), (self.memory + 1) * span
        pieces = sliding_window_view(chips, taps, axis=1)[:, ::span].transpose(1, 0, 2)
        np.multiply(pieces, self.response[:, ::-1].astype(dtype), out=rows[..., end - taps : end])
        return rows

    @functools.cached_property
    def repeating(self) -> Whitened:
        """One repeat of the rows, whitened in double precision."""
        assert self.phases is not None
        exact = Whitened.of(self.raw_rows(0, self.phases, np.dtype(float)))
        return Whitened(aligned(exact.rows, self.dtype), aligned(exact.mixers, self.dtype))

    @functools.cached_property
    def colour(self) -> np.ndarray:
        """The mean power spectrum of the whitened rows, from frequency 0 to one half, relative to its mean."""
        if self.phases is None:
            return np.ones(2)
        rows = self.repeating.rows.reshape(-1, self.extent)[: max(COLOUR_ENTRIES // self.extent, 1)]
        spectrum = (abs(np.fft.rfft(rows, 8 * self.extent)) ** 2).sum(0, dtype=float)
        return spectrum / spectrum.mean()


def shortest_form(response: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The feedback, zero unless it halves the taps, and the response that is left."""
    earlier, later = response[:, span:-span], response[:, 2 * span :]
    feedback = (earlier * later).sum(1) / ((earlier**2).sum(1) + 1e-300)
    deflated = np.pad(response, ((0, 0), (0, span)))
    deflated[:, span:] -= feedback[:, None] * response
    deflated, response = without_tail(deflated), without_tail(response)
    return (feedback, deflated) if 2 * deflated.shape[1] < response.shape[1] else (0 * feedback, response)


def without_tail(response: np.ndarray) -> np.ndarray:
    remaining = np.cumsum(response[:, ::-1] ** 2, axis=1)[:, ::-1]
    return response[:, : int((remaining > NEGLIGIBLE_TAIL * remaining[:, :1]).sum(1).max())]

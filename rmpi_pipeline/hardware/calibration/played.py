"""A capture of a known waveform, with the four numbers that no bench knows: two of the ADC and two of the generator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.calibration.bench import held_back_rows
from rmpi_pipeline.hardware.synchronisation.locks import Lock, retimed, timed, timing_columns
from rmpi_pipeline.operators.analog import REACH

_SETTLING_DECAYS = 9  # time constants of the slowest pole, before the first row
_MOST_SETTLING = 1 << 15  # chips

Wave = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Played:
    """The input was wave(shift + pace * n), at n chips after `origin` in the chip sequence."""

    label: str
    rows: np.ndarray  # NaN where clipped or missing
    wave: Wave
    lock: Lock
    origin: int
    shift: float = 0.0
    pace: float = 1.0

    @property
    def held_back(self) -> np.ndarray:
        return np.isfinite(self.rows) & held_back_rows(len(self.rows))

    @property
    def fitted(self) -> np.ndarray:
        return np.isfinite(self.rows) & ~self.held_back

    @property
    def length(self) -> float:
        """In chips."""
        return len(self.rows) * self.lock.spacing

    def moved(self, later: float, stretch: float, shift: float, faster: float) -> "Played":
        """By steps for the ADC's and the generator's time, at the middle and from there to the end."""
        lock = retimed(self.lock, len(self.rows), later, stretch)
        return replace(self, lock=lock, shift=self.shift + shift - faster, pace=self.pace + 2 * faster / self.length)


class Trial:
    """What a model predicts for one capture.

    `cleared` takes out what an offset, feed-through or the high-pass's charge can explain, so no fit need know them.
    """

    def __init__(self, device: AnalogDevice, played: Played, reach: int = 0) -> None:
        """`reach` is the longest that `delayed` will be asked for."""
        self.played, self._lead = played, settling(device) + reach
        self.model = timed(device, played.lock, played.origin - self._lead)
        self._chips = np.arange(math.ceil(played.length) + 2 * self._lead) - self._lead
        self._instants = self.model.clock.instants(np.arange(len(played.rows)))
        self._operator = self.model.sampled_at(self._instants, 0, len(self._chips))
        self.signal, self._fitted = self.wave(), played.fitted
        self.outputs, self.slope = timing_columns(self.model, self.signal, len(played.rows))
        leaks, ones = self.forward(np.ones(len(self._chips))), np.ones(len(played.rows))
        corners = np.zeros(device.channels) if device.highpass_hz is None else device.highpass_hz
        fading = np.exp(-2 * np.pi * np.outer(self._instants, corners / device.nyquist_rate)) * (corners > 0)
        self._nuisances = [np.c_[ones, each, charge] for each, charge in zip(leaks.T, fading.T, strict=True)]
        self._inverses = [
            np.linalg.pinv(each[rows], 1e-10) for each, rows in zip(self._nuisances, self._fitted.T, strict=True)
        ]
        self.measured = self.cleared(played.rows)
        self.residual = self.measured - self.cleared(self.outputs)

    def wave(self, later: float = 0.0) -> np.ndarray:
        return self.played.wave(self.played.shift + later + self.played.pace * self._chips)

    def forward(self, signal: np.ndarray) -> np.ndarray:
        return self._operator.forward(signal)

    def through(self, model: AnalogDevice) -> np.ndarray:
        """The rows of a variant of `self.model`."""
        return model.sampled_at(self._instants, 0, len(self.signal)).forward(self.signal)

    def delayed(self, delays: np.ndarray) -> np.ndarray:
        """(delays, rows, channels)"""
        rows = self.model.sampled_at((self._instants - delays[:, None]).ravel(), 0, len(self.signal))
        return rows.forward(self.signal).reshape(len(delays), len(self._instants), -1)

    def cleared(self, rows: np.ndarray) -> np.ndarray:
        parts = zip(rows.T, self._nuisances, self._inverses, self._fitted.T, strict=True)
        return np.transpose([column - basis @ (inverse @ column[used]) for column, basis, inverse, used in parts])

    def offsets(self) -> np.ndarray:
        parts = zip((self.played.rows - self.outputs).T, self._inverses, self._fitted.T, strict=True)
        return np.array([inverse[0] @ column[used] for column, inverse, used in parts])

    def energies(self, rows: np.ndarray) -> np.ndarray:
        """(2, channels): of the residual and of the measurements, over the marked rows."""
        return np.array([np.square(np.where(rows, each, 0)).sum(0) for each in (self.residual, self.measured)])


def settling(device: AnalogDevice) -> int:
    """Chips that it takes the filters to forget, apart from the high-pass."""
    slowest = min(
        np.sort(-each.poles.real)[int(device.highpass_hz is not None) :].min(initial=1) for each in device.filters
    )
    spread = max(len(each.taps) + abs(each.delay) for each in device.filters)
    return int(min(_SETTLING_DECAYS / slowest, _MOST_SETTLING) + spread + 2 * device.needed_spacing) + 2 * REACH

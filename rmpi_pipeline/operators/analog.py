"""Mixers with held chips, analog filters behind them, and an ADC that samples at any instants.

Time is counted in chips. Chip n lasts from n to n + 1, and sample n of the signal is the voltage at n + 1/2. Within
one chip the voltage is a mean and a slope, which two short filters give, so a channel's output is

    y(t) = sum over n of chips[n] (mean[n] h0(t - n) + slope[n] h1(t - n)),

where h0 and h1 are the filter's responses to one chip that is flat, and to one that is a ramp.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import convolve, lfilter

from rmpi_pipeline.operators.base import Operator

REACH = 15  # of the filters for the mean and the slope, either way
_EXACT_BAND = 0.475  # cycles per sample, up to which those filters are fitted closely
_TIME_CONSTANTS_PER_RISE = 2.2  # from 10% to 90%


@dataclass(frozen=True, eq=False)
class Filter:
    """H(s) = (direct + sum of residues / (s - poles)) exp(-s delay) (sum over j of taps[j] exp(-s j)).

    Of two conjugate poles only the upper one is listed, with twice its residue.
    """

    poles: np.ndarray
    residues: np.ndarray
    direct: float
    taps: np.ndarray
    delay: float

    @classmethod
    def of(cls, zeros: np.ndarray, poles: np.ndarray, gain: float, taps: np.ndarray, delay: float) -> "Filter":
        """From zeros and distinct poles, in radians per chip."""
        poles = np.where(abs(poles.imag) < 1e-9 * abs(poles), poles.real, poles).astype(complex)
        between = poles[:, None] - poles + np.eye(len(poles))
        residues = gain * np.prod(poles[:, None] - zeros, axis=1) / np.prod(between, axis=1)
        upper = poles.imag >= 0
        residues = (residues * np.where(poles.imag > 0, 2, 1))[upper]
        return cls(poles[upper], residues, gain * (len(zeros) == len(poles)), taps, delay)

    @property
    def all_poles(self) -> np.ndarray:
        return np.r_[self.poles, self.poles[self.poles.imag > 0].conj()]

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """H at these frequencies, in cycles per chip."""
        s, lags = 2j * np.pi * frequencies[:, None], np.flatnonzero(self.taps)
        parts = (self.residues / (s - self.poles) + self.residues.conj() / (s - self.poles.conj())) / 2
        return (self.direct + parts.sum(1)) * (np.exp(-s * (lags + self.delay)) @ self.taps[lags])

    def step_and_ramp(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The responses of its rational part to a unit step and a unit ramp that start at time 0."""
        since = np.maximum(times, 0)
        growth, weights = np.expm1(since[..., None] * self.poles) / self.poles, self.residues
        step = (growth @ weights).real + self.direct * (times > 0)
        return step, ((growth - since[..., None]) @ (weights / self.poles)).real + self.direct * since

    def chip_responses(self, times: np.ndarray) -> np.ndarray:
        """h0 and h1 of its rational part, as (2, *times.shape)."""
        (step, ramp), (late_step, late_ramp) = self.step_and_ramp(times), self.step_and_ramp(times - 1)
        return np.stack([step - late_step, ramp - late_ramp - (step + late_step) / 2])

    def chip_inputs(self) -> np.ndarray:
        """(poles, 2): each pole's state at the end of a chip that is flat, and of one that is a ramp."""
        flat = np.expm1(self.poles) / self.poles
        return np.stack([flat, (flat - 1) / self.poles - flat / 2], 1)

    def tabulated(self, chips: int, steps: int) -> np.ndarray:
        """`chip_responses` at `steps` times per chip, for so many chips. After the first, each pole just decays."""
        within = np.arange(steps) / steps
        states = (self.chip_inputs().T * self.residues)[:, None] * np.exp(np.outer(np.arange(chips - 1), self.poles))
        later = (states @ np.exp(np.outer(self.poles, within))).real
        return np.c_[self.chip_responses(within), later.reshape(2, -1)]


def droop(frequencies: np.ndarray, rise: float) -> np.ndarray:
    """What a held chip passes of each frequency, in cycles per chip, if its edges take `rise` chips."""
    return np.sinc(frequencies) / np.hypot(1, 2 * np.pi * frequencies * rise / _TIME_CONSTANTS_PER_RISE)


@functools.lru_cache(maxsize=8)
def chip_moments(rise: float) -> np.ndarray:
    """(2, 2 REACH + 1): convolved with the samples, these give each chip's mean and slope."""
    frequencies, step = np.linspace(0, 0.5, 201), 1e-4
    weights = np.where(frequencies <= _EXACT_BAND, 1, 0.003)
    angles = 2 * np.pi * np.outer(frequencies, np.arange(-REACH, REACH + 1))
    # The slope of exp(i w u) over a chip is 12 times its first moment, which is -i times the derivative of the mean.
    slope = 12 * (droop(frequencies + step, rise) - droop(frequencies - step, rise)) / (4 * np.pi * step)
    pairs = ((np.cos(angles), droop(frequencies, rise)), (np.sin(angles), slope))
    return np.array([np.linalg.lstsq(basis * weights[:, None], wanted * weights, 1e-10)[0] for basis, wanted in pairs])


class AnalogRmpi(Operator):
    """From the samples that meet `chips` (channels, samples) to (instants, channels), with zeros before and after."""

    def __init__(
        self, chips: np.ndarray, instants: np.ndarray, filters: Sequence[Filter], gain: np.ndarray, rise: float
    ) -> None:
        super().__init__(chips.shape[1], (len(instants), len(chips)))
        self._chips, self._gain, self._moments = chips, gain, chip_moments(rise)
        self._channels = [_Channel(each, instants, chips.shape[1]) for each in filters]

    def _forward(self, x: np.ndarray) -> np.ndarray:
        if x.dtype.kind == "c":
            return self._forward(x.real) + 1j * self._forward(x.imag)
        moments = np.array([np.convolve(x, taps)[REACH:-REACH] for taps in self._moments])
        columns = [each.forward(moments * chips) for each, chips in zip(self._channels, self._chips, strict=True)]
        return (np.transpose(columns) * self._gain).astype(x.dtype)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        if y.dtype.kind == "c":
            return self._adjoint(y.real) + 1j * self._adjoint(y.imag)
        parts = zip(self._channels, self._chips, (y * self._gain).T, strict=True)
        moments = np.sum([each.adjoint(column) * chips for each, chips, column in parts], axis=0)
        pairs = zip(moments, self._moments, strict=True)
        return np.sum([np.convolve(line, taps[::-1]) for line, taps in pairs], axis=0)[REACH:-REACH].astype(y.dtype)


class _Channel:
    """Each pole keeps a state from chip to chip, which is carried on to an instant within the next chip."""

    def __init__(self, filter: Filter, instants: np.ndarray, samples: int) -> None:
        times = np.maximum(instants - filter.delay, 0)
        self._chip, self._samples, self._taps = times.astype(int), samples, filter.taps[None]
        self._length = max(samples + len(filter.taps), int(self._chip.max(initial=0)) + 1)
        poles, within = filter.poles, times - self._chip
        self._inputs = filter.chip_inputs()
        self._outputs = filter.residues[:, None] * np.exp(poles[:, None] * within)
        self._decays, self._current = np.exp(poles), filter.chip_responses(within)

    def forward(self, mixed: np.ndarray) -> np.ndarray:
        mixed = convolve(mixed, self._taps) if self._taps.size > 1 else mixed * self._taps
        mixed = np.pad(mixed, ((0, 0), (0, self._length - mixed.shape[1])))
        y = (self._current * mixed[:, self._chip]).sum(0)
        for decay, (flat, ramp), output in zip(self._decays, self._inputs, self._outputs, strict=True):
            y += (output * lfilter([0, 1], [1, -decay], flat * mixed[0] + ramp * mixed[1])[self._chip]).real
        return y

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        mixed = np.array([np.bincount(self._chip, y * part, self._length) for part in self._current])
        for decay, inputs, output in zip(self._decays, self._inputs, self._outputs, strict=True):
            spread = np.zeros(self._length, complex)
            np.add.at(spread, self._chip, output * y)
            mixed += (inputs[:, None] * lfilter([0, 1], [1, -decay], spread[::-1])[::-1]).real
        return convolve(mixed, self._taps[:, ::-1], "valid")[:, : self._samples]

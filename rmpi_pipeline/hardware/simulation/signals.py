"""Nyquist-rate signals that can be read at any position, in pieces of any size."""

import abc
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Pulse:
    """Start and width are taken where the envelope is at half its amplitude, and the carrier midway between."""

    start_s: float
    width_s: float
    carrier_hz: float
    amplitude: float
    chirp_hz_per_s: float


class Signal(abc.ABC):
    is_complex: bool

    @abc.abstractmethod
    def between(self, start: int, stop: int) -> np.ndarray:
        """float64 or complex128 samples, the same however the signal is cut up. `start` may be negative."""

    def pulses(self, start: int, stop: int) -> list[Pulse]:
        """The pulses known to begin between these samples, in order."""
        return []

    def _zeros(self, count: int) -> np.ndarray:
        return np.zeros(count, complex if self.is_complex else float)


class Scaled(Signal):
    def __init__(self, signal: Signal, factor: float) -> None:
        self._signal, self._factor, self.is_complex = signal, factor, signal.is_complex

    def between(self, start: int, stop: int) -> np.ndarray:
        return self._factor * self._signal.between(start, stop)


class FiniteSignal(Signal):
    """Zero before its first sample and after its last."""

    length: int

    @abc.abstractmethod
    def _read(self, start: int, stop: int) -> np.ndarray: ...

    def between(self, start: int, stop: int) -> np.ndarray:
        samples = self._zeros(stop - start)
        first, last = max(start, 0), min(stop, self.length)
        if first < last:
            samples[first - start : last - start] = self._read(first, last)
        return samples


class ArraySignal(FiniteSignal):
    def __init__(self, samples: np.ndarray) -> None:
        self._samples, self.length, self.is_complex = samples, len(samples), np.iscomplexobj(samples)

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self._samples[start:stop]

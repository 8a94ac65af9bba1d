"""Telling events from their aliases.

An event of one slope lies on a straight line through the origin of the f-k plane. Its aliases lie on lines that
miss the origin, so along no line through it is an alias strong at every frequency.
"""

from functools import lru_cache

import numpy as np

FLOOR = 0.02  # of the mean power; keeps one empty frequency from vetoing a slope
CONTRAST = 8.0  # the power to which a slope's mean strength is raised


@lru_cache(maxsize=64)
def _lines(wavenumbers: int, frequencies: int, cycles_per_bin: float) -> tuple[np.ndarray, np.ndarray]:
    """Matrices for each frequency, from wavenumber to slope and back. The steepest slope gains `cycles_per_bin`."""
    slopes = np.linspace(-1, 1, 2 * wavenumbers + 1) if wavenumbers > 1 else np.zeros(1)
    position = np.arange(frequencies)[:, None, None] * slopes[:, None] * cycles_per_bin * wavenumbers
    distance = abs((position - np.arange(wavenumbers) + wavenumbers / 2) % wavenumbers - wavenumbers / 2)
    gather = np.maximum(1 - distance, 0)
    spread = np.exp(-np.minimum(distance**2 / 2.3, 30)).transpose(0, 2, 1)
    spread /= np.maximum(spread.sum(2, keepdims=True), 0.25)
    return gather.astype(np.float32), spread.astype(np.float32)


def _along_both_axes(first: np.ndarray, second: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Applies a matrix for each frequency to axes 1 and 2 of (frequency, a, b, time)."""
    values = second[:, None] @ values
    frequencies, rows, columns, times = values.shape
    return (first @ values.reshape(frequencies, rows, -1)).reshape(frequencies, -1, columns, times)


def unaliased_spectrum(power: np.ndarray, cycles_per_bin: float) -> np.ndarray:
    """From the power (ky, kx, time, frequency) of zero-filled traces, a spectrum that holds only consistent slopes."""
    rows, columns, _, frequencies = power.shape
    (gather_y, spread_y), (gather_x, spread_x) = (_lines(k, frequencies, cycles_per_bin) for k in (rows, columns))
    power = power.transpose(3, 0, 1, 2)
    level = power.mean((1, 2), keepdims=True)
    votes = np.sqrt(level) / np.sqrt(level).sum(0)
    evidence = np.ascontiguousarray(votes * np.log(power / level + FLOOR))
    strength = _along_both_axes(gather_y, gather_x, evidence).sum(0, keepdims=True)
    strength = np.exp(np.maximum(CONTRAST * (strength - strength.max((1, 2), keepdims=True)), -30))
    return _along_both_axes(spread_y, spread_x, strength).transpose(1, 2, 3, 0) + np.float32(1e-7)

"""Time shifts of whole traces, as the ground under each source and receiver causes."""

import numpy as np
import scipy.fft

LAGS = np.linspace(-0.625, 0.625, 41)  # in periods


def correlations(traces: np.ndarray, pilots: np.ndarray, period: float) -> np.ndarray:
    """(n, LAGS): the correlation coefficient of each trace with its pilot, when that is delayed by each lag."""
    length = scipy.fft.next_fast_len(traces.shape[1] + int(period) + 1, real=True)
    cross = scipy.fft.rfft(traces, length) * scipy.fft.rfft(pilots, length).conj()
    turns = np.exp(2j * np.pi * np.outer(scipy.fft.rfftfreq(length), LAGS * period)).astype(np.complex64)
    norms = np.linalg.norm(traces, axis=1) * np.linalg.norm(pilots, axis=1)
    return (cross[:, 1:] @ turns[1:]).real * (2 / length) / (norms[:, None] + 1e-20)


def best_lags(found: np.ndarray, period: float) -> np.ndarray:
    """In samples, from `correlations`. Of two like peaks a cycle apart, the smaller shift is the likelier."""
    peak = np.clip((found - 0.2 * abs(LAGS)).argmax(1), 1, len(LAGS) - 2)
    before, at, after = (found[range(len(found)), peak + step] for step in (-1, 0, 1))
    vertex = np.clip((after - before) / np.maximum(4 * at - 2 * (before + after), 1e-9), -1, 1)
    return (LAGS[peak] + vertex * (LAGS[1] - LAGS[0])) * period

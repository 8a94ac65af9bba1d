"""Scores every chip phase at once.

With u the measurements spread back over the samples, the right phase makes chips * u resemble the signal, whose
spectrum is sharp. The sum of the fourth powers of a spectrum is that of the squares of the autocorrelation, and for
each lag l the autocorrelation at all phases is one cross-correlation, of u[n] u[n + l] with chips[n] chips[n + l].
"""

import numpy as np
from scipy import fft

from rmpi_pipeline.hardware.analog import AnalogDevice
from rmpi_pipeline.hardware.rmpi import RmpiDevice, rows_of
from rmpi_pipeline.operators.rmpi import Rmpi

_LAGS, _LAGS_AT_A_TIME = 192, 16
_CLEAR_SIGMAS = 16.0  # chance gives about 8 among a million phases
_MOST_CANDIDATES = 24


def spread_back(device: RmpiDevice, rows: np.ndarray) -> np.ndarray:
    """(channels, samples): each channel's rows, with a flat spectrum, through the adjoint of its filter."""
    if isinstance(device, AnalogDevice):
        lines = _through_filters(device, _centred(rows))
    else:
        model = rows_of(device, np.dtype(np.float32))
        ones = np.ones(len(rows) * device.block_size, np.int8)
        pairs = zip(model.response, _centred(model.corrected(rows, 0)).T, strict=True)
        lines = [Rmpi(ones, device.block_size, response=taps).adjoint(column[:, None]) for taps, column in pairs]
    return np.array([line / (np.linalg.norm(line) or 1) for line in lines])


def _centred(rows: np.ndarray) -> np.ndarray:
    present = np.isfinite(rows)
    rows = np.where(present, rows, 0).astype(np.result_type(rows, float))
    return (rows - rows.sum(0) / np.maximum(present.sum(0), 1)) * present


def _through_filters(device: AnalogDevice, rows: np.ndarray) -> list[np.ndarray]:
    from rmpi_pipeline.operators.analog import AnalogRmpi

    instants = np.arange(1, len(rows) + 1) * device.spacing
    ones, lines = np.ones((1, int(instants[-1]) + 1)), []
    for each, column in zip(device.filters, rows.T, strict=True):
        edge = abs(each.response(np.array([0.4 / max(device.needed_spacing, device.spacing)]))) ** 2
        flat = fft.ifft(fft.fft(column) / (abs(each.response(fft.fftfreq(len(rows), device.spacing))) ** 2 + edge))
        flat = flat if np.iscomplexobj(rows) else flat.real
        lines.append(AnalogRmpi(ones, instants, [each], np.ones(1), 0.0).adjoint(flat[:, None]))
    return lines


class Correlator:
    """Sums of line[n] * sequence[n + phase] for every phase of a sequence that repeats."""

    def __init__(self, cycle: int, length: int) -> None:
        self.cycle, self.needed = cycle, cycle + min(length, cycle)  # how much of the sequence it takes
        self._size = fft.next_fast_len(self.needed, real=True)

    def transformed(self, sequences: np.ndarray) -> np.ndarray:
        return fft.rfft(sequences[..., : self.needed].astype(np.float32), self._size)

    def sums(self, lines: np.ndarray, transformed: np.ndarray, together: bool = False) -> np.ndarray:
        """(channels, cycle), or with `together` their total. Both arguments have a row for each channel."""
        if np.iscomplexobj(lines):
            return self.sums(lines.real, transformed, together) + 1j * self.sums(lines.imag, transformed, together)
        if lines.shape[1] > self.cycle:
            lines = (
                np.pad(lines, ((0, 0), (0, -lines.shape[1] % self.cycle))).reshape(len(lines), -1, self.cycle).sum(1)
            )
        product = fft.rfft(lines.astype(np.float32), self._size).conj() * transformed
        return fft.irfft(product.sum(0) if together else product, self._size)[..., : self.cycle]


def likely_phases(device: RmpiDevice, rows: np.ndarray, apart: int) -> list[int]:
    """Chip phases for a capture that starts with these rows, at least `apart` from each other and the best first."""
    assert device.cycle
    lines = spread_back(device, rows)
    lines = lines.astype(np.complex64 if np.iscomplexobj(lines) else np.float32) * lines.shape[1] ** 0.5
    correlator, scores = Correlator(device.cycle, lines.shape[1]), np.zeros(device.cycle)
    chips, is_clear = device.chips_between(0, correlator.needed + _LAGS), False
    for lag in range(1, min(_LAGS, lines.shape[1])):
        products = correlator.transformed(chips[:, lag:] * chips[:, :-lag])
        scores += abs(correlator.sums(lines[:, lag:] * lines[:, :-lag].conj(), products, together=True)) ** 2
        if is_clear := not lag % _LAGS_AT_A_TIME and scores.max() > scores.mean() + _CLEAR_SIGMAS * scores.std():
            break
    phases: list[int] = []
    while len(phases) < (2 if is_clear else _MOST_CANDIDATES) and scores.max() >= 0:
        phases.append(int(scores.argmax()))
        reach = 16 * apart if is_clear else apart  # a clear peak needs only a rival, from beyond its own slopes
        scores[np.arange(phases[-1] - reach + 1, phases[-1] + reach) % device.cycle] = -1
    return phases

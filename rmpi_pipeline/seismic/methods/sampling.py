"""Reading traces between their samples, and averaging along time."""

import numpy as np
import scipy.fft
from scipy import ndimage

from rmpi_pipeline.seismic.methods.windows import dominant_period

SAMPLES_PER_PERIOD = 64  # at which linear interpolation is exact to about 60 dB
ENVELOPE_FLOOR = 0.03  # of the median envelope: silence is not gained without limit


class Resampler:
    """Traces (n, samples) as functions of time, held level beyond their ends.

    Given a dominant period, they are first made finer by Fourier interpolation. Without one they must be smooth.
    """

    def __init__(self, traces: np.ndarray, period: float | None = None) -> None:
        samples = traces.shape[1]
        self.factor = 1 if period is None else int(np.clip(np.rint(SAMPLES_PER_PERIOD / period), 2, 8))
        if self.factor > 1:
            # An odd extension continues the slope at each end, so that nothing rings.
            padded = np.pad(traces, ((0, 0), (8, 8)), "reflect", reflect_type="odd")
            padded = np.pad(padded, ((0, 0), (8, 8)), "linear_ramp")
            length = scipy.fft.next_fast_len(samples + 32, real=True)
            spectra = scipy.fft.rfft(padded, length) * self.factor
            spectra[:, -1] /= 2 - length % 2  # the Nyquist bin becomes two
            fine = scipy.fft.irfft(spectra, length * self.factor)
            traces = fine[:, 16 * self.factor : (15 + samples) * self.factor + 1]
        self.fine = np.pad(traces.astype(np.float32), ((0, 0), (0, 1)), "edge")

    def at(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Trace rows[...] at times[..., :], in samples."""
        width, flat = self.fine.shape[1], self.fine.ravel()
        position = np.clip(times * np.float32(self.factor), 0, width - 2, dtype=np.float32)
        whole = np.floor(position)
        index = whole.astype(np.intp) + rows[..., None] * width
        before = flat.take(index)
        return before + (position - whole) * (flat[1:].take(index) - before)


def shifted(traces: np.ndarray, delays: np.ndarray, period: float) -> np.ndarray:
    """Each trace delayed by its own number of samples."""
    if not delays.any():
        return traces
    peak = abs(traces).max() or 1
    return peak * Resampler(traces / peak, period).at(
        np.arange(len(traces)), np.arange(traces.shape[1]) - delays[:, None]
    )


def running_mean(values: np.ndarray, width: float) -> np.ndarray:
    """Along the last axis, under a triangle whose base is `width` samples."""
    for _ in range(2):
        values = ndimage.uniform_filter1d(values, int(width / 2) | 1)
    return values


def envelope(traces: np.ndarray, width: float) -> np.ndarray:
    """The running RMS amplitude, which is never zero."""
    level = np.sqrt(np.maximum(running_mean(np.square(traces, dtype=float), width), 0))
    sample = level[..., :: max(1, int(width / 8))]
    heard = sample[sample > 1e-7 * sample.max()]
    return (level + (ENVELOPE_FLOOR * np.median(heard) if len(heard) else 1e-12)).astype(np.float32)


def balanced_period(traces: np.ndarray) -> float:
    """The dominant period in samples. Each trace has the same say, and a loud time only a little more than a quiet."""
    sample = traces[:: max(1, len(traces) // 64)]
    level = envelope(sample, traces.shape[1] / 4)
    return min(
        dominant_period(sample / np.sqrt(level) / np.sqrt(level.max(1, keepdims=True))), max(traces.shape[1] / 2, 2)
    )

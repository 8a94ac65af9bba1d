"""An analog board, stepped through time many times per chip. It shares no arithmetic with the reconstruction."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, signal

from rmpi_pipeline.hardware.analog import AnalogDevice

_STEPS, _FAST_STEPS, _FAST_POLE = 8, 32, 0.6  # per chip; the second where a pole lies beyond so many radians per chip
_REACH = 128  # of the interpolation between samples, which is good up to 0.49 cycles per sample
_RUN_IN_DECAYS, _LONGEST_RUN_IN = 12, 1 << 16  # time constants, and chips, before the capture starts
_FINE_SAMPLES = 1 << 18  # that are stepped through at a time
_SPLINE_REACH = 2  # chips

Read = Callable[[int, int], np.ndarray]


class Board:
    """`read(start, stop)` gives the input's samples, also before 0, where the filters are already running.

    `feedthrough` (channels,) is each mixer's offset, which lets its chips through. `distortion` is the share of the
    input's cube that the mixers take off it.
    """

    def __init__(self, device: AnalogDevice, read: Read, feedthrough: np.ndarray, distortion: float) -> None:
        self._device, self._read, self._feedthrough, self._distortion = device, read, feedthrough, distortion
        designs = [device.zeros_poles_gain(channel) for channel in range(device.channels)]
        poles = np.concatenate([design[1] for design in designs])
        self._steps = steps = _FAST_STEPS if abs(poles).max() > _FAST_POLE else _STEPS
        self._filters = [_Chain(*design, steps) for design in designs]
        self._lag = device.rise / 2.2  # by which slow edges delay the chips; time is counted from the delayed ones
        times = np.arange(-_REACH, _REACH + 1) + (np.arange(steps)[:, None] + 0.5) / steps - 0.5 - self._lag
        self._interpolators = np.sinc(times) * np.i0(8 * np.sqrt(1 - (times / (_REACH + 1)) ** 2)) / np.i0(8)
        self._delays = device.delay_s * device.nyquist_rate - self._lag
        self._slack = int(abs(self._delays).max() + 2 * device.spacing) + _SPLINE_REACH + 1
        run_in = min(_RUN_IN_DECAYS / -poles.real.max(), _LONGEST_RUN_IN) + max(len(design[3]) for design in designs)
        self._done, self._outputs = -int(run_in) - self._slack, np.zeros((device.channels, 0))

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Those that fall within these samples, without offsets or noise. Calls follow on from each other."""
        device, steps, found = self._device, self._steps, []
        instants = device.clock.instants(np.arange(*(device.row_at(at // device.block_size) for at in (start, stop))))
        while self._done < stop + self._slack or len(instants):
            if self._done < stop + self._slack:
                end = min(self._done + _FINE_SAMPLES // steps, stop + self._slack)
                self._outputs = np.c_[self._outputs[:, -3 * self._slack * steps :], self._run(self._done, end)]
                self._done = end
            ready = (
                len(instants) if self._done >= stop + self._slack else instants.searchsorted(self._done - self._slack)
            )
            if ready:
                times = self._done + (np.arange(-self._outputs.shape[1], 0) + 0.5) / steps
                lines = zip(self._outputs, self._delays, strict=True)
                found.append([interpolate.CubicSpline(times, line)(instants[:ready] - delay) for line, delay in lines])
                instants = instants[ready:]
        return np.concatenate([self._outputs[:, :0], *found], axis=1).T * device.gain

    def _run(self, start: int, stop: int) -> np.ndarray:
        samples = np.nan_to_num(self._read(start - _REACH, stop + _REACH))
        volts = np.transpose([signal.oaconvolve(samples, taps, "valid") for taps in self._interpolators]).ravel()
        volts -= self._distortion * volts * abs(volts) ** 2
        settling = 8  # chips, for their edges
        chips = np.repeat(self._device.chips_between(start - settling, stop), self._steps, axis=1).astype(float)
        if self._lag:
            # The mean over each step of an exponential edge.
            lag = self._lag * self._steps
            keep = np.exp(-1 / lag)
            mean = lag * (1 - keep)
            chips = signal.lfilter([1 - mean, mean - keep], [1, -keep], chips)
        parts = zip(self._filters, chips[:, settling * self._steps :], self._feedthrough, strict=True)
        return np.array([each.run(wave * (volts + leak)) for each, wave, leak in parts])


class _Chain:
    """One channel's filters, by the bilinear transform, with their state."""

    def __init__(self, zeros: np.ndarray, poles: np.ndarray, gain: float, taps: np.ndarray, steps: int) -> None:
        self._sections = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, gain, steps))
        self._taps = np.kron(taps, np.eye(1, steps)[0])[: (len(taps) - 1) * steps + 1]
        self._state, self._earlier = np.zeros((len(self._sections), 2)), np.zeros(len(self._taps) - 1)

    def run(self, mixed: np.ndarray) -> np.ndarray:
        line = np.r_[self._earlier, mixed]
        self._earlier = line[len(mixed) :]
        filtered, self._state = signal.sosfilt(
            self._sections, signal.convolve(line, self._taps, "valid"), zi=self._state
        )
        return filtered

"""Least-squares fits of an RMPI's integrators, a channel at a time, at a given alignment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, signal

from rmpi_pipeline.hardware.calibration.bench import Bench, stack_parts
from rmpi_pipeline.operators.rmpi import Rmpi

_LOG_LEAKS = np.linspace(np.log(1e-8), np.log(3), 16)  # of 2 pi pole_hz / nyquist_rate
# How much more noise than under a white probe may reach a response before it counts as undetermined.
_MAX_NOISE_GROWTH = 1e3


class UndeterminedError(Exception):
    """The probe leaves part of the model free."""


@dataclass(frozen=True)
class ChannelFit:
    gain: float
    offset: float
    taps: np.ndarray | None  # the integrator's response, unless it is a pole
    leak: float  # the pole, in radians a sample
    baseline: np.ndarray  # what the rows would be without the probe
    predicted: np.ndarray

    def filtered(self, mixed: np.ndarray) -> np.ndarray:
        """The integrator's output at every Nyquist sample, times the gain."""
        if self.taps is None:
            return signal.lfilter([self.gain], [1, -np.exp(-self.leak)], mixed)
        return signal.oaconvolve(mixed, self.gain * self.taps)[: len(mixed)]


@dataclass(frozen=True)
class Fit:
    model: str
    channels: list[ChannelFit]
    tap_evidence: np.ndarray | None = None  # squared standard scores of a free response's taps, summed over channels
    is_cut_short: bool = False  # whether taps still stand out of the noise near the end of those that were fitted

    @property
    def predicted(self) -> np.ndarray:
        return np.stack([channel.predicted for channel in self.channels], 1)

    def fields(self, nyquist_rate: float) -> dict[str, Any]:
        def column(name: str) -> np.ndarray:
            return np.array([getattr(channel, name) for channel in self.channels])

        return {
            "gain": column("gain"),
            "offset": column("offset"),
            "pole_hz": column("leak") * nyquist_rate / (2 * np.pi) if self.model == "pole" else None,
            "response": column("taps") if self.model == "response" else None,
        }


def _windows(bench: Bench, channel: int, taps: int) -> np.ndarray:
    """A view (rows, taps) of what the integrator had taken in at each row, the latest first."""
    line = np.r_[np.zeros(taps - 1), bench.mixed(channel)]
    return np.lib.stride_tricks.sliding_window_view(line, taps)[bench.span - 1 :: bench.span, ::-1]


def fit_scaled(bench: Bench, response: np.ndarray | None = None) -> Fit:
    """Gains and offsets for a known response; by default that of an integrator that is reset."""
    fits = []
    for channel, taps in enumerate(np.ones((bench.device.channels, bench.span)) if response is None else response):
        outputs = np.einsum("rj,j->r", _windows(bench, channel, len(taps)), taps)
        ones = np.ones_like(outputs)
        (gain, offset), _ = bench.regress(channel, [outputs, ones])
        fits.append(ChannelFit(gain, offset, taps, 0.0, offset * ones, gain * outputs + offset))
    return Fit("ideal" if response is None else "response", fits)


def fit_poles(bench: Bench) -> Fit:
    return Fit("pole", [_fit_pole(bench, channel) for channel in range(bench.device.channels)])


def _fit_pole(bench: Bench, channel: int) -> ChannelFit:
    """Everything but the pole enters linearly, including the charge that the integrator started with."""
    blocks = bench.mixed(channel).reshape(-1, bench.span)
    unmixed = np.ones(blocks.size, np.int8)

    def columns(log_leak: float) -> list[np.ndarray]:
        leak = np.exp(log_leak)
        fading = np.exp(-np.minimum(leak * bench.span * np.arange(len(blocks)), 60)) - np.exp(-60)
        charges = [fading, 1j * fading] if np.iscomplexobj(blocks) else [fading]
        sums = Rmpi(unmixed, bench.span, decay=np.exp(-leak)).forward(blocks.ravel())[:, 0]
        return [sums, np.ones(len(blocks)), *charges]

    def error(log_leak: float) -> float:
        return bench.regress(channel, columns(log_leak))[1]

    nearest = int(np.argmin([error(log_leak) for log_leak in _LOG_LEAKS]))
    bounds = _LOG_LEAKS[max(nearest - 1, 0)], _LOG_LEAKS[min(nearest + 1, len(_LOG_LEAKS) - 1)]
    log_leak = optimize.minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x
    outputs, *others = columns(log_leak)
    weights, _ = bench.regress(channel, [outputs, *others])
    baseline = np.stack(others, 1) @ weights[1:]
    return ChannelFit(weights[0], weights[1], None, np.exp(log_leak), baseline, weights[0] * outputs + baseline)


def fit_responses(bench: Bench, taps: int) -> Fit:
    """A free response for each channel. Its largest tap is 1, and the gain holds the rest."""
    fits, evidence = [], np.zeros(taps)
    for channel, rows in enumerate(bench.fitted.T):
        windows = np.c_[_windows(bench, channel, taps), np.ones(len(rows))]
        design, target = stack_parts(windows[rows]), stack_parts(bench.measurements[rows, channel])
        gram = design.T @ design
        norms = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
        try:
            factor = linalg.cho_factor(gram / norms / norms[:, None])
        except linalg.LinAlgError:
            raise UndeterminedError from None
        growth = np.diag(linalg.cho_solve(factor, np.eye(taps + 1)))
        if growth.mean() > _MAX_NOISE_GROWTH:
            raise UndeterminedError
        scaled = linalg.cho_solve(factor, design.T @ target / norms)
        weights = scaled / norms
        variance = np.sum((target - design @ weights) ** 2) / (len(target) - taps - 1) + 1e-14 * np.var(target)
        evidence += (scaled**2 / (variance * growth))[:taps]
        gain, offset = weights[np.argmax(np.abs(weights[:taps]))], weights[taps]
        fits.append(ChannelFit(gain, offset, weights[:taps] / gain, 0.0, np.full(len(rows), offset), windows @ weights))
    return Fit("response", fits, evidence)

"""Alternates between fitting the integrators and correcting the alignment, until both settle."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmpi_pipeline.hardware.calibration.bench import Bench, stack_parts
from rmpi_pipeline.hardware.calibration.models import Fit, UndeterminedError, fit_responses

_MAX_ROUNDS = 10
_DECAYED_WITHIN = 0.8  # share of the fitted taps
_SETTLED = 1e-7  # samples or radians


def settle(bench: Bench, fit_model: Callable[[Bench], Fit], move_sampling: bool = True) -> Fit:
    """Leaves the bench at the alignment of the fit that it returns."""
    for _ in range(_MAX_ROUNDS):
        fit = fit_model(bench)
        shift = _sampling_shift(bench, fit) if move_sampling else 0
        if shift:
            bench.align(bench.alignment.sampled_later(shift))
            continue
        delay, angle = _delay_and_angle(bench, fit)
        if not delay and not angle:
            return fit
        now = bench.alignment
        turn = now.turn * np.exp(1j * angle) if angle else now.turn
        bench.align(replace(now, fraction=now.fraction + delay, turn=turn))
    return fit_model(bench)


def _sampling_shift(bench: Bench, fit: Fit) -> int:
    """How many samples later than assumed the ADC samples, up to one row either way."""
    span = bench.span
    cost = np.zeros(2 * span + 1)
    for index, channel in enumerate(fit.channels):
        output = np.pad(channel.filtered(bench.mixed(index)), span)
        rows = bench.fitted[:, index]
        shifted = np.lib.stride_tricks.sliding_window_view(output, 2 * span + 1)[span - 1 :: span][rows]
        target = (bench.measurements[:, index] - channel.baseline)[rows]
        explained = np.abs(target.conj() @ shifted) ** 2 / (np.sum(np.abs(shifted) ** 2, axis=0) + 1e-300)
        energy = np.vdot(target, target).real
        cost += np.log(np.maximum(energy - explained, 1e-14 * energy))
    return int(np.argmin(cost)) - span if cost.min() < cost[span] else 0


def _delay_and_angle(bench: Bench, fit: Fit) -> tuple[float, float]:
    """One Gauss-Newton step for the delay within a sample, and the carrier phase. Zero once they are lost in noise."""
    columns, residuals = [], []
    for index, channel in enumerate(fit.channels):
        rows = bench.fitted[:, index]
        slope = channel.filtered(bench.chips[index] * bench.slope)[bench.span - 1 :: bench.span]
        output = channel.predicted - channel.baseline
        parts = np.stack([-slope, 1j * output] if np.iscomplexobj(output) else [-slope], 1)
        size = np.linalg.norm(bench.measurements[rows, index] - channel.baseline[rows])
        columns.append(stack_parts(parts[rows]) / size)
        residuals.append(stack_parts((bench.measurements[:, index] - channel.predicted)[rows]) / size)
    design, residual = np.concatenate(columns), np.concatenate(residuals)
    steps = np.linalg.lstsq(design, residual)[0]
    if np.sum((design @ steps) ** 2) < np.mean(residual**2) or np.abs(steps).max() < _SETTLED:
        return 0.0, 0.0
    return float(np.clip(steps[0], -0.25, 0.25)), float(np.clip(steps[1], -1, 1)) if len(steps) > 1 else 0.0


def first_carrier_phase(bench: Bench, fit_model: Callable[[Bench], Fit]) -> None:
    """Turns an IQ reference by a right angle if that fits better, so that Gauss-Newton starts within 45 degrees."""
    errors, start = [], bench.alignment
    for turn in (1j, 1):
        bench.align(replace(start, turn=turn))
        errors.append(bench.relative_errors(fit_model(bench).predicted, bench.fitted).mean())
    if errors[0] < errors[1]:
        bench.align(replace(start, turn=1j))


def settle_response(bench: Bench, taps: int, lead: int, trim: bool) -> Fit:
    """Fits a free response from `lead` samples ahead of the assumed start, and drops the taps that are only noise."""
    bench.align(bench.alignment.sampled_later(lead))
    fit = settle(bench, lambda bench: fit_responses(bench, lead + taps), move_sampling=False)
    channels = bench.device.channels
    # Without a tap there, the evidence is chi-squared; this bound is passed by chance about once in 10^5 taps.
    present = np.flatnonzero(np.asarray(fit.tap_evidence) > channels + 2 * np.sqrt(9 * channels) + 18)
    if not len(present):
        raise UndeterminedError
    first = min(int(present[0]), lead)
    bench.align(bench.alignment.sampled_later(-first))
    fit = fit_responses(bench, int(present[-1]) + 1 - first if trim else taps)
    return replace(fit, is_cut_short=trim and bool(present[-1] - lead >= _DECAYED_WITHIN * taps))

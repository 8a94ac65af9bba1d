"""What follows any reconstructor: grade its solution, put the held-back measurements in, and cut off the margins."""

import math

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros
from rmpi_pipeline.operators.sensing import from_planes
from rmpi_pipeline.recovery import grading, noise
from rmpi_pipeline.recovery.recipe import NEIGHBOURHOODS
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.records import OUTCOMES, RecoveredBlock, WindowRecord
from rmpi_pipeline.recovery.window import Window


def solve_nothing(window: Window, outcome: str) -> Solution:
    zeros = aligned_zeros((window.planes, window.samples), window.dtype)
    return Solution(zeros, window.data, lambda: (zeros, window.data), np.zeros(0), outcome=outcome)


def conclude(window: Window, solution: Solution, missing: int) -> RecoveredBlock:
    own = window.kept
    kept = np.diff(np.clip(window.cell * np.arange(window.cells + 1), own.start, own.stop))
    variance = noise.noise_variance(window, solution.residual, solution.freedom)
    misfits, sizes = (noise.cell_energies(values, window.fitted) for values in (solution.residual, window.data))
    energies = grading.window_energies(window, solution.signal, solution.errors, misfits, variance, kept)

    signal, residual = solution.finish()
    shares = noise.signal_shares(window, residual, variance)
    window.sensing.bind_adjoint(signal, 0, aligned(residual * window.usable * shares[:, None], window.dtype))()
    samples = from_planes(signal[:, own]) * window.dtype.type(window.scale)
    power = window.scale**2
    record = WindowRecord(
        start=window.first_sample + own.start,
        stop=window.first_sample + own.stop,
        outcome=OUTCOMES.index(solution.outcome),
        iterations=solution.iterations,
        operator_calls=solution.operator_calls,
        tuning_calls=solution.tuning_calls,
        residual=math.sqrt(misfits.sum() / sizes.sum()) if sizes.any() else 0.0,
        missing=missing,
        atom=solution.choice.atom,
        second_atom=solution.second_atom,
        neighbourhood=NEIGHBOURHOODS.index(solution.choice.neighbourhood),
        threshold=solution.choice.threshold,
        noise_level=math.sqrt(variance * power / window.sensing.noise_gain),
        chip_phase_error=0,
        estimated_snr_db=grading.decibels(energies.signal, energies.error),
        signal_energy=energies.signal * power,
        error_energy=energies.error * power,
        error_spread=energies.spread * power,
        noise_energy=energies.noise * power,
    )
    return RecoveredBlock(samples, record)

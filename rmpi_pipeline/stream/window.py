"""One window from measurements to samples: solve without the held-back ones, grade, then put them back."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned
from rmpi_pipeline.stream import grading, noise
from rmpi_pipeline.stream.falling import Choice, Falling
from rmpi_pipeline.stream.mixing import mix
from rmpi_pipeline.stream.phase import chip_phase_error
from rmpi_pipeline.stream.problem import WindowProblem, from_planes
from rmpi_pipeline.stream.records import OUTCOMES, RecoveredBlock, WindowRecord
from rmpi_pipeline.stream.rmpi_sensing import RmpiSensing
from rmpi_pipeline.stream.search import THOROUGH
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.settings import NEIGHBOURHOODS
from rmpi_pipeline.stream.tuning import Tuner
from rmpi_pipeline.stream.warm import Start

NO_CHOICE = Choice(0, math.nan, NEIGHBOURHOODS[0])
RIGHT_PHASE_DB = 30.0  # an estimate above this is out of reach with the chips misplaced
FOLDS, ENOUGH_EVIDENCE = 3, 25


@dataclass
class Solution:
    """`signal` and `residual` have not seen the held-back measurements; `finish` gives the same two once they have."""

    signal: np.ndarray
    residual: np.ndarray
    finish: Callable[[], tuple[np.ndarray, np.ndarray]]
    errors: np.ndarray  # squared, of the grading measurements
    freedom: np.ndarray | None = None
    choice: Choice = NO_CHOICE
    second_atom: int = 0
    outcome: str = "converged"
    iterations: int = 0
    operator_calls: int = 0
    tuning_calls: int = 0


def solve_falling(sensing: Sensing, tuner: Tuner, start: Start | None) -> Solution:
    tried = tuner.solve(sensing, start)
    solves, weights = zip(*mix(tried, tuner.borders), strict=True)
    main, finishing = solves[0], solves[0].schedule.patience

    def mixed(arrays: Iterable[np.ndarray]) -> np.ndarray:
        if len(solves) == 1:
            return aligned(next(iter(arrays)), sensing.dtype)
        parts = (
            (array.reshape(len(array), sensing.cells, -1) * weight[:, None]).reshape(array.shape)
            for array, weight in zip(arrays, weights, strict=True)
        )
        return aligned(np.asarray(sum(parts)), sensing.dtype)

    def state() -> tuple[np.ndarray, np.ndarray]:
        return mixed(solve.signal for solve in solves), mixed(solve.residual for solve in solves)

    def finish() -> tuple[np.ndarray, np.ndarray]:
        for solve in solves:
            solve.include_held_back()
        return state()

    sweeps = max(solve.sweeps for solve in tried if solve.choice.atom == main.choice.atom)
    spent = sum(solve.sweeps for solve in tried) - sweeps + finishing * (len(solves) - 1)
    signal, residual = state()
    errors = sensing.squared_misfits(residual, sensing.grading)
    # Where a few transients hold the error, too few grading measurements meet them: solve again without others.
    for fold in range(1, FOLDS + 1):
        if tuner.is_thorough and grading.effective_count(errors) < ENOUGH_EVIDENCE:
            fitted, slots = sensing.fold(fold)
            tolerance = sensing.plan.settings.tolerance * THOROUGH
            again = [Falling(sensing, solve.choice, None, fitted).run(tolerance) for solve in solves]
            other = mixed(solve.residual for solve in again)
            # A solve that lost a pulse which the graded one found says nothing about the graded one.
            if noise.cell_energies(other, fitted).sum() < 2 * noise.cell_energies(residual, sensing.fitted).sum():
                errors = np.r_[errors, sensing.squared_misfits(other, slots)]
            cost = sum(solve.sweeps for solve in again)
            spent += cost
            tuner.charge(cost)
    return Solution(
        signal,
        residual,
        finish,
        errors,
        freedom=np.sum([solve.freedom * weight for solve, weight in zip(solves, weights, strict=True)], 0),
        choice=main.choice,
        second_atom=next((solve.choice.atom for solve in solves if solve.choice.atom != main.choice.atom), 0),
        outcome="converged" if main.converged else "iteration limit",
        iterations=sweeps + finishing,
        operator_calls=2 * (sweeps + finishing),
        tuning_calls=2 * spent,
    )


def solve_general(sensing: Sensing, tuner: Tuner, start: Start | None) -> Solution:
    from rmpi_pipeline.stream.convex import atom_used, fit

    settings, atom, tuning_calls = sensing.plan.settings, 0, 0
    if "gabor" in settings.dictionary:
        if settings.window is None:
            tuning_calls = 2 * sum(solve.sweeps for solve in tuner.solve(sensing, start))
        atom = tuner.choice.atom
    problem = WindowProblem(sensing, atom)
    found = fit(problem, settings, atom, None if start is None else problem.signal_of(start))
    signal = problem.planes(found.signal)
    residual = sensing.data - sensing.measure(signal)
    return Solution(
        signal,
        residual,
        lambda: (aligned(signal, sensing.dtype), residual),
        sensing.squared_misfits(residual, sensing.grading),
        choice=Choice(atom_used(settings, atom), math.nan, NO_CHOICE.neighbourhood),
        outcome=found.outcome,
        iterations=found.iterations,
        operator_calls=found.operator_calls,
        tuning_calls=tuning_calls,
    )


def solve_nothing(sensing: Sensing, outcome: str) -> Solution:
    zeros = aligned(np.zeros((sensing.planes, sensing.samples)), sensing.dtype)
    return Solution(zeros, sensing.data, lambda: (zeros, sensing.data), np.zeros(0), outcome=outcome)


def conclude(sensing: Sensing, solution: Solution, start: int, stop: int, missing: int) -> RecoveredBlock:
    """Grades and finishes a solution, and cuts out the samples `start` to `stop` of the stream."""
    first = sensing.first_row * sensing.plan.block_size
    kept = np.diff(np.clip(first + sensing.cell * np.arange(sensing.cells + 1), start, stop))
    variance = noise.noise_variance(sensing, solution.residual, solution.freedom)
    misfits, sizes = (noise.cell_energies(values, sensing.fitted) for values in (solution.residual, sensing.data))
    energies = grading.window_energies(sensing, solution.signal, solution.errors, misfits, variance, kept)

    snr_db, phase_error = grading.decibels(energies.signal, energies.error), 0
    opens_segment = start % (sensing.plan.segment_rows * sensing.plan.block_size) == 0
    if isinstance(sensing, RmpiSensing) and opens_segment and snr_db < RIGHT_PHASE_DB:
        phase_error = chip_phase_error(sensing, from_planes(solution.signal).astype(complex) * sensing.scale)

    signal, residual = solution.finish()
    shares = noise.signal_shares(sensing, residual, variance)
    sensing.bind_spread(signal, 0, aligned(residual * sensing.usable * shares[:, None], sensing.dtype))()
    samples = from_planes(signal[:, start - first : stop - first]) * sensing.dtype.type(sensing.scale)
    power = sensing.scale**2
    record = WindowRecord(
        start=start,
        stop=stop,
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
        noise_level=math.sqrt(variance * power / sensing.noise_gain),
        chip_phase_error=phase_error,
        estimated_snr_db=snr_db,
        signal_energy=energies.signal * power,
        error_energy=energies.error * power,
        error_spread=energies.spread * power,
        noise_energy=energies.noise * power,
    )
    return RecoveredBlock(samples, record)

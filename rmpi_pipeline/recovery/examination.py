"""Simulates a result again, to see the errors that held-back measurements cannot.

The result, reversed in time, stands in for the true signal. Reversal keeps its kind and adds no edge, but meets the
device's rows differently, so whatever the first solve left in the well-measured directions is moved out of them. It is
measured with the estimated noise and solved as before, and this time the error is known.
"""

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros
from rmpi_pipeline.randomness import Purpose, RandomSequence
from rmpi_pipeline.recovery import noise
from rmpi_pipeline.recovery.grading import Evidence, Examination, effective_count, mean_power
from rmpi_pipeline.recovery.recipe import Grading, Layout, Screening
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.screening import power_spectrum
from rmpi_pipeline.recovery.window import Window, cell_energies


def examine(
    window: Window, solution: Solution, final: np.ndarray, evidence: Evidence, variance: float
) -> tuple[Examination, int]:
    """`final` is the finished signal, and `variance` its noise. Also returns the operator calls that this took."""
    assert solution.again is not None
    length = window.sensing.rows * window.sensing.block_size
    truth = aligned_zeros(final.shape, window.dtype)
    truth[:, :length] = final[:, length - 1 :: -1]
    truth[1:] *= -1  # the conjugate, which keeps each frequency's sign
    clean = window.measure(truth) * window.usable
    random = RandomSequence(0, Purpose.ADC_NOISE).normal(0, clean.size).reshape(clean.shape)
    trial = window.with_data(clean + (variance / window.planes) ** 0.5 * random * window.usable)
    again = solution.again(trial, False)
    calls = again.operator_calls
    misfits = [cell_energies(each.residual, window.fitted).sum() for each in (again, solution)]

    def error_of(found: Solution) -> float:
        return float(np.square(found.signal - truth)[:, window.kept].sum(0).mean())

    has_stalled, is_clear = (
        misfits[0] > Grading.stall * misfits[1],
        evidence.misfit < Grading.clear_share * evidence.power,
    )
    if has_stalled or (is_clear and error_of(again) > evidence.misfit):
        careful = solution.again(trial, True)
        calls += careful.operator_calls
        if error_of(careful) < evidence.misfit * (1 if has_stalled else Grading.luck):  # it was only bad luck
            again = careful
    misses = window.squared_misfits(again.residual - trial.data + clean, np.r_[window.validation, window.grading])
    colour = _coloured_share(window, solution.residual, again.residual)
    difference = noise.finished(trial, again, variance) - truth
    difference[:, : window.kept.start] = difference[:, window.kept.stop :] = 0
    kept, ends = _clear_of_gaps(window, evidence.kept), int(window.cells * Layout.hard_ends)
    error, seen = mean_power(window, difference, kept), misses.mean()
    # The ends of a capture are harder than the rest, which says nothing of the windows that follow.
    inner = np.pad(kept[ends : window.cells - ends], ends)
    lasting = min(error, mean_power(window, difference, inner)) if inner.any() else error

    noise_share = min(lasting / variance, 1) if variance else 1.0
    likely, most = _signal_floor(window, solution, variance, noise_share, colour)
    # What the held-back measurements overstate, as far as there are enough of them to tell.
    trust = 1 / (1 + (Grading.telling_count / max(effective_count(misses), 1e-9)) ** 2)
    usual = 1 - min(window.fraction, 0.5)
    ratio = usual * float(np.clip(error / (usual * seen or 1), *Grading.ratio_limits)) ** trust
    # Noise does the same harm to both signals, but the result is sparser than the real one, and so easier.
    harder = 1 + (Grading.harder - 1) * evidence.share_above(variance * (1 - likely) * (1 + noise_share))
    blind = max(harder * lasting - harder**0.5 * evidence.misfit * (1 + 2 * evidence.relative_spread), 0)
    return Examination(ratio, noise_share, likely, most, blind / evidence.power, simulated=harder * error), calls


def _clear_of_gaps(window: Window, kept: np.ndarray) -> np.ndarray:
    """The grade leaves gaps out, and a cell beside one is partly in it."""
    counts = window.usable_counts
    clear = kept * (noise.moving_sum(counts < 0.75 * np.median(counts[kept > 0]), 3) == 0)
    return clear if clear.any() else kept


def _coloured_share(window: Window, residual: np.ndarray, white: np.ndarray) -> float:
    """The share of a residual that stands out in some bands beside that of a white one, and so is no ADC's noise."""
    bands = []
    for values in (residual, white):
        signal = aligned_zeros((window.planes, window.samples), window.dtype)
        window.sensing.bind_adjoint(signal, 0, aligned(values * window.usable, window.dtype))()
        frequencies, power = power_spectrum(signal)
        bands.append(np.bincount((frequencies * 1.999 * Grading.bands).astype(int), power) + 1e-300)
    ratios = bands[0] / bands[1] / np.median(bands[0] / bands[1])
    beyond_chance = np.maximum(ratios - 1 - 4.5 * np.median(abs(ratios - 1)), 0)  # three robust deviations
    # Back-projection keeps only the measured fraction of a band's power in that band.
    return min(float(beyond_chance.mean()) / window.fraction, 1)


def _signal_floor(
    window: Window, solution: Solution, variance: float, noise_share: float, colour: float
) -> tuple[float, float]:
    """The share of the noise floor that is likely the signal's own, and the most that could be."""
    if window.stated_noise is not None or not variance:
        return 0.0, 0.0
    # A signal with many coefficients near the floor, which lets much of the noise in, goes on beneath it.
    likely, most = min(max((noise_share / Grading.dense_noise_share) ** 2, colour), 1), 1.0
    floor, quiet = noise.floor_of(window, solution.residual, solution.freedom)
    if (tested := window.sensing.noise_share(solution.residual, quiet)) is not None:
        share, deviation = (value * floor / variance for value in tested)
        least, most = np.clip([1 - share - 2 * deviation, 1 - share + 2 * deviation], 0, 1).tolist()
        likely = min(max(likely, least), most)
    return likely, most


def lacks_level(window: Window, signal: np.ndarray, error: float) -> bool:
    """Whether the device cannot see a constant, while the signal's spectrum rises towards one.

    No simulation can bound that error, since any level could be added to the signal.
    """
    constant = np.zeros_like(signal)
    constant[0] = 1
    if np.square(window.measure(constant) * window.usable).sum() > Grading.blind_gain * window.usable.sum():
        return False
    frequencies, power = power_spectrum(signal)
    near_dc = power[frequencies < Screening.near_dc]
    return bool(
        near_dc.sum() > Screening.least_share * error and near_dc.mean() > Grading.rise_to_dc * np.median(power)
    )

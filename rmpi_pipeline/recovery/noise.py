"""The noise in a window's measurements, and how much of the last residual is signal all the same."""

import numpy as np

from rmpi_pipeline.kernels.cell_table import MOST_FREEDOM
from rmpi_pipeline.kernels.compiled import aligned
from rmpi_pipeline.recovery.recipe import Noise
from rmpi_pipeline.recovery.reconstructor import Solution
from rmpi_pipeline.recovery.window import Window, cell_energies


def error_profile(window: Window, residual: np.ndarray, freedom: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's squared error on unseen measurements, summed, and the number of them that it stands for.

    With the degrees of freedom that a solve used, its many fitted measurements tell this by generalised
    cross-validation. Without, only the few held back can.
    """
    if freedom is None:
        held_back = window.usable - window.fitted
        return cell_energies(residual, held_back), window.usable_counts - window.fitted_counts
    optimism = (1 - np.minimum(freedom, MOST_FREEDOM)) ** 2
    return cell_energies(residual, window.fitted) / optimism, window.fitted_counts


def noise_floor(energies: np.ndarray, counts: np.ndarray, planes: int) -> float:
    """The variance of the quiet stretches, corrected for having picked low ones."""
    stretch = (np.cumsum(counts) - counts) // Noise.fewest
    energies, counts = (np.bincount(stretch.astype(int), values) for values in (energies, counts))
    full = counts >= Noise.fewest / 2
    if full.sum() < 5:
        return float(energies.sum() / max(counts.sum(), 1))
    variances = energies[full] / counts[full]
    # The Wilson-Hilferty quantile of a chi-squared variable over its mean.
    spread = 2 / (9 * planes * counts[full].mean())
    expected = (1 - spread + Noise.quantile_in_sigmas * spread**0.5) ** 3
    rank = int(Noise.quantile * len(variances))
    return float(min(np.partition(variances, rank)[rank] / expected, variances.mean()))


def floor_of(window: Window, residual: np.ndarray, freedom: np.ndarray | None) -> tuple[float, np.ndarray]:
    """The variance of the residual's floor, and which cells lie on it."""
    energies, counts = error_profile(window, residual, freedom)
    floor = noise_floor(energies, counts, window.planes)
    return floor, energies <= 2 * floor * counts


def noise_variance(window: Window, residual: np.ndarray, freedom: np.ndarray | None) -> float:
    """In one slot of `window.data`: as the user stated it, or else the residual's floor, less what is the signal's."""
    if not window.scale:
        return 0.0
    if window.stated_noise is not None:
        return window.stated_noise
    floor, quiet = floor_of(window, residual, freedom)
    if floor > Noise.negligible and (tested := window.sensing.noise_share(residual, quiet)) is not None:
        floor *= min(max(tested[0] + 3 * tested[1], 0) + Noise.allowance, 1)
    return min(floor, Noise.most)


def finished(window: Window, solution: Solution, noise: float) -> np.ndarray:
    """The signal once it has seen every measurement, and has been projected onto them as far as the noise allows."""
    signal, residual = solution.finish()
    push = aligned(residual, window.dtype)
    push *= window.usable * signal_shares(window, residual, noise).astype(window.dtype)[:, None]
    window.sensing.bind_adjoint(signal, 0, push)()
    return signal


def signal_shares(window: Window, residual: np.ndarray, noise: float) -> np.ndarray:
    """The Wiener gain of the last projection in each cell: 1 is the exact projection, 0 ends on the shrunk signal."""
    width = 5 if window.cell * window.fraction < 8 * Noise.fewest else 1
    energies = moving_sum(cell_energies(residual, window.usable), width)
    return np.maximum(1 - noise * moving_sum(window.usable_counts, width) / np.maximum(energies, 1e-300), 0)


def moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    return np.correlate(values, np.ones(width), "full")[width // 2 :][: len(values)]

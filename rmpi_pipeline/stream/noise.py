"""The noise in a window's measurements, and how much of the last residual is signal all the same."""

import numpy as np

from rmpi_pipeline.kernels.ledger import MOST_FREEDOM
from rmpi_pipeline.stream.sensing import Sensing

QUANTILE, QUANTILE_IN_SIGMAS = 0.2, -0.8416
MOST_NOISE = 0.25  # of the measurements' power; more than this is taken for signal that is not sparse
NEGLIGIBLE_NOISE = 1e-5  # likewise; under this it is not worth asking where the noise comes from
FEWEST = 16  # measurements in a stretch whose variance is estimated


def cell_energies(residual: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.einsum("pcs,pcs,cs->c", residual, residual, mask).astype(float)


def error_profile(sensing: Sensing, residual: np.ndarray, freedom: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's squared error on unseen measurements, summed, and the number of them that it stands for.

    With the degrees of freedom that a solve used, its many fitted measurements tell this by generalised
    cross-validation. Without, only the few held back can.
    """
    if freedom is None:
        held_back = sensing.usable - sensing.fitted
        return cell_energies(residual, held_back), held_back.sum(1, dtype=float)
    optimism = (1 - np.minimum(freedom, MOST_FREEDOM)) ** 2
    return cell_energies(residual, sensing.fitted) / optimism, sensing.fitted.sum(1, dtype=float)


def noise_floor(energies: np.ndarray, counts: np.ndarray, planes: int) -> float:
    """The variance of the quiet stretches, corrected for having picked low ones."""
    stretch = (np.cumsum(counts) - counts) // FEWEST
    energies, counts = (np.bincount(stretch.astype(int), values) for values in (energies, counts))
    full = counts >= FEWEST / 2
    if full.sum() < 5:
        return float(energies.sum() / max(counts.sum(), 1))
    variances = energies[full] / counts[full]
    # The Wilson-Hilferty quantile of a chi-squared variable over its mean.
    spread = 2 / (9 * planes * counts[full].mean())
    expected = (1 - spread + QUANTILE_IN_SIGMAS * spread**0.5) ** 3
    rank = int(QUANTILE * len(variances))
    return float(min(np.partition(variances, rank)[rank] / expected, variances.mean()))


def noise_variance(sensing: Sensing, residual: np.ndarray, freedom: np.ndarray | None) -> float:
    """In one slot of `sensing.data`: as the user stated it, or else the residual's floor, less what is the signal's."""
    if not sensing.scale:
        return 0.0
    if sensing.stated_noise is not None:
        return sensing.stated_noise
    energies, counts = error_profile(sensing, residual, freedom)
    floor = noise_floor(energies, counts, sensing.planes)
    if floor > NEGLIGIBLE_NOISE:
        floor *= sensing.most_noise_share(residual, energies <= 2 * floor * counts)
    return min(floor, MOST_NOISE)


def signal_shares(sensing: Sensing, residual: np.ndarray, noise: float) -> np.ndarray:
    """The Wiener gain of the last projection in each cell: 1 is the exact projection, 0 ends on the shrunk signal."""
    width = 5 if sensing.cell * sensing.fraction < 8 * FEWEST else 1
    energies = moving_sum(cell_energies(residual, sensing.usable), width)
    return np.maximum(1 - noise * moving_sum(sensing.usable.sum(1), width) / np.maximum(energies, 1e-300), 0)


def moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    return np.convolve(values, np.ones(width))[width // 2 :][: len(values)]

"""The experiments of the NESTA chapter."""

from collections.abc import Callable

import numpy as np
import pywt.data
from papers_common import Counter, cost_to_reach, count, heading, row, snr_db, spikes

from rmpi_pipeline import solve
from rmpi_pipeline.dictionaries import Gabor, Wavelet
from rmpi_pipeline.hardware.simulation.scenes import make_scene
from rmpi_pipeline.operators import Hadamard, Operator, PartialDct, PartialFourier

LENGTH, ROWS = 262_144, 32_768
DECIBELS = (20, 40, 60, 80, 100)
NESTA = {"method": "nesta", "mu": 0.02, "tol": 1e-7}
PUBLISHED = {
    "`nesta`": (479, 551, 605, 658, 685),
    "`nesta`, no continuation": (446, 880, 1701, 4528, 14647),
    "`gpsr-bb`, continuation": (305, 251, 497, 1816, 9101),
    "`fista`": (68, 270, 935, 3410, 13164),
    "`auto` / the table's best": (54, 128, 209, 264, 325),
}


def noise_bound(rows: int, sigma: float) -> float:
    return sigma * np.sqrt(rows + 2 * np.sqrt(2 * rows))


def sparse_signal(generator: np.random.Generator, nonzeros: int, decibels: float) -> np.ndarray:
    sizes = 10 ** (decibels / 20 * generator.random(nonzeros))
    return spikes(generator, LENGTH, generator.choice([-1, 1], nonzeros) * sizes)


def measured(generator: np.random.Generator, truth: np.ndarray, sigma: float = 0.1) -> tuple[Operator, np.ndarray]:
    operator = PartialDct(LENGTH, np.sort(generator.choice(LENGTH, ROWS, replace=False)))
    return operator, operator.forward(truth) + sigma * generator.standard_normal(ROWS)


def criterion_1(operator: Operator, data: np.ndarray, size: float, misfit: float) -> Callable[[np.ndarray], bool]:
    """(3.5.1): an l1 norm no larger than NESTA's, and a residual within 5% of NESTA's."""
    return lambda x: bool(abs(x).sum() <= size and np.linalg.norm(operator.forward(x) - data) <= 1.05 * misfit)


def accuracy(generator: np.random.Generator) -> None:
    """Tables 3.1 and 3.2, ours / the paper's."""
    heading("Table", "mu", "Relative error of the l1 norm", "Largest error of an entry", "Products")
    very_sparse = ("3.1", ROWS // 100, 0.01, 0.02, [(0.02, 1e-7, "1.4e-04", 0.08, 513)])
    runs = [(0.2, 1e-6, "1.3e-04", 3.8, 659), (0.02, 1e-7, "1.4e-05", 0.96, 1055), (0.002, 1e-8, "1.6e-06", 0.64, 1537)]
    for table, nonzeros, sigma, lam, published in (very_sparse, ("3.2", ROWS // 5, 0.1, 0.0685, runs)):
        operator, data = measured(generator, sparse_signal(generator, nonzeros, 100), sigma)
        best = solve(operator, data, lam)
        for mu, tol, size_error, entry_error, products in published:
            found = solve(operator, data, epsilon=best.residual_norm, method="nesta", mu=mu, tol=tol)
            sizes = f"{found.objective / abs(best.x).sum() - 1:.1e} / {size_error}"
            entries = f"{abs(found.x - best.x).max():.2f} / {entry_error}"
            row(table, mu, sizes, entries, f"{count(found.products)} / {count(products)}")


def products(generator: np.random.Generator) -> None:
    """Table 3.3: products to meet criterion 1 in one trial, ours / the paper's mean."""
    columns, epsilon = [], noise_bound(ROWS, 0.1)
    for decibels in DECIBELS:
        operator, data = measured(generator, sparse_signal(generator, ROWS // 5, decibels))
        nesta = solve(operator, data, epsilon=epsilon, **NESTA)
        goal = criterion_1(operator, data, nesta.objective, nesta.residual_norm)
        lam = solve(operator, data, epsilon=epsilon, tol=1e-3).lam
        others = [{"lam": lam, "method": "gpsr-bb", "continuation": 5}, {"lam": lam, "method": "fista"}]
        plain = solve(operator, data, epsilon=epsilon, continuation=0, **NESTA)
        costs = [cost_to_reach(goal, operator, data, **options)[0] for options in [*others, {"epsilon": epsilon}]]
        columns.append([nesta.products, plain.products, *costs])
    heading("Method", *(f"{decibels} dB" for decibels in DECIBELS))
    for (method, published), ours in zip(PUBLISHED.items(), zip(*columns, strict=True), strict=True):
        row(method, *(f"{count(cost)} / {count(paper)}" for cost, paper in zip(ours, published, strict=True)))


def image(generator: np.random.Generator) -> None:
    """Table 3.5: the shuffled Haar coefficients of a photograph."""
    truth = generator.permutation(Wavelet((512, 512), "haar", 9).adjoint(pywt.data.camera()).ravel())
    (operator, data), epsilon = measured(generator, truth), noise_bound(ROWS, 0.1)
    nesta = solve(operator, data, epsilon=epsilon, **NESTA)
    goal = criterion_1(operator, data, nesta.objective, nesta.residual_norm)
    heading("Method", "Products", "Paper")
    row("`nesta`", count(nesta.products), "2,667")
    row("`auto`", count(cost_to_reach(goal, operator, data, epsilon=epsilon)[0]), "1,776 for SPGL1, the best")


def radar(generator: np.random.Generator) -> None:
    """Section 3.6.2: 2^20 samples of the radar scene through 30% of a Hadamard matrix, with noise 60 dB down."""
    length, rows = 2**20, int(0.3 * 2**20)
    truth = make_scene("radar", 5e9).between(0, length).astype(np.float32)
    sensing = Hadamard(generator.choice(length, rows, replace=False), generator.permutation(length))
    clean = sensing.forward(truth)
    sigma = 1e-3 * float(clean.std())
    data = clean + sigma * generator.standard_normal(clean.shape, np.float32)
    options = {"epsilon": noise_bound(rows, sigma), "method": "nesta", "mu": 0.1 * sigma, "tol": 1e-5}
    inside = np.s_[8192:-8192]  # the frame wraps around, and the scene does not
    heading("Form", "Calls of the frame", "Paper", "SNR")
    frame = Counter(Gabor(length, 8192))
    signal = solve(sensing, data, analysis=frame.H, **options).x
    row("Analysis", count(frame.calls), "231", f"{snr_db(truth[inside], signal[inside]):.1f} dB")
    frame.calls = 0
    signal = frame.forward(solve(sensing @ frame, data, **options).x)
    row("Synthesis", count(frame.calls), "1,378", f"{snr_db(truth[inside], signal[inside]):.1f} dB")


def squares(generator: np.random.Generator) -> None:
    """Section 3.6.4: total variation on a 1024 x 1024 image of squares, from a tenth of its spectrum."""
    side, lines = 1024, 102
    angles, radii = np.pi * np.arange(lines) / lines, np.arange(-side // 2, side // 2, 0.8)
    kept = np.zeros((side, side), bool)
    kept[tuple(np.rint(np.outer(wave(angles), radii)).astype(int) for wave in (np.cos, np.sin))] = True
    operator, rows = PartialFourier((side, side), kept), int(kept.sum())
    options = {"epsilon": noise_bound(rows, 0.1), "method": "nesta", "mu": 0.2, "tol": 1e-5, "total_variation": True}
    heading("Dynamic range", "Products", "Paper", "SNR")
    for decibels in (20, 40, 60, 80):
        truth = np.zeros((side, side), np.float32)
        for level in np.linspace(0, 1, 12):
            (top, left), width = generator.integers(0, side - 256, 2), generator.integers(32, 256)
            truth[top : top + width, left : left + width] = 10 ** (decibels / 20 * level)
        noise = (generator.standard_normal((rows, 2), np.float32) * (0.1 / 2**0.5)).view(np.complex64)[:, 0]
        found = solve(operator, operator.forward(truth) + noise, **options)
        row(f"{decibels} dB", count(found.products), "300 to 400", f"{snr_db(truth, found.x):.1f} dB")

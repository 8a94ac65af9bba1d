"""The experiments of the GPSR paper."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pywt.data
import scipy.sparse
from papers_common import cost_to_reach, count, heading, row, snr_db, spikes

from rmpi_pipeline import solve, solve_path
from rmpi_pipeline.dictionaries import Wavelet
from rmpi_pipeline.operators import Convolution, as_operator

VARIANTS = {
    "`gpsr-basic`": {"method": "gpsr-basic"},
    "`gpsr-bb`": {"method": "gpsr-bb"},
    "`gpsr-bb`, non-monotone": {"method": "gpsr-bb", "monotone": False},
    "`fbs` (IST)": {"method": "fbs"},
}


def figure_1_problem(
    generator: np.random.Generator, length: int = 4096, sigma: float = 0.01
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The matrix, the spikes, the data, and the weight at which the answer becomes zero."""
    matrix = np.linalg.qr(generator.standard_normal((length, 1024)))[0].T.copy()
    truth = spikes(generator, length, generator.choice([-1.0, 1.0], 160))
    data = matrix @ truth + sigma * generator.standard_normal(1024)
    return matrix, truth, data, float(abs(matrix.T @ data).max())


def objective_below(matrix: Any, data: np.ndarray, lam: float, level: float) -> Callable[[np.ndarray], bool]:
    operator = as_operator(matrix)
    return lambda x: bool(lam * abs(x).sum() + np.sum((operator.forward(x) - data) ** 2) / 2 <= level)


def figure_1(generator: np.random.Generator) -> None:
    """Figure 1 and table I: products to come within 1e-4 of the least objective, and the effect of debiasing."""
    matrix, truth, data, zeroing = figure_1_problem(generator)
    best = solve(matrix, data, 0.1 * zeroing, debias=True)
    goal = objective_below(matrix, data, 0.1 * zeroing, best.objective * (1 + 1e-4))
    heading("Method", "Products")
    for name, options in VARIANTS.items():
        row(name, count(cost_to_reach(goal, matrix, data, 1.0, lam=0.1 * zeroing, **options)[0]))
    print()
    heading("Estimate", "Mean squared error")
    for name, x in (("Least norm", matrix.T @ data), ("Optimum", best.x_before_debiasing), ("Debiased", best.x)):
        row(name, f"{np.mean((x - truth) ** 2):.1e}")


def continuation(generator: np.random.Generator) -> None:
    """Figures 6 and 7: products along a path of weights, and at small weights without noise."""
    matrix, _, data, zeroing = figure_1_problem(generator, 8192)
    lams, options = zeroing * np.arange(0.05, 0.26, 0.025), {"method": "gpsr-bb", "tol": 1e-2}
    cold = [solve(matrix, data, lam, **options).products for lam in lams]
    warm = sum(result.products for result in solve_path(matrix, data, lams, **options))
    heading("Nine weights", "Products", "Over the smallest weight alone", "Paper, in time")
    row("Each from zero", sum(cold), f"{sum(cold) / cold[0]:.1f}", "4.7")
    row("`solve_path`", warm, f"{warm / cold[0]:.1f}", "1.8")
    print()
    matrix, _, data, zeroing = figure_1_problem(generator, sigma=0.0)
    heading("Zeroing weight over lam", "`gpsr-basic`", "with continuation", "`gpsr-bb`", "with continuation")
    for ratio in (10, 100, 1000):
        runs = [{"method": method, "continuation": stages} for method in ("gpsr-basic", "gpsr-bb") for stages in (0, 5)]
        row(ratio, *(count(solve(matrix, data, zeroing / ratio, tol=1e-2, **run).products) for run in runs))


def scaling(generator: np.random.Generator) -> None:
    """Figure 5: the exponent of cost against n, on sparse matrices with 3 n entries; the paper's are under 0.9."""
    lengths = (10_000, 31_600, 100_000, 316_000, 1_000_000)
    costs = np.zeros((len(VARIANTS), len(lengths), 2))
    for column, length in enumerate(lengths):
        places = (generator.integers(size, size=3 * length) for size in (length // 10, length))
        matrix = scipy.sparse.csc_array((generator.standard_normal(3 * length), tuple(places)), (length // 10, length))
        truth = spikes(generator, length, generator.standard_normal(length // 4))
        data = matrix @ truth + 0.01 * generator.standard_normal(length // 10)
        lam = 0.1 * abs(matrix.T @ data).max()
        goal = objective_below(matrix, data, lam, solve(matrix, data, lam, method="cgist", tol=1e-3).objective * 1.001)
        costs[:, column] = [cost_to_reach(goal, matrix, data, lam=lam, **options) for options in VARIANTS.values()]
    heading("Method", "Products at 10^4", "at 10^6", "Exponent of time")
    for name, cost in zip(VARIANTS, costs, strict=True):
        row(name, count(cost[0, 0]), count(cost[-1, 0]), f"{np.polyfit(np.log(lengths), np.log(cost[:, 1]), 1)[0]:.2f}")


def deblurring(generator: np.random.Generator) -> None:
    """Table III: the time IST takes to converge, over the time GPSR-BB takes to its objective; ours / the paper's."""
    picture = pywt.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3))
    offsets = np.arange(-7, 8) ** 2
    bell = 1 / (1 + offsets + offsets[:, None])
    experiments = [(np.ones((9, 9)), 0.56**2, (2.3, 3.7)), (bell, 2, (2.4, 3.1)), (bell, 8, (2.0, 2.4))]
    basis = Wavelet(picture.shape, "haar", 4)
    heading("Experiment", "lam", "SNR gained", "Monotone", "Non-monotone")
    for number, (kernel, variance, published) in enumerate(experiments, 1):
        blur = Convolution(picture.shape, kernel / kernel.sum())
        data = blur.forward(picture) + np.sqrt(variance) * generator.standard_normal(picture.shape)
        operator, start, runs = blur @ basis, basis.adjoint(data), []
        for lam in variance * np.array([0.025, 0.05, 0.1]):
            began = time.process_time()
            found = solve(operator, data, lam, method="fbs", x0=start, stop="objective", tol=1e-5)
            seconds = time.process_time() - began
            runs.append(
                (snr_db(picture, basis.forward(found.x)) - snr_db(picture, data), lam, found.objective, seconds)
            )
        gain, lam, objective, seconds = max(runs)
        goal, options = objective_below(operator, data, lam, objective), {"lam": lam, "method": "gpsr-bb", "x0": start}
        ours = [seconds / cost_to_reach(goal, operator, data, monotone=flag, **options)[1] for flag in (True, False)]
        row(number, f"{lam:.2g}", f"{gain:.1f} dB", *(f"{a:.1f} / {b}" for a, b in zip(ours, published, strict=True)))

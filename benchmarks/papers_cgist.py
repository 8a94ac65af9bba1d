"""Table 1 of the CGIST paper."""

import numpy as np
from papers_common import cost_to_reach, count, heading, row, spikes

from rmpi_pipeline import solve
from rmpi_pipeline.dictionaries import Dct
from rmpi_pipeline.operators import Diagonal, PartialDct

PUBLISHED = {
    "fbs": (126.9, 824.8, 1980.2),
    "twist": (131.2, 209.8, 1168.0),
    "cgist0": (48.1, 121.8, 226.8),
    "cgist": (38.0, 100.4, 144.2),
}
TRIALS, LENGTH = 100, 1000


def problems(generator: np.random.Generator) -> list[tuple]:
    """(operator, its norm, spikes, lam, noise) for each column."""
    gaussian = generator.standard_normal((100, LENGTH))
    return [
        (PartialDct(LENGTH, generator.choice(LENGTH, 200, replace=False)), 1.0, 20, 0.04, 0.01),
        (gaussian, np.linalg.norm(gaussian, 2), 10, 10.0, 0.01),
        (Diagonal(np.arange(1, LENGTH + 1) ** -0.7) @ Dct(LENGTH).H, 1.0, 20, 0.002, 1e-5),
    ]


def table_1(generator: np.random.Generator) -> None:
    """Mean products to come within 1e-6 of the optimum, ours (median) / the paper's."""
    costs = np.zeros((len(PUBLISHED), 3, TRIALS))
    for trial in range(TRIALS):
        for column, (operator, norm, nonzeros, lam, noise) in enumerate(problems(generator)):
            truth = spikes(generator, LENGTH, generator.standard_normal(nonzeros))
            clean = operator @ truth if isinstance(operator, np.ndarray) else operator.forward(truth)
            data = clean + noise * generator.standard_normal(len(clean))
            best = solve(operator, data, lam, method="homotopy").x

            def goal(x: np.ndarray, best: np.ndarray = best) -> bool:
                return bool(np.linalg.norm(x - best) <= 1e-6 * np.linalg.norm(best))

            for index, method in enumerate(PUBLISHED):
                costs[index, column, trial] = cost_to_reach(goal, operator, data, norm, lam=lam, method=method)[0]
    heading("Method", "DCT", "Gaussian", "Deconvolution")
    for (method, published), ours in zip(PUBLISHED.items(), costs, strict=True):
        row(f"`{method}`", *(f"{summary(cell)} / {paper:,.0f}" for cell, paper in zip(ours, published, strict=True)))


def summary(costs: np.ndarray) -> str:
    finished = costs[np.isfinite(costs)]
    missed = f"; {len(costs) - len(finished)} unfinished" if len(finished) < len(costs) else ""
    return f"{count(finished.mean())} ({count(np.median(costs))}{missed})"

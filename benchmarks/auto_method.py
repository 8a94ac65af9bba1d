"""`method="auto"` beside the spgl1, skglm and celer packages at equal accuracy, on one core.

python benchmarks/auto_method.py
"""

import functools
import logging
import time
from collections.abc import Callable

import celer
import numpy as np
import papers_nesta as nesta
import skglm
import spgl1
from papers_common import Counter, cost_to_reach, count, heading, row
from papers_gpsr import figure_1_problem
from threadpoolctl import threadpool_limits

from rmpi_pipeline import solve


def seconds(run: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        run()
        times.append(time.process_time() - began)
    return min(times)


def against_spgl1(generator: np.random.Generator) -> None:
    """Each stops at its first iterate that meets the criterion of NESTA's table 3.3."""
    epsilon = nesta.noise_bound(nesta.ROWS, 0.1)
    heading("Dynamic range", "`auto` products", "spgl1 products", "`auto`", "spgl1", "Speed-up")
    for decibels in nesta.DECIBELS:
        operator, data = nesta.measured(generator, nesta.sparse_signal(generator, nesta.ROWS // 5, decibels))
        reference = solve(operator, data, epsilon=epsilon, **nesta.NESTA)
        goal = nesta.criterion_1(operator, data, reference.objective, reference.residual_norm)
        products, ours = min(cost_to_reach(goal, operator, data, epsilon=epsilon) for _ in range(3))

        counter = Counter(operator)
        peer = functools.partial(spgl1.spg_bpdn, counter.to_scipy(), data, epsilon)
        history = peer()[3]
        met = (history["xnorm1"] <= reference.objective) & (history["rnorm2"] <= 1.05 * reference.residual_norm)
        counter.calls, limit = 0, int(met.argmax()) if met.any() else history["niters"]
        theirs = seconds(functools.partial(peer, iter_lim=limit), 1)
        note = "" if met.any() else ", stopping short"
        figures = f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}"
        row(f"{decibels} dB", count(products), count(counter.calls) + note, *figures)


def against_coordinate_descent(generator: np.random.Generator) -> None:
    """Each gets the loosest tolerance that brings it within 1e-6 of the optimum."""
    matrix, _, data, zeroing = figure_1_problem(generator)
    lam = 0.1 * zeroing
    best = solve(matrix, data, lam, method="homotopy").x
    solvers = {
        "`auto`": lambda A, tol: solve(A, data, lam, tol=tol).x,
        "skglm": lambda A, tol: skglm.Lasso(lam / len(A), tol=tol, fit_intercept=False).fit(A, data).coef_,
        "celer": lambda A, tol: celer.Lasso(lam / len(A), tol=tol, fit_intercept=False).fit(A, data).coef_,
    }
    heading("Matrix stored by", *solvers)
    for name, stored in (("rows", matrix), ("columns", np.asfortranarray(matrix))):
        times = []
        for solver in solvers.values():
            runs = (functools.partial(solver, stored, tol) for tol in 10 ** -np.arange(2, 14, 0.5))
            run = next(run for run in runs if np.linalg.norm(run() - best) <= 1e-6 * np.linalg.norm(best))
            times.append(f"{1e3 * seconds(run, 9):.0f} ms")
        row(name, *times)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # spgl1 logs each limit that it reaches
    with threadpool_limits(1):
        against_spgl1(np.random.default_rng(0))
        print()
        against_coordinate_descent(np.random.default_rng(0))

"""What the reproductions share: counting products up to a goal, and printing tables."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rmpi_pipeline import solve
from rmpi_pipeline.operators import Operator, as_operator

MOST_PRODUCTS = 20_000


class Counter(Operator):
    """Counts products from outside the solver. A given `norm` is not charged for, as in the papers."""

    def __init__(self, operator: Any, norm: float | None = None) -> None:
        self.inner, self.calls = as_operator(operator), 0
        super().__init__(self.inner.input_shape, self.inner.output_shape)
        self.input_field, self.output_field = self.inner.input_field, self.inner.output_field
        self.orthonormal_rows, self.norm_bound = self.inner.orthonormal_rows, norm or self.inner.norm_bound

    def _forward(self, x: np.ndarray) -> np.ndarray:
        self.calls += 1
        return self.inner.forward(x)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        self.calls += 1
        return self.inner.adjoint(y)


def cost_to_reach(
    goal: Callable[[np.ndarray], bool], operator: Any, data: np.ndarray, norm: float | None = None, **options: Any
) -> tuple[float, float]:
    """Products and CPU seconds until an iterate meets `goal`, less the time spent asking. Infinite if none does."""
    counter, cost, began = Counter(operator, norm), (math.inf, math.inf), time.process_time()

    def watch(x: np.ndarray) -> None:
        nonlocal cost, began
        paused = time.process_time()
        if goal(x):
            cost = counter.calls, paused - began
        began += time.process_time() - paused
        if counter.calls > MOST_PRODUCTS or cost[0] < math.inf:
            raise StopIteration

    solve(counter, data, callback=watch, **{"tol": 1e-13, "max_iterations": MOST_PRODUCTS, **options})
    return cost


def spikes(generator: np.random.Generator, length: int, values: np.ndarray) -> np.ndarray:
    return generator.permutation(np.pad(values, (0, length - len(values))))


def snr_db(truth: np.ndarray, estimate: np.ndarray) -> float:
    return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(estimate - truth)))


def count(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else f"over {MOST_PRODUCTS:,}"


def heading(*titles: object) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)

"""The methods of `solve` on pictures and records, one at a time."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rmpi_pipeline import dictionaries
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.mask import Mask
from rmpi_pipeline.operators.sensing import as_planes, from_planes
from rmpi_pipeline.recovery.shaped.prior import Fit, Prior
from rmpi_pipeline.recovery.shaped.window import ShapedWindow
from rmpi_pipeline.solvers.result import Outcome, Result
from rmpi_pipeline.solvers.solve import solve

TOTAL_VARIATION = "total-variation"
DICTIONARIES = (TOTAL_VARIATION, "wavelet", "fourier", "dct")
_ITERATIONS, _TOLERANCE = 200, 1e-3


@dataclass(frozen=True)
class LeastL1(Prior):
    """Least total variation within a bound on the misfit, or the Lasso in a dictionary."""

    can_be_joint: ClassVar[bool] = False
    method: Any = "nesta"
    dictionary: str = TOTAL_VARIATION
    own_dictionary: Any = None  # a function from a length to an operator
    max_iterations: int | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.dictionary

    def synthesis(self, shape: tuple[int, ...], is_complex: bool) -> Operator:
        if self.own_dictionary:
            return self.own_dictionary(math.prod(shape))
        kind, _, family = self.dictionary.partition(":")
        if kind == "wavelet":
            return dictionaries.Wavelet(shape, family or "sym4")
        if kind == "dct":
            return dictionaries.Dct(shape)
        recorded = np.pad(np.ones(shape, bool), [(0, length) for length in shape])  # the rest leaves the ends free
        return Mask(recorded.shape, recorded) @ dictionaries.Fourier(recorded.shape, is_complex=is_complex)

    def begin(self, window: ShapedWindow, mask: np.ndarray, start: np.ndarray | None = None) -> Fit:
        return _Solves(self, window, mask)


class _Rows(Operator):
    """The measurements in `mask` of a window of one picture, which comes in the shape `given`."""

    orthonormal_rows = True

    def __init__(self, window: ShapedWindow, mask: np.ndarray, given: tuple[int, ...]) -> None:
        super().__init__(given, int(mask.sum()))
        self._window, self._mask = window, mask
        self.input_field = self.output_field = "complex" if window.planes == 2 else "real"

    def _forward(self, x: np.ndarray) -> np.ndarray:
        signal = as_planes(x).reshape(self._window.signal_shape)
        return from_planes(self._window.forward(signal))[0, self._mask].astype(x.dtype)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        values = np.zeros_like(self._window.values)
        values[:, 0, self._mask] = as_planes(y)
        return from_planes(self._window.adjoint(values)).reshape(self.input_shape).astype(y.dtype)


class _Solves(Fit):
    """Each solves for what a flat picture leaves, which spares the mean from shrinkage."""

    rung: ClassVar[float] = 3.0

    def __init__(self, prior: LeastL1, window: ShapedWindow, mask: np.ndarray) -> None:
        super().__init__(window, mask)
        self._prior, self._flat = prior, window.flat(mask) * (prior.dictionary != "fourier")
        self._rest, self._parts = (
            window.values - window.forward(self._flat),
            [window.part(np.array([i])) for i in range(window.count)],
        )
        is_analysis = prior.dictionary == TOTAL_VARIATION
        self._synthesis = None if is_analysis else prior.synthesis(window.framing.whole, window.planes == 2)
        self._results: dict[int, Result] = {}

    @property
    def highest_level(self) -> float:
        return math.sqrt(self.window.power(self._rest, self.mask).mean()) / self.rung

    def settle(self, level: float) -> np.ndarray:
        self._level, x = level, self._flat.copy()
        for number in np.flatnonzero((self._rest * self.mask).any((0, 2))).tolist():
            x[:, number] += as_planes(self._solve(number)).reshape(x[:, number].shape)
        self.iterations += max((result.iterations for result in self._results.values()), default=0)
        is_limited = any(result.outcome is Outcome.ITERATION_LIMIT for result in self._results.values())
        self.is_cut_short = is_limited and self._prior.max_iterations is not None
        return x

    def include(self, mask: np.ndarray) -> np.ndarray:
        self.mask = mask
        return self.settle(self._level)

    def _solve(self, number: int) -> np.ndarray:
        prior, synthesis, mask = self._prior, self._synthesis, self.mask[number]
        rows = _Rows(self._parts[number], mask, synthesis.output_shape if synthesis else self.window.framing.whole)
        values, before = from_planes(self._rest[:, number])[mask], self._results.get(number)
        form: dict[str, Any] = (
            {"lam": self._level}
            if synthesis
            else {"epsilon": self._level * math.sqrt(len(values)), "total_variation": True}
        )
        self._results[number] = result = solve(
            rows @ synthesis if synthesis else rows,
            values,
            method=prior.method,
            x0=before and before.x,
            tol=_TOLERANCE,
            max_iterations=prior.max_iterations or math.ceil(_ITERATIONS * prior.effort),
            **form,
        )
        return synthesis.forward(result.x) if synthesis else result.x

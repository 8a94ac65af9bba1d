"""One stage of a window's descent, for each family of methods: some iterations at one level."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from itertools import islice

import numpy as np

from rmpi_pipeline.dictionaries.sliding_gabor import SlidingGabor
from rmpi_pipeline.operators.base import Operator, field_dtype
from rmpi_pipeline.operators.sensing import to_planes
from rmpi_pipeline.recovery.convex.fused import FusedNesta, FusedProblem, Workspace, can_fuse
from rmpi_pipeline.recovery.convex.problem import WindowProblem
from rmpi_pipeline.solvers.counted import CountedOperator
from rmpi_pipeline.solvers.methods import table as methods
from rmpi_pipeline.solvers.methods.nesta import Iterate, Momentum, gradient_step, smoothed_stage
from rmpi_pipeline.solvers.methods.own import Method
from rmpi_pipeline.solvers.methods.primal_dual import primal_dual
from rmpi_pipeline.solvers.penalty import Penalty
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.projection import projection_for
from rmpi_pipeline.solvers.run import Budget, Options
from rmpi_pipeline.solvers.vectors import norm

# A warm start's mistakes are removed at a speed set by the level, so it begins above what they leave unexplained.
_WARM_MARGIN = 4.0


class Stages(ABC):
    """The unknown is the signal when the problem has an analysis operator, and else the frame's coefficients."""

    ratio: float  # of each level to the one before
    effort: float  # iterations a stage, over the square root of the compression and over |W|^2
    knee: float  # the size at which reweighting halves a weight, in levels
    brief: tuple[float, float] | None = None  # the effort and knee that suffice for a brief problem
    opening = 1.0  # share of the usual iterations that the first stage of a cold start needs

    def __init__(
        self, problem: Problem, frame: CountedOperator | None, start: np.ndarray | None, solver: methods.Entry
    ) -> None:
        self._posed = self._problem = problem
        self._frame, self._solver = frame, solver
        self._compression = (frame.rows if frame else problem.operator.columns) / problem.operator.rows
        self._point = problem.origin
        if start is not None:
            warm = problem.point(start if frame is None else frame.adjoint(start))
            self._point = warm if norm(warm.residual) < norm(problem.data) else problem.origin
        self.first_level = self._zeroing_level(problem.origin)
        if (
            self._point is not problem.origin
            and (warm_level := _WARM_MARGIN * self._zeroing_level(self._point)) < self.first_level
        ):
            self.first_level, self.opening = warm_level, 1.0

    @property
    def iterations(self) -> int:
        """Of a full stage."""
        return math.ceil(self.effort * math.sqrt(self._compression) * self._gain)

    @property
    def operator_calls(self) -> int:
        counts = self._problem.operator.counts
        return round(counts.forward + counts.adjoint)

    def noise_level(self, error: float) -> float:
        """A level above the coefficients of a residual that is white, with this mean square."""
        entries = self._problem.operator.columns if self._problem.analysis is None else self._problem.analysis.rows
        return 3 * math.sqrt(error * self._problem.operator.rows / entries * self._gain)

    def reweight(self, level: float) -> None:
        """Spares the coefficients that stand well above the level."""
        knee = self.knee * level * self._posed.penalty.entry_weights
        weights = self._posed.penalty.entry_weights * knee / (abs(self._coefficients()) + knee)
        self._problem = replace(self._posed, penalty=replace(self._posed.penalty, weights=weights))

    @abstractmethod
    def run(self, level: float, iterations: int) -> np.ndarray:
        """The signal after these iterations, with the noise shrunk away."""

    @property
    def _gain(self) -> float:
        return 1.0 if self._problem.analysis is None else self._problem.analysis.norm_squared

    def _zeroing_level(self, point: Point) -> float:
        return self._problem.penalty.zeroing_weight(self._problem.coefficients(point.gradient))

    def _coefficients(self) -> np.ndarray:
        # The signal's own analysis, not the sparse unknown: that also spares an atom's neighbours, and gains 6 dB.
        x = self._point.x
        return self._problem.coefficients(x) if self._frame is None else self._frame.adjoint(self._frame.forward(x))

    def _signal(self, x: np.ndarray) -> np.ndarray:
        return x if self._frame is None else self._frame.forward(x)


class Nesta(Stages):
    """The level is mu. Under an exact fit, smoothing by mu acts as the weight lam = mu does in the penalised form.

    Stages are far too short to converge, so the momentum is carried from each to the next. Restarting costs 5 dB.
    """

    ratio, effort, knee, brief = 0.4, 5.0, 6.0, (3.3, 6.0)
    opening = 0.25  # the smoothed norm is then nearly quadratic

    def __init__(
        self, problem: Problem, frame: CountedOperator | None, start: np.ndarray | None, solver: methods.Entry
    ) -> None:
        super().__init__(replace(problem, epsilon=0.0), frame, start, solver)
        self._point = self._point._replace(x=self._point.x - self._point.gradient, residual=0 * problem.data)
        self._momentum: Momentum | None = None
        self._project = projection_for(self._problem, None)

    def run(self, level: float, iterations: int) -> np.ndarray:
        start = Iterate(self._point.x, self._problem.residual(self._point.x), momentum=self._momentum)
        end = smoothed_stage(self._problem, self._project, start, level, 0.0, Budget(iterations))[0]
        self._point, self._momentum = self._point._replace(x=end.x), end.momentum
        return self._signal(gradient_step(self._problem, self._project, end, level))


class Penalised(Stages):
    """The level is lam."""

    ratio, effort, knee = 0.5, 2.0, 1.5

    def run(self, level: float, iterations: int) -> np.ndarray:
        steps = self._solver.steps
        assert steps is not None
        for point in islice(steps(self._problem.penalised(level), self._point, Options(0.0)), iterations):
            self._point = point
        return self._signal(self._point.x)


class Cgist(Penalised):
    brief = 1.1, 1.0


class GaborNesta(Nesta):
    """The analysis form, through the fused kernels."""

    def fuse(self, space: Workspace) -> None:
        self._fused = FusedNesta(space, self._point.x)

    def reweight(self, level: float) -> None:
        self._fused.knee = self.knee * level

    def run(self, level: float, iterations: int) -> np.ndarray:
        counts = self._problem.operator.counts
        counts.forward, counts.adjoint = counts.forward + iterations, counts.adjoint + iterations
        return self._fused.run(level, iterations)


class GaborCgist(Cgist):
    """Through the fused kernels."""

    def fuse(self, space: Workspace) -> None:
        self._space, self._problem = space, FusedProblem.of(self._problem, space)
        to_planes(self._signal(self._point.x), space.signal[space.inside])

    def reweight(self, level: float) -> None:
        self._space.huber_gradient(0.0, self.knee * level)

    def run(self, level: float, iterations: int) -> np.ndarray:
        signal = super().run(level, iterations)
        to_planes(signal, self._space.signal[self._space.inside])
        return signal


class SlowPenalised(Penalised):
    """Methods whose step is fixed by the operator's norm, and so is short by the compression."""

    effort = 6.0


class PrimalDual(Stages):
    """The level is lam."""

    ratio, effort, knee = 0.4, 6.0, 2.0

    def run(self, level: float, iterations: int) -> np.ndarray:
        self._point = primal_dual(self._problem.penalised(level), self._point, Options(0.0), Budget(iterations)).point
        return self._signal(self._point.x)


class _RealPairs(Operator):
    """Complex numbers as pairs of real ones, for the methods that need a sign."""

    input_field, output_field, orthonormal_rows = "real", "complex", True

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__((*shape, 2), shape)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(x).view(field_dtype("complex", x.dtype))[..., 0].copy()

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return y.copy().view(y.real.dtype).reshape(self.input_shape)


_FAMILIES: dict[str, type[Stages]] = {
    "nesta": Nesta,
    "cgist": Cgist,
    "primal-dual": PrimalDual,
    "fbs": SlowPenalised,
    "fista": SlowPenalised,
    "twist": SlowPenalised,
    "": SlowPenalised,  # the caller's own
}


def stages_for(
    window: WindowProblem,
    method: str | Method,
    frame: Operator,
    weights: np.ndarray | None,
    start: np.ndarray | None,
    is_analysis: bool,
) -> Stages:
    dtype, name = window.data.dtype, method if isinstance(method, str) else ""
    solver = methods.find_method(method)
    is_complex = frame.input_field == "complex" or window.is_complex
    if is_complex and methods.COMPLEX not in solver.handles:
        frame, is_complex = frame @ _RealPairs(frame.input_shape), False
        weights = None if weights is None else weights.repeat(2)
    penalty = Penalty(1.0, np.zeros(0, field_dtype("real", dtype)) if weights is None else weights)
    if is_analysis:
        problem = Problem.build(CountedOperator(window.operator, dtype), window.data, penalty)
        problem, synthesis = replace(problem, analysis=CountedOperator(frame.H, dtype)), None
    else:
        dtype = field_dtype("complex" if is_complex else "real", dtype)
        problem = Problem.build(CountedOperator(window.operator @ frame, dtype), window.data, penalty)
        synthesis = CountedOperator(frame, dtype)
    stages: Stages
    if isinstance(frame, SlidingGabor) and is_analysis == (name == "nesta") and can_fuse(window, frame, name):
        stages = (GaborNesta if is_analysis else GaborCgist)(problem, synthesis, start, solver)
        stages.fuse(Workspace(window, frame))
    else:
        stages = _FAMILIES.get(name, Penalised)(problem, synthesis, start, solver)
    if window.is_brief and stages.brief:
        stages.effort, stages.knee = stages.brief
    return stages

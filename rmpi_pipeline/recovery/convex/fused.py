"""NESTA and CGIST in the compiled Gabor frame, with each step fused into its transform.

The iterates are those of the general stages, which run for every other dictionary and in double precision.
"""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.dictionaries.sliding_gabor import SlidingGabor
from rmpi_pipeline.kernels import plain_shrinkage
from rmpi_pipeline.kernels.compiled import LANES, WIDE, Kernel, address, aligned_zeros
from rmpi_pipeline.operators.sensing import from_planes, to_planes
from rmpi_pipeline.recovery.convex.problem import WindowProblem
from rmpi_pipeline.solvers.penalty import Penalty
from rmpi_pipeline.solvers.problem import Point, Problem, Trial

_huber_gradient, _blend, _descend = (Kernel("l1", name) for name in ("huber_gradient", "nesterov_blend", "descend"))
_COMPLEX = np.dtype(np.complex64)


def can_fuse(problem: WindowProblem, frame: SlidingGabor, method: str) -> bool:
    if method not in ("nesta", "cgist"):
        return False
    transform = frame.transform(problem.data.dtype)
    needed = (_huber_gradient, _blend if method == "nesta" else _descend)
    return transform.is_compiled and transform.bins >= LANES * WIDE and all(kernel.is_available for kernel in needed)


class Workspace:
    """A window's signal and a second line like it, both padded to whole frames, and the kernels bound to them."""

    def __init__(self, problem: WindowProblem, frame: SlidingGabor) -> None:
        window, self.transform, self.frames = problem.window, frame.transform(problem.data.dtype), frame.input_shape[0]
        self.signal, self.line = (aligned_zeros((window.planes, frame.padded_length)) for _ in range(2))
        self.inside, self.weights = frame.inside, aligned_zeros(self.frames * self.transform.bins)
        self.weights.fill(1)
        values, origin = aligned_zeros(window.data.shape), frame.inside[1].start + problem.measured.start
        self.values, self.fitted = values.reshape(window.planes, -1), window.fitted.ravel()
        self.data = window.data.reshape(window.planes, -1)
        self.measure = window.sensing.bind_forward(self.line, origin, values)
        self.back_project = window.sensing.bind_adjoint(self.line, origin, values)
        # With mu, adds the gradient of the smoothed norm of `signal` to `line`. With a knee, first renews the weights.
        self.huber_gradient = _huber_gradient.bind(
            *self.transform.leading(self.signal), self.line, self.weights, self.frames
        )


class FusedNesta:
    """`smoothed_stage` under an exact fit and orthonormal rows.

    Both of its projections then only take from the gradient the part that the device measures.
    """

    def __init__(self, space: Workspace, x: np.ndarray) -> None:
        self._space, self._anchor, self._unfitted = space, aligned_zeros(space.signal.shape), -space.fitted
        to_planes(x, space.signal[space.inside])
        self._anchor[:], self._done = space.signal, 0
        self._blend = _blend.bind(space.signal, self._anchor, space.line, space.signal.size)
        self._outside = space.line[:, : space.inside[1].start], space.line[:, space.inside[1].stop :]
        self.knee = 0.0  # of the weights that the next stage is to make for itself

    def run(self, mu: float, iterations: int) -> np.ndarray:
        """The signal after the stage, and one more gradient step that is not projected."""
        space, step = self._space, 0.0
        for point in space.signal, self._anchor:  # back onto the measurements, from which rounding lets them drift
            space.line[:] = point
            space.measure()
            space.values[:] = (space.data - space.values) * space.fitted
            space.back_project()
            point[space.inside] = space.line[space.inside]
        space.line.fill(0)
        for k in range(self._done, self._done + iterations):
            space.huber_gradient(mu, self.knee)
            step, self.knee = step or mu / float(space.weights.max()), 0.0
            space.measure()
            space.values *= self._unfitted
            space.back_project()
            self._outside[0][:] = self._outside[1][:] = 0
            self._blend(step, step * (k + 1) / 2, 2 / (k + 3))
        self._done += iterations
        space.huber_gradient(mu, 0.0)
        shrunk = space.signal[space.inside] - np.float32(step) * space.line[space.inside]
        space.line.fill(0)
        return from_planes(shrunk)


class _Products:
    """The device after the frame, on the fitted slots."""

    def __init__(self, space: Workspace) -> None:
        self.space, self._slots, self._totals = space, np.flatnonzero(space.fitted), np.zeros(2)
        self._descend = _descend.bind(*space.transform.leading(space.line), space.weights, self._totals, space.frames)
        self._analyse = space.transform.bind_analyse(space.line)

    def measured_descent(
        self, point: Point, new: np.ndarray, lam: float, step: float
    ) -> tuple[np.ndarray, float, float]:
        """The measurements of the proximal step, which is put in `new`, with its linear change and changes of support.

        With no step, those of the reduced gradient, and its energy.
        """
        space = self.space
        space.line.fill(0)
        self._descend(*(address(each, _COMPLEX) for each in (point.x, point.gradient, new)), lam, step)
        space.measure()
        return from_planes(space.values.take(self._slots, 1)), float(self._totals[0]), float(self._totals[1])

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        space = self.space
        space.line.fill(0)
        space.values.fill(0)
        for plane, part in zip(space.values, (residual.real, residual.imag), strict=False):
            plane[self._slots] = part
        space.back_project()
        return self._analyse().ravel()


class _PlainPenalty(Penalty):
    def linear_change(self, x: np.ndarray, new: np.ndarray, gradient: np.ndarray) -> float:
        return plain_shrinkage.linear_change(x, new, gradient, self.lam, self.weights)


@dataclass(frozen=True, kw_only=True)
class FusedProblem(Problem):
    """What CGIST asks of a problem. Its rare steps are NumPy, since loading numba would take longer than they do."""

    products: _Products
    combine = staticmethod(plain_shrinkage.combine)

    @classmethod
    def of(cls, problem: Problem, space: Workspace) -> "FusedProblem":
        penalty = _PlainPenalty(problem.penalty.lam, space.weights)
        return cls(problem.operator, problem.data, penalty, problem.origin, problem.step, products=_Products(space))

    def reduced_image(self, point: Point) -> tuple[float, np.ndarray]:
        self.operator.counts.forward += 1
        image, length, _ = self.products.measured_descent(point, point.x, self.penalty.lam, 0.0)
        return length, image

    def trial(self, point: Point, step: float, image: np.ndarray) -> Trial:
        self.operator.counts.forward += 1
        x = np.empty_like(point.x)
        measured, promised, switched = self.products.measured_descent(point, x, self.penalty.lam, step)
        return Trial(x, measured - self.data, promised, same_signs=not switched, is_straight=False)

    def point(self, x: np.ndarray, residual: np.ndarray | None = None) -> Point:
        residual = self.residual(x) if residual is None else residual
        self.operator.counts.adjoint += 1
        return Point(x, residual, self.products.adjoint(residual))

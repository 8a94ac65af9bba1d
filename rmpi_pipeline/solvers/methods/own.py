"""The public contract of a user's own method, and its adapter to the shared driver."""

import inspect
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.solvers.problem import Point, Problem
from rmpi_pipeline.solvers.run import Options


class Method(Protocol):
    """An algorithm for `min lam |x|_1 + |A x - b|^2 / 2`, to be given as `solve(..., method=)`.

    Any object with an `iterates` method will do; it need not inherit from this class. Forward-backward splitting is:

        class Ista:
            def iterates(self, problem, x):
                step = 1 / problem.norm_squared
                while True:
                    x = problem.shrink(x - step * problem.gradient(x), step)
                    yield x

    The caller tests each iterate, and supplies stopping, continuation, reweighting, debiasing and the noise-bounded
    form. For those it calls `iterates` many times, with other data and weights, so keep a run's state in local
    variables and only settings in the object. An attribute `name` labels the result; the default is the class's name.

    Vectors are flat, real or complex, in single or double precision. `problem` has:
        forward(x), adjoint(y): A x and A* y. Each call is counted.
        data, lam: b and the weight of the l1 norm, in units that the caller may have rescaled.
        gradient(x): A* (A x - b). It is free at the start and at the last iterate, where the caller has computed it.
        shrink(x, step): the proximal map of `step * lam |x|_1`, with any weights and bounds applied.
        norm_squared: the largest eigenvalue of A* A, or a little more.
    """

    def iterates(self, problem: Any, x: np.ndarray) -> Iterator[np.ndarray]:
        """Yields ever better estimates, of the shape of the start `x`. It may go on for ever, and may change `x`."""
        ...


class PenalisedProblem:
    """What `Method.iterates` is given. It hands out copies, so that a method may work in place."""

    def __init__(self, problem: Problem, start: Point) -> None:
        self._problem, self._latest = problem, start
        self.data, self.lam = problem.data.copy(), problem.penalty.lam

    @property
    def norm_squared(self) -> float:
        return self._problem.operator.norm_squared

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._problem.operator.forward(self._vector(x))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._problem.operator.adjoint(np.asarray(y))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        point = self._latest if np.array_equal(x, self._latest.x) else self._problem.point(self._vector(x))
        return point.gradient.copy()

    def shrink(self, x: np.ndarray, step: float) -> np.ndarray:
        x = self._vector(x)
        return self._problem.penalty.step(x, np.zeros_like(x), step)

    def _vector(self, x: np.ndarray) -> np.ndarray:
        return np.array(x, self._latest.x.dtype)


def name_of(method: Method) -> str:
    return str(getattr(method, "name", type(method).__name__))


def check_method(method: Any, argument: str) -> None:
    if isinstance(method, type):
        raise InputError(f"{argument}={method.__name__} is a class; give an instance, as in {method.__name__}()")
    try:
        inspect.signature(method.iterates).bind(None, None)
    except (AttributeError, TypeError):
        raise InputError(
            f"{argument}: a {type(method).__name__} has no iterates(problem, x); "
            "give a method's name, or see help(rmpi_pipeline.Method)"
        ) from None


def steps_of(method: Method, problem: Problem, start: Point, options: Options) -> Iterator[Point]:
    """The method's estimates, checked, and with the products that the stopping rules need."""
    view, label = PenalisedProblem(problem, start), f"{name_of(method)}.iterates"
    estimates = method.iterates(view, start.x.copy())
    if not isinstance(estimates, Iterator):
        raise InputError(f"{label} returned a {type(estimates).__name__}; make it a generator that yields each x")
    for x in estimates:
        if not isinstance(x, np.ndarray) or x.shape != start.x.shape:
            found = f"shape {x.shape}" if isinstance(x, np.ndarray) else f"a {type(x).__name__}"
            raise InputError(f"{label} yielded {found}; yield an array of the start's shape, {start.x.shape}")
        if not np.can_cast(x.dtype, start.x.dtype, "same_kind"):
            raise InputError(f"{label} yielded {x.dtype} values; yield the start's dtype, {start.x.dtype}")
        if not np.isfinite(np.vdot(x, x)):
            raise InputError(f"{label} diverged; shorten its step, which 1 / problem.norm_squared keeps safe")
        view._latest = problem.point(problem.penalty.clip(x.astype(start.x.dtype)))
        yield view._latest

"""Several right-hand sides, each solved on its own."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ParamSpec, cast

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.solvers.layout import Layout, finite_array, operator_for
from rmpi_pipeline.solvers.result import Outcome, Result

Arguments = ParamSpec("Arguments")


def for_each_column(solve: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Calls `solve` once for each column of b, unless they are `joint`, and joins the results."""
    signature = inspect.signature(solve)

    @functools.wraps(solve)
    def solve_columns(*positional: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        given, solve_one = signature.bind(*positional, **keywords).arguments, cast(Any, solve)
        given["A"], b = operator_for(given["A"], given["b"]), finite_array("b", given["b"])
        layout, results = Layout.of(given["A"], b), []
        if layout.columns == 1 or given.get("joint"):
            return solve_one(**given)
        for column in range(layout.columns):
            own = {name: _level(name, given.get(name), column, layout) for name in ("lam", "epsilon")}
            results.append(
                solve_one(**given | own | {"b": b[..., column], "x0": _start(given.get("x0"), column, layout)})
            )
        return _joined(results)

    return solve_columns


def _level(name: str, value: Any, column: int, layout: Layout) -> Any:
    if np.ndim(value) and np.shape(value) != (layout.columns,):
        raise InputError(f"{name} has shape {np.shape(value)}; give one number, or one for each column of b")
    return value[column] if np.ndim(value) else value


def _start(x0: Any, column: int, layout: Layout) -> Any:
    if x0 is None:
        return None
    is_result = isinstance(x0, Result)
    x = layout.flat_x("x0", x0.x_before_debiasing if is_result else x0).reshape(layout.columns, -1)[column]
    return replace(x0, x_before_debiasing=x, dual=None if x0.dual is None else x0.dual[..., column]) if is_result else x


def _joined(results: list[Result]) -> Result:
    def combined(name: str, combine: Callable[[list[Any]], Any]) -> Any:
        values = [getattr(result, name) for result in results]
        return None if any(value is None for value in values) else combine(values)

    summed = ("iterations", "forward_calls", "adjoint_calls", "objective", "gap")
    stacked = ("x", "x_before_debiasing", "dual")
    return Result(
        outcome=next((result.outcome for result in results if not result.converged), Outcome.CONVERGED),
        method=results[0].method,
        residual_norm=combined("residual_norm", lambda sizes: math.hypot(*sizes)),
        lam=combined("lam", lambda lams: lams[0] if len(set(lams)) == 1 else None),
        **{name: combined(name, sum) for name in summed},
        **{name: combined(name, lambda arrays: np.stack(arrays, -1)) for name in stacked},
    )

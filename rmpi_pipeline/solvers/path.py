"""Solutions over a range of weights."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from rmpi_pipeline.solvers.arguments import check_number
from rmpi_pipeline.solvers.layout import operator_for
from rmpi_pipeline.solvers.result import Result
from rmpi_pipeline.solvers.solve import solve


def solve_path(A: Any, b: ArrayLike, lams: Iterable[float], **options: Any) -> list[Result]:
    """Solves for each weight in `lams`, and returns the results in that order. `options` are those of `solve`.

    The largest weight is solved first. Each optimum, before any debiasing, is the warm start for the next.
    """
    operator, weights = operator_for(A, b), [check_number("lam", lam) for lam in lams]
    results, start = {}, options.pop("x0", None)
    for lam in sorted(set(weights), reverse=True):
        start = results[lam] = solve(operator, b, lam, x0=start, **options)
    return [results[lam] for lam in weights]

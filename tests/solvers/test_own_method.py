import pickle

import numpy as np
import pytest

from rmpi_pipeline import InputError, RmpiWarning, solve
from rmpi_pipeline.solvers.methods.table import find_method

rng = np.random.default_rng(2)
A = rng.standard_normal((20, 40))
B = A[:, :3] @ [1.0, -2.0, 1.5] + 0.05 * rng.standard_normal(20)


class InPlaceIsta:
    def iterates(self, problem, x):
        step = 1 / problem.norm_squared
        while True:
            gradient = problem.gradient(x)
            gradient *= step
            x[:] = problem.shrink(x - gradient, step)
            yield x


class Yields:
    name = "mine"

    def __init__(self, make):
        self.iterates = lambda problem, x: make(x)


@pytest.mark.parametrize(
    ("data", "form"),
    [
        (B, {"lam": 1, "continuation": 2, "debias": True}),
        (B, {"lam": 1, "weights": np.linspace(0, 2, 40), "bounds": (-1, 1)}),
        (B, {"epsilon": 0.5, "reweight": 1}),
        (A[:, 0], {"epsilon": 0}),
        (B * np.exp(1j * B), {"lam": 5}),
    ],
)
def test_it_reaches_the_optimum_of_every_form(data, form):
    result = solve(A, data, method=InPlaceIsta(), **form)
    assert result.converged and result.method == "InPlaceIsta"
    np.testing.assert_allclose(result.x, solve(A, data, **form).x, atol=1e-4)


def test_the_gradient_at_an_iterate_costs_nothing():
    short, long = (solve(A, B, 1, method=InPlaceIsta(), max_iterations=count).products for count in (5, 15))
    assert long - short == 20


def test_a_method_that_goes_nowhere_is_not_called_converged():
    with pytest.warns(RmpiWarning, match="'mine' stalled"):
        assert not solve(A, B, 1, method=Yields(lambda x: iter([x + 1]))).converged


def test_its_entry_can_be_sent_to_a_worker():
    assert pickle.loads(pickle.dumps(find_method(InPlaceIsta()))).name == "InPlaceIsta"


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (InPlaceIsta, "give an instance"),
        (len, "has no iterates"),
        (type("Short", (), {"iterates": lambda self, problem: None})(), "has no iterates"),
        (Yields(lambda x: x), "make it a generator"),
        (Yields(lambda x: iter([x[1:]])), r"yielded shape \(39,\)"),
        (Yields(lambda x: iter([(x, 1)])), "yielded a tuple"),
        (Yields(lambda x: iter([x + 1j])), "yielded complex128"),
        (Yields(lambda x: iter([x * np.nan])), "mine.iterates diverged"),
    ],
)
def test_a_wrong_object_is_refused(method, message):
    with pytest.raises(InputError, match=message):
        solve(A, B, 1, method=method)

"""A window's whitened model against the simulator, which follows the device formulas by another route."""

import numpy as np
import pytest
from stream_support import DEVICES, device_named, rmpi

from rmpi_pipeline import load_device, measure
from rmpi_pipeline.operators import dot_test
from rmpi_pipeline.stream.plan import Plan
from rmpi_pipeline.stream.problem import WindowProblem
from rmpi_pipeline.stream.segment import sense
from rmpi_pipeline.stream.sensing import Stretch
from rmpi_pipeline.stream.settings import Settings


def window(device, first_row, precision, is_complex, lost=0.0):
    """The sensing of some rows of white noise, and the part of the noise that they cover, in its units."""
    rng, stop = np.random.default_rng(2), first_row + max(3, 6000 // device.block_size)
    planes = rng.standard_normal((1 + is_complex, stop * device.block_size))
    capture = measure(planes[0] + 1j * planes[1] if is_complex else planes[0], device)
    capture[rng.random(capture.shape) < lost] = np.nan
    plan = Plan(device, Settings(precision=precision), is_complex)
    sensing = sense(plan, Stretch(first_row, capture[first_row:], slice(None)))
    planes = planes[:, first_row * device.block_size :] / sensing.scale
    return sensing, np.pad(planes, ((0, 0), (0, sensing.samples - planes.shape[1])))


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize(
    ("first_row", "precision", "is_complex", "lost"),
    [(0, "single", False, 0), (45, "single", True, 0.05), (45, "double", False, 0), (0, "double", True, 0.05)],
)
def test_the_rows_are_orthonormal_and_explain_the_capture(name, first_row, precision, is_complex, lost):
    sensing, signal = window(device_named(name), first_row, precision, is_complex, lost)
    exact = 1e-10 if precision == "double" else 3e-5
    assert sensing.usable.sum() > 0.8 * sensing.rows * sensing.plan.device.width
    misfit = (sensing.measure(signal) - sensing.data) * sensing.usable
    assert abs(misfit).max() < (1e-3 if name == "exponential response" else exact)  # its tail is cut at -90 dB
    problem = WindowProblem(sensing, 256)
    np.testing.assert_allclose(
        problem.operator.forward(problem.operator.adjoint(problem.data)), problem.data, atol=exact
    )
    assert dot_test(problem.operator) < exact
    assert dot_test(problem.gabor(256)) < exact


def test_dependent_rows_are_dropped():
    device = load_device(rmpi(chips_per_sample=12, period=5))  # so only five of eight rows can be independent
    sensing, signal = window(device, 0, "single", False)
    assert 0 < sensing.usable.sum() <= 5 * sensing.rows
    assert abs((sensing.measure(signal) - sensing.data) * sensing.usable).max() < 1e-4


@pytest.mark.parametrize("name", ["periodic", "hadamard", "mask"])
def test_held_back_measurements_are_apart_from_the_fitted_ones(name):
    sensing, _ = window(device_named(name), 0, "single", False)
    for slots in (sensing.steering, sensing.grading):
        assert len(slots) == pytest.approx(sensing.usable.sum() / 32, abs=2)
        assert not sensing.fitted.ravel()[slots].any()
    assert not set(sensing.steering) & set(sensing.grading)
    fitted, slots = sensing.fold(1)
    assert len(slots) and not fitted.ravel()[slots].any() and sensing.fitted.ravel()[slots].all()

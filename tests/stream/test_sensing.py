"""A window's whitened model against the simulator, which follows the device formulas by another route."""

import numpy as np
import pytest
from stream_support import DEVICES, device_named, rmpi

from rmpi_pipeline import load_device, measure
from rmpi_pipeline.operators import dot_test
from rmpi_pipeline.recovery.convex.problem import WindowProblem
from rmpi_pipeline.recovery.window import Window


def window_of(device, first_row, precision, is_complex, lost=0.0):
    """The sensing of some rows of white noise, and the part of the noise that they cover, in its units."""
    rng, stop = np.random.default_rng(2), first_row + max(3, 6000 // device.block_size)
    planes = rng.standard_normal((1 + is_complex, stop * device.block_size))
    capture = measure(planes[0] + 1j * planes[1] if is_complex else planes[0], device)
    capture[rng.random(capture.shape) < lost] = np.nan
    dtype = np.dtype(np.float32 if precision == "single" else float)
    window = Window(device.sensing(capture[first_row:], first_row, dtype), first_row, slice(None))
    planes = planes[:, first_row * device.block_size :] / window.scale
    return window, np.pad(planes, ((0, 0), (0, window.samples - planes.shape[1])))


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.parametrize(
    ("first_row", "precision", "is_complex", "lost"),
    [(0, "single", False, 0), (45, "single", True, 0.05), (45, "double", False, 0), (0, "double", True, 0.05)],
)
def test_the_rows_are_orthonormal_and_explain_the_capture(name, first_row, precision, is_complex, lost):
    window, signal = window_of(device_named(name), first_row, precision, is_complex, lost)
    exact = 1e-10 if precision == "double" else 3e-5
    assert window.usable.sum() > 0.8 * window.sensing.rows * window.sensing.width
    misfit = (window.measure(signal) - window.data) * window.usable
    assert abs(misfit).max() < (1e-3 if name == "exponential response" else exact)  # its tail is cut at -90 dB
    problem = WindowProblem(window, 256)
    np.testing.assert_allclose(
        problem.operator.forward(problem.operator.adjoint(problem.data)), problem.data, atol=exact
    )
    assert dot_test(problem.operator) < exact


def test_dependent_rows_are_dropped():
    device = load_device(rmpi(chips_per_sample=12, period=5))  # so only five of eight rows can be independent
    window, signal = window_of(device, 0, "single", False)
    assert 0 < window.usable.sum() <= 5 * window.sensing.rows
    assert abs((window.measure(signal) - window.data) * window.usable).max() < 1e-4


@pytest.mark.parametrize("name", ["periodic", "hadamard", "mask"])
def test_held_back_measurements_are_apart_from_the_fitted_ones(name):
    window, _ = window_of(device_named(name), 0, "single", False)
    for slots in (window.validation, window.grading):
        assert len(slots) == pytest.approx(window.usable.sum() / 32, abs=2)
        assert not window.fitted.ravel()[slots].any()
    assert not set(window.validation) & set(window.grading)
    fitted, slots = window.fold(1)
    assert len(slots) and not fitted.ravel()[slots].any() and window.fitted.ravel()[slots].all()


@pytest.mark.parametrize("keys", [{"kind": "mask", "kept": [0]}, {"kind": "hadamard", "rows": [1], "seed": 1}])
def test_a_window_with_few_measurements_is_not_padded_to_many_times_its_length(keys):
    device = load_device({"nyquist_rate": 1, "block_size": 4096, **keys})
    assert device.sensing(np.ones((3, 1), np.float32), 0, np.dtype(np.float32)).samples <= 4 * 4096

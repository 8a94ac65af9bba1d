"""Without a working compiler, every kernel's NumPy twin gives the same answers."""

import os
import subprocess
import sys

import numpy as np
import pytest

from rmpi_pipeline import RmpiWarning
from rmpi_pipeline.kernels import banded, compiled, kriging, machine_code, shrinkage
from rmpi_pipeline.kernels.jit import jit

rng = np.random.default_rng(3)

WHOLE_JOBS = """
import sys, warnings
sys.modules["numba"] = None
import numpy as np, rmpi_pipeline as rmpi
warnings.simplefilter("always")
untuned = {"window": 256, "neighbourhood": "narrow", "threshold": 3.0, "max_iterations": 30, "workers": 1}
tone = np.cos(np.arange(4096) / 7)
for device in "audio-4x", {"kind": "hadamard", "nyquist_rate": 1, "block_size": 1024, "seed": 1, "fraction": 0.3}:
    found = rmpi.reconstruct(rmpi.measure(tone, device).astype("f4"), device=device, **untuned).signal
    assert found.dtype == "f4" and np.std(found - tone) < 0.03, np.std(found - tone)
assert rmpi.solve(np.eye(2, dtype="f4"), np.float32([3, 0.5]), 1).x.tolist() == [2, 0]
"""


def test_whole_jobs_run_without_numba_and_warn_once(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", WHOLE_JOBS], env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and done.stderr.count("slower NumPy code") == 1, done.stderr


def test_a_kernel_with_no_twin_runs_as_python_when_the_compiler_is_off(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    monkeypatch.setattr(compiled, "_first_failure", compiled.threading.Lock())
    with pytest.warns(RmpiWarning, match="NUMBA_DISABLE_JIT"):
        assert jit(lambda x: x + 1)(1) == 2


def test_another_systems_code_is_not_looked_up(monkeypatch):
    ours = machine_code.fingerprint()
    monkeypatch.setattr("llvmlite.binding.get_process_triple", lambda: "x86_64-pc-another-system")
    assert machine_code.fingerprint.__wrapped__() != ours


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_solvers_steps(dtype, weighted):
    """Against the kernel's own loop, run as Python."""
    values = rng.standard_normal((3, 20)) + (1j * rng.standard_normal((3, 20)) if np.dtype(dtype).kind == "c" else 0)
    x, new, gradient = (values * (rng.random((3, 20)) < 0.7)).astype(dtype)
    real = x.real.dtype.type
    weights, a, b = rng.random(20 * weighted).astype(real), real(0.3), real(0.8)
    for name, arguments in {
        "weighted_norm": (x, weights),
        "proximal_step": (x, gradient, a, b, weights),
        "step_sizes": (x, gradient, a, b, weights),
        "reduced_gradient": (x, gradient, b, weights),
        "linear_change": (x, new, gradient, b, weights),
        "support_changes": (x, new),
        "huber": (x, b, weights),
        "nesterov_blend": (x, new, gradient, a, b, a),
        "combine": (a, x, b, new),
    }.items():
        kernel, outcomes = getattr(shrinkage, name), []
        for function in (kernel.function, kernel.plain):
            copies = [each.copy() for each in arguments]
            with np.errstate(all="ignore"), pytest.MonkeyPatch.context() as patch:
                for helper in ("_dot", "_size", "_shrink"):
                    patch.setattr(shrinkage, helper, getattr(shrinkage, helper).function)
                result = function(*copies)
            outcomes.append([*(result if isinstance(result, tuple) else [result]), *copies])
        for loop, plain in zip(*outcomes, strict=True):
            np.testing.assert_allclose(plain, loop, atol=1e-5, strict=np.ndim(loop) > 0, err_msg=name)


def test_kriging():
    waves = np.exp(1j * np.arange(9)[:, None, None] * rng.uniform(-1, 1, (40, 5))).mean(2)
    covariance = 0.9 * waves + 0.1 * (np.arange(9) == 0)[:, None]
    arguments = np.float32([covariance.real, covariance.imag]), np.array([0, 1, 4, 6, 8, 2, 7])
    data = rng.standard_normal((2, 5, 40), np.float32)
    for fast, plain in zip(
        kriging.krige(*arguments, data, True), kriging.plain_krige(*arguments, data, True), strict=True
    ):
        np.testing.assert_allclose(plain, fast, atol=2e-3, strict=True)


def test_banded_factors():
    rows = np.array([np.roll(np.pad(rng.standard_normal(15), (0, 72)), 3 * k) for k in range(24)])
    rows[7] = 0
    gram = rows @ rows.T
    fast = np.array([np.pad(gram[k, : k + 1], (5, 0))[-5:] for k in range(24)])
    plain = fast.copy()
    banded._factorise(fast, 24, 5)
    banded.plain_factorise(plain, 24, 5)
    np.testing.assert_allclose(plain, fast, atol=1e-10)
    plain[7, -1] = 1
    tiles = np.zeros((2, 2, 3, 2, 8, 8))
    for kernel, (forward, backward) in zip((banded._invert_tiles, banded.plain_invert_tiles), tiles, strict=True):
        kernel(plain, fast[:, -1].copy(), forward, backward, 3, 2, 5)
    np.testing.assert_allclose(*tiles, atol=1e-10)

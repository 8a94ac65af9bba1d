"""Devices, dictionaries and solvers from outside the package."""

import tempfile

import numpy as np
import pylops
import pytest
from stream_support import DEVICES, device_named, snr_db

import rmpi_pipeline as rmpi
from rmpi_pipeline import InputError, RmpiWarning, load_device, measure, open_store, reconstruct, replay
from rmpi_pipeline.dictionaries import Dct, Gabor
from rmpi_pipeline.operators import Diagonal, Hadamard, Matrix, Operator, as_operator, dot_test
from rmpi_pipeline.recovery.window import Window

TIME = np.arange(4096)
TONES = np.exp(0.31j * TIME) + 0.3 * np.exp(-1.7j * TIME)
MATRIX = np.random.default_rng(0).standard_normal((24, 128))


class Wrapped(rmpi.Device):
    """A shipped device with only the contract showing, so that the default whitening runs."""

    def __init__(self, inner, **changes):
        names = ("block_size", "width", "context_rows", "period_rows")
        vars(self).update({name: getattr(inner, name) for name in names} | changes, inner=inner)

    def operator(self, rows, first_row=0):
        return self.inner.operator(rows, first_row)


class Ista:
    def __init__(self, share=1.0):
        self.share = share

    def iterates(self, problem, x):
        while True:
            x = problem.shrink(x - self.share * problem.gradient(x), self.share)
            yield x


def assert_whitened(device, lost, first_row=0, is_complex=False):
    """The sensing has orthonormal rows, and explains a capture of white noise. Returns its usable count."""
    rng, rows = np.random.default_rng(1), 12
    planes = rng.standard_normal((1 + is_complex, (first_row + rows) * device.block_size))
    capture = measure(planes[0] + 1j * planes[1] if is_complex else planes[0], device)[first_row:]
    capture[rng.random(capture.shape) < lost] = np.nan
    window = Window(device.sensing(capture, first_row, np.dtype(float)), first_row, slice(None))
    signal, back = np.zeros((2, len(planes), window.samples))
    signal[:, : rows * device.block_size] = planes[:, first_row * device.block_size :] / window.scale
    np.testing.assert_allclose(window.measure(signal) * window.usable, window.data, atol=1e-9)
    window.sensing.bind_adjoint(back, 0, window.data.copy())()
    np.testing.assert_allclose(window.measure(back) * window.usable, window.data, atol=1e-9)
    return window.usable.sum(), np.isfinite(capture).sum()


@pytest.mark.parametrize("name", DEVICES)
def test_a_device_is_an_operator_that_measures_as_the_simulator_does(name):
    device = device_named(name)
    x, operator = np.random.default_rng(0).standard_normal(5 * device.block_size), device.operator(5)
    np.testing.assert_allclose(operator.forward(x), measure(x, device) - measure(0 * x, device), atol=1e-10)
    assert dot_test(operator) < 1e-12


@pytest.mark.parametrize("lost", [0, 0.2])
@pytest.mark.parametrize("form", ["real", "complex", "binary", "odd"])
def test_a_matrix_is_whitened_whatever_is_lost(form, lost):
    matrix = {"real": MATRIX, "complex": MATRIX + 1j * MATRIX[::-1, ::-1], "binary": MATRIX > 0, "odd": MATRIX[:7, :33]}
    usable, present = assert_whitened(load_device(matrix[form]), lost, is_complex=form == "complex")
    assert usable == present


def test_a_matrix_gives_as_many_measurements_as_its_rank():
    matrix = np.r_[MATRIX, MATRIX[:3] + MATRIX[3:6], 0 * MATRIX[:1]] * np.geomspace(1, 1e6, 28)[:, None]
    assert assert_whitened(load_device(matrix), 0)[0] == 12 * 24


@pytest.mark.parametrize("first_row", [0, 45])
@pytest.mark.parametrize("name", ["periodic", "non-repeating", "non-repeating response", "small hadamard", "mask"])
def test_the_default_sensing_serves_any_operator(name, first_row):
    usable, present = assert_whitened(load_device(Wrapped(device_named(name))), 0.1, first_row)
    assert usable > 0.7 * present


def test_patterns_of_zeros_and_ones_recover_a_signal_with_a_large_mean():
    steps, patterns = (
        2 + np.repeat(np.cos(np.arange(12) ** 2), 350)[:4096],
        np.random.default_rng(0).random((64, 512)) > 0.5,
    )
    result = reconstruct(measure(steps, patterns, snr_db=80), device=patterns, dictionary="total-variation", tuning=0)
    assert snr_db(steps, result.signal) > 45


def test_a_matrix_file_makes_a_store_that_replays_alone(tmp_path):
    np.save(tmp_path / "patterns.npy", MATRIX + 1j * MATRIX[::-1, ::-1])
    (tmp_path / "a.toml").write_text('kind = "matrix"\nmatrix = "patterns.npy"\n')
    rmpi.simulate(TONES, tmp_path / "a.toml", tmp_path / "a.sigmf-meta")
    (tmp_path / "patterns.npy").unlink()
    found = reconstruct(tmp_path / "a.sigmf-meta", tmp_path / "a.zarr", atom=1024).signal
    assert snr_db(TONES, found) > 35
    assert np.array_equal(replay(tmp_path / "a.zarr", tmp_path / "b.zarr").signal, found)


@pytest.mark.parametrize(
    "device",
    [pylops.MatrixMult(MATRIX), Hadamard(np.arange(0, 128, 3), np.random.default_rng(0).permutation(128))],
    ids=["pylops", "orthonormal"],
)
def test_an_operator_drives_the_tuner_and_is_graded(device):
    result = reconstruct(measure(TONES.real, device, snr_db=30), device=device)
    assert 25 < result.estimated_snr_db < snr_db(TONES.real, result.signal) + 4
    assert snr_db(TONES.real, result.signal) > 25


@pytest.mark.parametrize(
    ("role", "thing", "changed"),
    [
        ("device", as_operator(MATRIX), as_operator(2 * MATRIX)),
        ("dictionary", lambda length: Gabor(length, 1024), lambda length: Gabor(length, 512)),
        ("solver", Ista(), Ista(0.9)),
    ],
)
def test_a_store_names_an_object_and_replay_asks_for_it(tmp_path, role, thing, changed):
    options = {"device": MATRIX, role: thing} | {
        "dictionary": {"tuning": 0},
        "device": {"atom": 512, "tuning": 0},
        "solver": {"atom": 512, "max_iterations": 150},
    }[role]
    found = reconstruct(measure(TONES.real, MATRIX), tmp_path / "a", **options).signal
    assert snr_db(TONES.real, found) > 25
    assert {"device": "Matrix", "dictionary": "<lambda>", "solver": "Ista"}[role] in str(rmpi.info(tmp_path / "a"))
    with pytest.raises(InputError, match=f"Python object .* again as {role}="):
        replay(tmp_path / "a", tmp_path / "b")
    assert np.array_equal(replay(tmp_path / "a", tmp_path / "b", **{role: thing}).signal, found)
    assert open_store(tmp_path / "a").attributes["command"] is None
    with pytest.warns(RmpiWarning, match=f"another {role} of the same name"):
        replay(tmp_path / "a", tmp_path / "c", **{role: changed})
    with pytest.raises(InputError, match="cannot resume"):
        reconstruct(measure(TONES.real, MATRIX), tmp_path / "a", **options | {role: changed}, resume=True)


class Faulty(Operator):
    def __init__(self, adjoint, orthonormal_rows=False):
        super().__init__(128, 24)
        self._back, self.orthonormal_rows = adjoint, orthonormal_rows

    def _forward(self, x):
        return MATRIX @ x

    def _adjoint(self, y):
        return self._back(y)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"device": Faulty(lambda y: 1.01 * y @ MATRIX)}, "adjoint is not that of its forward"),
        ({"device": Faulty(lambda y: (y @ MATRIX)[1:])}, r"returns shape \(127,\)"),
        ({"device": Faulty(lambda y: MATRIX @ y)}, "adjoint fails"),
        ({"device": Faulty(lambda y: y @ MATRIX, True)}, "claims orthonormal_rows"),
        ({"device": Matrix(1j * MATRIX)}, "--iq"),
        ({"device": 5}, "not an operator"),
        ({"device": MATRIX[0]}, "one row for each measurement"),
        ({"device": 0 * MATRIX}, "largest entry"),
        ({"device": Wrapped(device_named("non-repeating"), period_rows=1)}, "does not repeat"),
        ({"device": Wrapped(device_named("cut response"), context_rows=1)}, "context_rows"),
        ({"device": Wrapped(device_named("periodic"), width=7)}, "return an Operator of"),
        ({"dictionary": Dct(64)}, "give a function"),
        ({"dictionary": lambda length: Dct(64)}, "signal of shape"),
        ({"dictionary": lambda length: Diagonal(np.full(length, 2.0))}, "not a Parseval frame"),
        ({"solver": Ista}, "give an instance"),
        ({"solver": print}, "iterates"),
        ({"atom": 512, "window": 1024}, "two names"),
    ],
)
def test_a_wrong_object_gets_one_line_before_any_work(tmp_path, options, words):
    with pytest.raises(InputError, match=words) as caught:
        reconstruct(np.ones((9, 24)), tmp_path / "a", **{"device": MATRIX} | options)
    assert "\n" not in str(caught.value) and not (tmp_path / "a").exists()


def test_a_run_from_array_to_array_touches_no_disk(monkeypatch):
    for name in ("mkdtemp", "mkstemp"):
        monkeypatch.delattr(tempfile, name)
    monkeypatch.delattr("rmpi_pipeline.stream.store_output.StoreWriter")
    capture = measure(TONES.real, "audio-4x")
    for source in (capture, iter([capture])):
        assert snr_db(TONES.real, reconstruct(source, device="audio-4x", atom=1024).signal) > 30

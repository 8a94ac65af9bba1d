"""The interpolators, on data whose missing traces are known."""

import numpy as np
import pytest
import zarr
from pipeline_support import snr_db
from seismic_support import plane_waves

from rmpi_pipeline import InputError, RmpiWarning, interpolate
from rmpi_pipeline.dictionaries import Curvelet, Dct, Differences
from rmpi_pipeline.kernels.kriging import krige
from rmpi_pipeline.operators import Mask, dot_test
from rmpi_pipeline.seismic import filling, plan
from rmpi_pipeline.seismic.demo import run_demo
from rmpi_pipeline.seismic.methods import sparse
from rmpi_pipeline.seismic.methods.blend import blend_weights
from rmpi_pipeline.seismic.methods.holdout import hold_back
from rmpi_pipeline.seismic.methods.linear import fill_linear
from rmpi_pipeline.seismic.methods.windows import SpatialWindows
from rmpi_pipeline.seismic.synthetic import synthetic_gather
from rmpi_pipeline.solvers.methods.falling import falling_threshold


def half(shape):
    return np.random.default_rng(1).random(shape) < 0.55


def score(truth, live, **options):
    result = interpolate(truth * live[..., None], workers=1, **options)
    assert np.array_equal(result.signal[live], truth[live]) and result.signal.dtype == truth.dtype
    return snr_db(truth[~live], result.signal[~live])


def test_kriging_agrees_with_dense_linear_algebra():
    rng, windows = np.random.default_rng(0), SpatialWindows((3, 4), 4)
    power = rng.random((48, 37)).astype(np.float32) / 24
    known = half(12)
    data = rng.standard_normal((2, known.sum(), 37)).astype(np.float32)
    places = np.r_[windows.places[known], windows.places[~known]]
    weights, by_lag, variance = krige((windows.lag_waves @ power).reshape(2, -1, 37), places, data, True)
    for system in (0, 36):
        covariance = (windows.waves * power[:, system]) @ windows.waves.conj().T
        inverse, across, waves = (
            np.linalg.inv(covariance[known][:, known]),
            covariance[~known][:, known],
            windows.waves[known],
        )
        assert np.allclose([1, 1j] @ weights[..., system], inverse @ ([1, 1j] @ data[..., system]), atol=1e-4)
        assert np.allclose(
            by_lag[..., system].ravel() @ windows.lag_waves, np.diag(waves.conj().T @ inverse @ waves), 1e-4
        )
        assert np.allclose(variance[:, system], covariance[0, 0] - np.diag(across @ inverse @ across.conj().T), 1e-4)


def test_linear_is_numpy_interp_on_a_line_and_exact_on_a_plane():
    values, live = np.random.default_rng(0).standard_normal((20, 1)), half(20)
    assert np.allclose(fill_linear(values, live)[:, 0], np.interp(range(20), np.flatnonzero(live), values[live, 0]))
    line, trace = np.indices((7, 10))
    plane = (2.0 * line - 3 * trace)[..., None]
    assert np.allclose(fill_linear(plane, (line % 2 == 0) & (trace % 3 == 0)), plane)


def test_the_blend_trusts_what_predicts_and_cancels_opposite_errors():
    error = np.random.default_rng(0).standard_normal(200)
    assert np.allclose(blend_weights(np.array([error, -error, 5 + error]), np.full(3, 1 / 3)), [0.5, 0.5, 0], atol=0.02)


def test_held_back_traces_mimic_the_gaps():
    gap = abs(np.arange(100)[None] - 30) > 5
    assert np.flatnonzero(hold_back(gap)).tolist() == [*range(10, 21), *range(40, 51)]
    assert np.flatnonzero(hold_back(np.arange(60)[None] >= 8)).tolist() == list(range(8, 16))
    lines = np.tile(np.arange(30) % 2 == 0, (8, 1))
    assert hold_back(lines).any() and np.array_equal(hold_back(lines).any(0), hold_back(lines).all(0))


@pytest.mark.parametrize("method", ["auto", "learned"])
def test_aliased_dips_survive_regular_decimation(method):
    truth, live = plane_waves((41,), 256, slopes=(3.0, -2.4)), np.arange(41) % 2 == 0
    assert score(truth, live, method="linear") < 3 and score(truth, live, method=method) > 11


def test_the_default_falls_back_on_linear_where_that_is_best():
    wavelet, live = np.random.default_rng(0).standard_normal(64), np.arange(41) % 4 == 0
    corners = np.random.default_rng(1).standard_normal(11)
    truth = np.outer(8 + np.interp(range(41), np.flatnonzero(live), corners), wavelet).astype(np.float32)
    assert score(truth, live) > score(truth, live, method="learned")


def test_the_demo_beats_linear_estimates_its_error_and_keeps_the_mute(tmp_path):
    demo = run_demo(tmp_path)
    assert demo.snr_db > demo.linear_snr_db + 8 and abs(demo.estimated_snr_db - demo.snr_db) < 4
    is_muted = np.roll(demo.truth == 0, -1, 1) & (demo.truth == 0)  # give or take a sample
    assert is_muted.mean() > 0.1 and not demo.filled[2:-2][is_muted[2:-2]].any()


def test_a_muted_stretch_inside_the_traces_stays_muted():
    data = plane_waves((20,), 96)
    data[5:15, 40:60] = data[9] = 0
    filled = interpolate(data, method="learned").signal[9]
    assert not filled[40:60].any() and filled[:40].all()


def test_the_estimate_follows_the_noise():
    live = half(60)
    for noise in (0.03, 0.3):
        truth = plane_waves((60,), 96, noise=noise)
        result = interpolate(truth * live[:, None], method="learned")
        assert abs(result.estimated_snr_db - snr_db(truth[~live], result.signal[~live])) < 2.5


def test_a_volume_does_better_whole_than_line_by_line():
    truth, live = plane_waves((8, 12), 48, slopes=(1.2, -1.5), noise=0.02), half((8, 12))
    assert score(truth, live) > score(truth, live, by_line=True, method="learned") + 3


def test_tiles_and_pieces_leave_no_seam(monkeypatch):
    truth, live = plane_waves((64,), 256, slopes=(0.5, -1, 1, -0.5)), half(64)
    whole = score(truth, live, method="learned")
    monkeypatch.setitem(plan.CORE, 1, 30)
    monkeypatch.setattr(filling, "LONGEST_PIECE", 192)
    assert score(truth, live, method="learned") > whole - 1.5 > 15


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_do_not_matter(scale):
    truth, live = plane_waves((24,)), half(24)
    usual, scaled = (interpolate(truth * live[:, None] * factor, method="learned") for factor in (1, scale))
    assert np.allclose(scaled.signal / scale, usual.signal, atol=1e-3)
    assert scaled.estimated_snr_db == pytest.approx(usual.estimated_snr_db, abs=0.1)


@pytest.mark.parametrize("shape", [(2, 1), (5, 1), (6, 3), (1, 7, 9), (7, 1, 9), (2, 2, 5), (2, 2, 4, 6)])
def test_tiny_arrays_are_filled(shape):
    data = np.random.default_rng(0).standard_normal(shape)
    data.reshape(-1, shape[-1])[1] = np.nan
    filled = interpolate(data).signal
    assert np.isfinite(filled).all() and np.array_equal(filled[~np.isnan(data)], data[~np.isnan(data)])


def test_denoising_changes_live_traces_for_the_better():
    clean = synthetic_gather(traces=32, samples=128)
    noisy = clean + 0.5 * clean.std() * np.random.default_rng(0).standard_normal(clean.shape)
    assert snr_db(clean, interpolate(noisy, denoise=True).signal) > snr_db(clean, noisy) + 3


SPARSE = [("fk", solver, 12) for solver in ("falling", "nesta", "cgist", "pgcg")] + [
    ("curvelet", None, 8),
    ("wavelet", None, 5),
]


@pytest.mark.parametrize(("method", "solver", "least"), SPARSE)
def test_sparse_methods_on_a_line(method, solver, least):
    truth, live = plane_waves((1, 24)), np.arange(24)[None] % 5 % 3 != 1
    assert snr_db(truth[~live], sparse.fill_sparse(truth * live[..., None], live, method, solver)[~live]) > least


def test_a_sparse_method_runs_from_end_to_end():
    assert score(plane_waves((24,)), np.arange(24) % 5 % 3 != 1, method="fk") > 12


@pytest.mark.parametrize("method", ["fk", "curvelet", "wavelet"])
def test_sparse_methods_on_a_volume(method):
    truth, live = plane_waves((6, 8), 16), half((6, 8))
    assert snr_db(truth[~live], sparse.fill_sparse(truth * live[..., None], live, method, None)[~live]) > 6


@pytest.mark.parametrize("solver", ["falling", "pgcg"])
def test_frequency_slices(solver):
    line, trace, time = np.indices((8, 8, 16))
    truth = sum(np.cos(cycles * np.pi / 8 * (time - 0.5 * line - 0.3 * trace)) for cycles in (2, 3)).astype(np.float32)
    live = half((8, 8))
    guess = fill_linear(truth, live)
    assert snr_db(truth[~live], sparse.fill_sparse(guess, live, "slices", solver)[~live]) > 8


@pytest.mark.parametrize(("shape", "scales"), [((13, 21), 3), ((9, 50), 4), ((3, 6, 9), 2)])
def test_curvelets_are_exact_at_awkward_shapes(shape, scales):
    frame, signal = Curvelet(shape, scales), np.random.default_rng(1).standard_normal(shape)
    assert dot_test(frame) < 1e-13 and np.allclose(frame.forward(frame.adjoint(signal)), signal, atol=1e-10)


def test_the_falling_threshold_recovers_a_sparse_signal():
    frame, coefficients = Dct(128), np.zeros(128)
    coefficients[[3, 40, 77]] = 1, -0.3, 0.05
    signal, mask = frame.forward(coefficients), Mask(128, half(128))
    assert (
        snr_db(signal, falling_threshold(mask, frame, mask.forward(signal), first=0.9, last=1e-5, iterations=100)) > 70
    )
    with pytest.raises(InputError, match="Parseval"):
        falling_threshold(mask, Differences(128), mask.forward(signal))


def test_arrays_in_any_layout_give_one_result(tmp_path):
    data = (1000 * plane_waves((5, 6), 16) * half((5, 6))[..., None]).astype(">i2")
    np.save(tmp_path / "fortran.npy", np.asfortranarray(data))
    zarr.create_array(tmp_path / "plain.zarr", data=data.astype("i2"), chunks=(2, 4, 5))
    expected = interpolate(data, method="linear").signal
    is_dead = np.broadcast_to(~data.any(2, keepdims=True), data.shape)
    for source in (tmp_path / "fortran.npy", tmp_path / "plain.zarr", np.ma.masked_array(data + 7 * is_dead, is_dead)):
        assert np.allclose(interpolate(source, method="linear").signal, expected)


def test_traces_that_cannot_be_predicted_are_warned_of():
    section = np.random.default_rng(0).standard_normal((24, 64)).astype(np.float32)
    section[::3] = 0
    with pytest.warns(RmpiWarning, match="do not trust"):
        interpolate(section, workers=1)

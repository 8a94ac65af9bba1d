"""The general solvers and dictionaries on a stream, through the public `reconstruct_blocks`."""

import cvxpy as cp
import numpy as np
import pytest

from rmpi_pipeline import InputError, reconstruct_blocks
from rmpi_pipeline.hardware.simulation.measure import measure
from rmpi_pipeline.hardware.simulation.scenes import make_scene
from rmpi_pipeline.kernels.total_variation import flatten
from rmpi_pipeline.recovery.convex.descent import SOLVERS
from rmpi_pipeline.recovery.records import OUTCOMES

TIME = np.arange(6400)
TONES = np.exp(0.31j * TIME) + 0.3 * np.exp(-1.7j * TIME + 1j)


def recover(signal, device="audio-4x", scale=1.0, snr_db=60, **settings):
    """The SNR in dB, the recovered signal and the windows' records."""
    capture = measure(signal, device, snr_db=snr_db) * scale
    blocks = list(reconstruct_blocks(capture, device=device, workers=1, **settings))
    found = np.concatenate([block.signal for block in blocks])[: len(signal)] / scale
    return 20 * np.log10(np.linalg.norm(signal) / np.linalg.norm(found - signal)), found, [b.record for b in blocks]


@pytest.mark.parametrize("signal", [TONES.real, TONES], ids=["real", "complex"])
@pytest.mark.parametrize(
    "options", [{"solver": name} for name in SOLVERS[1:]] + [{"solver": "nesta", "form": "synthesis"}], ids=str
)
def test_every_solver_recovers_tones(signal, options):
    snr, found, records = recover(signal, window=512, **options)
    assert snr > 30
    assert found.dtype == (np.complex64 if np.iscomplexobj(signal) else np.float32)
    assert OUTCOMES[records[0].outcome] == "converged"
    assert records[0].operator_calls >= 2 * records[0].iterations > 0


@pytest.mark.parametrize("solver", ["falling", "nesta", "gpsr-bb"])
@pytest.mark.parametrize("dictionary", ["multiscale-gabor", "gabor+wavelet:db4", "fourier+dct"])
def test_other_frames_and_unions(solver, dictionary):
    assert recover(TONES.real, solver=solver, dictionary=dictionary, window=512)[0] > 15


@pytest.mark.parametrize("solver", ["nesta", "cgist"])
def test_scaling_the_capture_only_scales_the_result(solver):
    plain, small, large = (recover(TONES.real, scale=scale, solver=solver, window=512)[1] for scale in (1, 1e-6, 1e6))
    assert max(np.linalg.norm(small - plain), np.linalg.norm(large - plain)) < 2e-3 * np.linalg.norm(plain)


@pytest.mark.parametrize("solver", ["nesta", "cgist"])
@pytest.mark.parametrize(
    "options", [{"snr_db": 15}, {"precision": "double"}, {"device": "hadamard"}, {"device": "samples-random"}], ids=str
)
def test_noise_precisions_and_devices(solver, options):
    assert recover(np.cos(0.31 * np.arange(4096)), solver=solver, window=512, **options)[0] > 15


@pytest.mark.parametrize("solver", ["nesta", "cgist"])
def test_a_warm_start_saves_a_third_on_steady_tones(solver):
    signal = np.cos(0.31 * np.arange(3 * 65536))
    runs = (recover(signal, solver=solver, window=2048, warm_start=flag) for flag in (True, False))
    (warm_snr, _, warm), (cold_snr, _, cold) = runs
    assert warm_snr > cold_snr - 1
    assert sum(record.operator_calls for record in warm[1:]) < 2 / 3 * sum(record.operator_calls for record in cold[1:])


@pytest.mark.parametrize("solver", ["nesta", "cgist"])
def test_reweighting_helps_and_can_be_turned_off(solver):
    signal = make_scene("chirps", 5e9).between(0, 25600)
    plain, twice, throughout = (
        recover(signal, "caltech", solver=solver, window=1024, reweightings=rounds)[0] for rounds in (0, 2, None)
    )
    assert plain + 1 < min(twice, throughout)


def test_the_iteration_limit_is_recorded():
    (record,) = recover(TONES.real, solver="cgist", window=512, max_iterations=7)[2]
    assert (OUTCOMES[record.outcome], record.iterations) == ("iteration limit", 7)


@pytest.mark.parametrize("solver", ["nesta", "cgist"])
def test_a_capture_too_short_to_hold_anything_back(solver):
    device = {"kind": "rmpi", "nyquist_rate": 1.0, "channels": 1, "chips_per_sample": 4, "seed": 1, "period": 16}
    found = recover(np.ones(4), device, solver=solver, window=128)[1]
    assert measure(found, device) == pytest.approx(measure(np.ones(4), device), abs=0.1)


@pytest.mark.parametrize(("scene", "config", "least"), [("steps", "piecewise-constant", 30), ("ecg", "ecg", 18)])
def test_the_shipped_configs_beat_gabor_on_their_signals(scene, config, least):
    signal = make_scene(scene, 48e3).between(0, 16384)
    assert recover(signal, config=config)[0] > max(least, recover(signal, dictionary="gabor")[0] + 3)


@pytest.mark.parametrize("solver", ["falling", "nesta", "primal-dual"])
def test_total_variation_of_a_complex_stream(solver):
    signal = make_scene("steps", 48e3, is_complex=True).between(0, 4096)
    assert recover(signal, solver=solver, dictionary="total-variation")[0] > 25


def test_flatten_is_the_proximal_step_of_total_variation():
    generator = np.random.default_rng(0)
    signal, thresholds = generator.standard_normal(60).cumsum(), generator.uniform(0, 3, 60) * (np.arange(60) != 9)
    x = cp.Variable(60)
    cp.Problem(cp.Minimize(cp.sum_squares(x - signal) / 2 + thresholds[:-1] @ cp.abs(cp.diff(x)))).solve("CLARABEL")
    np.testing.assert_allclose(flatten(signal, thresholds), x.value, atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "nest"}, "did you mean 'nesta'"),
        ({"solver": "homotopy"}, "too slow for a stream"),
        ({"dictionary": "curvelet+"}, "unknown"),
        ({"dictionary": "wavelet:bior2.2"}, "orthogonal"),
        ({"dictionary": "dct:2"}, "family"),
        ({"dictionary": "gabor+total-variation", "solver": "nesta"}, "alone"),
        ({"dictionary": "total-variation", "solver": "cgist"}, "use solver falling, nesta"),
        ({"solver": "cgist", "form": "analysis"}, "no analysis form"),
    ],
)
def test_impossible_pairings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        recover(TONES.real, **settings)

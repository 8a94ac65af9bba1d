"""The default reconstructor, from capture to signal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stream_support import DEVICES, acquire, device_named, in_mid_stream, recover, snr_db

from rmpi_pipeline import InputError, RmpiWarning, load_device, make_scene, reconstruct
from rmpi_pipeline.recovery.records import OUTCOMES


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", DEVICES)
def test_every_device_recovers_pulses_across_windows(name, is_complex):
    device = device_named(name)
    signal, capture = acquire("pulses", device, 90_000, is_complex=is_complex)
    found, records, _ = recover(capture, device, tuning=0)
    assert found.dtype == (np.complex64 if is_complex else np.float32)
    assert len(records) > 1
    assert snr_db(signal, found) > 27


def test_a_device_with_strong_aliases_takes_the_careful_pace_and_is_warned_of():
    signal, capture = acquire("tones", "northrop-grumman", 60_000, seed=2)
    with pytest.warns(RmpiWarning, match="repeats the same 4 rows"):
        summary = reconstruct(capture, device="northrop-grumman")
    assert "far too high" in summary.warnings[0]
    brisk = recover(capture, "northrop-grumman", pace="brisk")[0]
    assert snr_db(signal, summary.signal) > max(50, snr_db(signal, brisk))


def test_the_compiled_path_agrees_with_numpy_in_double_precision():
    signal, capture = acquire("pulses", "caltech", 80_000)
    fixed = {"window": 1024, "threshold": 2.6, "neighbourhood": "lasting", "max_iterations": 15}
    single, double = (recover(capture, "caltech", precision=name, **fixed)[0] for name in ("single", "double"))
    assert double.dtype == np.float64
    assert snr_db(signal, double) > 15
    assert snr_db(double, single) > 70


@pytest.mark.parametrize("name", ["periodic", "pole", "cut response", "hadamard", "mask"])
def test_seams_are_no_worse_than_the_rest(name):
    device = device_named(name)
    signal, capture = in_mid_stream("tones", device, 400_000)
    found, records, _ = recover(capture, device, tuning=0.05)
    error = (found - signal) ** 2
    at_seams = np.mean([error[record.start - 100 : record.start + 100] for record in records[1:]])
    assert snr_db(signal, found) > 50
    assert at_seams < 3 * error[20_000:-20_000].mean()
    assert max(error[:100].mean(), error[-100:].mean()) < 1e-2 * signal.var()


@given(rows=st.integers(1, 800), name=st.sampled_from(["periodic", "cut response", "small hadamard"]))
def test_every_measured_sample_comes_out(rows, name):
    device = device_named(name)
    signal, capture = acquire("tones", device, rows * device.block_size)
    found = recover(capture, device, window=1024, tuning=0)[0]
    assert found.shape == signal.shape
    assert snr_db(signal, found) > (20 if rows > 100 else -3)


@pytest.mark.parametrize("factor", [1e-6, 1e-30, 1e30])
def test_scaling_the_capture_only_scales_the_result(factor):
    _, capture = acquire("pulses", "caltech", 30_000)
    (plain, _, first), (scaled, _, second) = (recover(capture * k, "caltech") for k in (1, factor))
    assert snr_db(plain, scaled.astype(float) / factor) > 80
    assert second.snr_db == pytest.approx(first.snr_db, abs=0.01)
    assert second.noise_level == pytest.approx(first.noise_level * factor, rel=0.01)


def test_silence_gives_zeros():
    found, records, grade = recover(np.zeros((900, 8)), "caltech")
    assert found.shape == (90_000,) and not found.any()
    assert {OUTCOMES[record.outcome] for record in records} == {"silent"}
    assert grade.snr_db is None


def test_a_noiseless_pulse_in_exact_silence():
    signal = np.zeros(200_000)
    signal[100_000:104_000] = np.hanning(4000) * np.cos(0.9 * np.arange(4000))
    _, capture = acquire(signal, "caltech", len(signal), snr_db=None)
    found, _, grade = recover(capture, "caltech")
    assert snr_db(signal, found) > 40
    assert not grade.warnings


@pytest.mark.parametrize("name", ["periodic", "pole", "cut response", "mask"])
def test_lost_measurements_do_not_harm_their_surroundings(name):
    device = device_named(name)
    signal, capture = in_mid_stream("tones", device, 300_000)
    capture[np.random.default_rng(1).random(capture.shape) < 0.03] = np.nan
    capture[60_000 // device.block_size : 150_000 // device.block_size] = np.nan
    found, records, _ = recover(capture, device, tuning=0.05)
    assert np.isfinite(found).all()
    assert sum(record.missing for record in records) == np.isnan(capture).sum()
    for side in (np.s_[:57_000], np.s_[152_000:]):
        assert snr_db(signal[side], found[side]) > 45


def test_a_warm_start_saves_a_third_on_steady_tones():
    signal, capture = acquire("tones", "caltech", 500_000)
    fixed = {"window": 4096, "threshold": 6, "neighbourhood": "narrow"}
    (warm, warm_records, _), (cold, cold_records, _) = (
        recover(capture, "caltech", warm_start=flag, **fixed) for flag in (True, False)
    )
    assert snr_db(signal, warm) > snr_db(signal, cold) - 0.5
    calls = [sum(record.operator_calls for record in records) for records in (warm_records, cold_records)]
    assert calls[0] < 2 / 3 * calls[1]


def test_tones_that_change_are_not_carried_on():
    signal = np.concatenate([make_scene("tones", seed=seed).between(0, 140_000) for seed in (1, 2, 3)])
    found = recover(acquire(signal, "caltech", len(signal))[1], "caltech", window=4096, tuning=0)[0]
    assert snr_db(signal[290_000:], found[290_000:]) > 50


def test_an_atom_that_is_no_power_of_two_works_with_a_warning():
    signal, capture = acquire("pulses", "caltech", 30_000)
    with pytest.warns(RmpiWarning, match="slower"):
        assert snr_db(signal, recover(capture, "caltech", window=800, tuning=0)[0]) > 22


def test_a_regular_mask_is_warned_of():
    device = load_device(
        {"kind": "mask", "nyquist_rate": 1e3, "block_size": 64, "pattern": "regular", "fraction": 0.25}
    )
    with pytest.warns(RmpiWarning, match="aliases"):
        reconstruct(np.ones((10, 16)), device=device)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"window": 1001}, "atom = 1001"),
        ({"noise": -1}, "noise"),
        ({"noise": float("inf")}, "finite"),
        ({"neighbourhood": "wid"}, "did you mean 'wide'"),
        ({"latency": 1e-9}, "shorter than one block"),
        ({"config": "nonesuch"}, "fast"),
    ],
)
def test_bad_settings_name_the_cause(settings, words):
    with pytest.raises(InputError, match=words):
        recover(np.ones((10, 8)), "caltech", **settings)

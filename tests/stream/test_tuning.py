"""Self-tuning, the noise estimate and the grade."""

import numpy as np
import pytest
from stream_support import DEVICES, acquire, device_named, recover, rmpi, snr_db

from rmpi_pipeline import load_device, make_scene, measure
from rmpi_pipeline.recovery import heldback
from rmpi_pipeline.recovery.recipe import NEIGHBOURHOODS
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.recovery.tuner import Tuner
from rmpi_pipeline.stream.config import resolve_settings


@pytest.mark.parametrize(("name", "length"), [("periodic", 102_400), ("hadamard", 102_400), ("mask", 327_680)])
def test_tones_then_pulses_do_as_well_as_each_alone(name, length):
    device = device_named(name)
    parts = [acquire(scene, device, length)[0] for scene in ("tones", "pulses")]
    noise = 1e-3 * measure(parts[0], device).std()

    def noisy(signal):
        capture = measure(signal, device)
        return capture + noise * np.random.default_rng(0).standard_normal(capture.shape)

    together = np.split(recover(noisy(np.concatenate(parts)), device)[0], 2)
    inner = np.s_[12_000:-12_000]  # where the tones stop dead, they are not the signal that they are alone
    for part, found in zip(parts, together, strict=True):
        alone = recover(noisy(part), device)[0]
        assert snr_db(part[inner], found[inner]) > snr_db(part[inner], alone[inner]) - 2


def test_tones_after_pulses_get_a_long_atom():
    signal = np.concatenate([make_scene(name).between(0, 600_000) for name in ("pulses", "tones")])
    found, records, _ = recover(acquire(signal, "caltech", len(signal))[1], "caltech")
    assert records[7].atom <= 2048 and records[-1].atom >= 4096
    assert snr_db(signal[700_000:], found[700_000:]) > 60


def test_a_hundred_tones_are_found_though_every_usual_atom_is_hopeless():
    rng, time = np.random.default_rng(1), np.arange(100_000)
    signal = sum(np.cos(frequency * time + phase) for frequency, phase in rng.uniform(0.1, 3, (100, 2)))
    device = device_named("non-repeating")
    found = recover(acquire(signal, device, len(signal))[1], device)[0]
    assert snr_db(signal[10_000:-10_000], found[10_000:-10_000]) > 35


def test_a_loud_onset_does_not_set_the_threshold_for_the_quiet_note():
    rng, time = np.random.default_rng(1), np.arange(60_000)
    note = 1e-3 * sum(np.cos(frequency * time) for frequency in (0.11, 0.5, 0.93))
    signal = note + np.exp(-time / 300) * rng.standard_normal(len(time))
    found = recover(acquire(signal, "audio-4x", len(signal), snr_db=None)[1], "audio-4x")[0]
    assert snr_db(note[20_000:], found[20_000:]) > 45


def test_a_window_that_stalls_is_solved_again_carefully(monkeypatch):
    device = rmpi(seed=7, channels=6)  # so few channels that one pulse in each capture is taken for its alias
    cases = [acquire(make_scene("pulses", seed=seed).between(0, 400_000), device, 400_000, seed=0) for seed in (11, 12)]
    repaired = [snr_db(signal, recover(capture, device)[0]) for signal, capture in cases]
    monkeypatch.setattr(Tuner, "_try_repair", lambda *_: [])
    assert sum(repaired) > sum(snr_db(signal, recover(capture, device)[0]) for signal, capture in cases) + 5


def test_flags_override_the_tuner_and_choices_are_recorded():
    _, capture = acquire("tones", "caltech", 70_000)
    assert {record.atom for record in recover(capture, "caltech")[1]} <= {4096, 8192, 16384}
    for record in recover(capture, "caltech", window=512, threshold=4, neighbourhood="lasting")[1]:
        assert (record.atom, record.threshold, NEIGHBOURHOODS[record.neighbourhood]) == (512, 4, "lasting")
        assert not record.second_atom and (record.start == 0 or not record.tuning_calls)  # only the first is simulated


@pytest.mark.parametrize("name", ["periodic", "pole", "cut response", "hadamard", "mask"])
@pytest.mark.parametrize(("measurement_db", "is_complex"), [(10, False), (30, True)])
def test_noise_is_estimated_and_not_fitted(name, measurement_db, is_complex):
    keys = {key: value for key, value in DEVICES[name].items() if key != "offset"}
    device = load_device(keys)
    signal, capture = acquire("tones", device, 60_000, measurement_db, is_complex)
    level = (capture - measure(signal, device)).std()
    found, _, grade = recover(capture, device)
    assert grade.noise_level == pytest.approx(level, rel=0.25)
    assert (capture - measure(found, device)).std() > 0.75 * level
    assert grade.low_db < snr_db(signal, found) < grade.high_db


def test_noise_in_the_signal_is_told_from_the_converters():
    rng = np.random.default_rng(0)
    signal = np.cos(0.3 * np.arange(64_000)) + 0.2 * rng.standard_normal(64_000)
    capture = measure(signal, "audio-4x")
    found, _, grade = recover(capture, "audio-4x")
    assert grade.noise_level < 0.6 * 0.2 * 32**0.5
    assert snr_db(signal, found) > snr_db(signal, recover(capture, "audio-4x", noise=0)[0]) - 0.2


def test_a_stated_noise_level_is_honoured():
    signal, capture = acquire("pulses", "caltech", 60_000, 20)
    level = (capture - measure(signal, "caltech")).std()
    misfits = {}
    for factor in (0, 1, 3):
        found, _, grade = recover(capture, "caltech", noise=factor * level)
        misfits[factor] = (capture - measure(found, "caltech")).std() / level
        assert grade.noise_level == pytest.approx(factor * level)
        if factor == 1:
            assert grade.snr_db == pytest.approx(snr_db(signal, found), abs=3)
    assert misfits[0] < 1e-3 and 0.6 < misfits[1] < 1.1 and misfits[3] > 1.05 * misfits[1]


@pytest.mark.parametrize(
    ("name", "is_complex"),
    [("periodic", True), ("non-repeating", False), ("pole", False), ("hadamard", False), ("mask", True)],
)
def test_the_grade_is_near_the_truth(name, is_complex):
    device = device_named(name)
    signal, capture = acquire("pulses", device, 400_000, is_complex=is_complex, seed=4)
    found, _, grade = recover(capture, device)
    assert -4.5 < grade.snr_db - snr_db(signal, found) < 3  # doubts are resolved downwards
    assert grade.low_db < grade.snr_db < grade.high_db
    assert not grade.warnings


def test_the_grade_sees_an_error_that_only_the_grading_measurements_could_show():
    device = device_named("mask")
    _, capture = acquire("tones", device, 60_000)
    graded = heldback.roles(0, capture.size).reshape(capture.shape) == heldback.GRADING
    _, records, grade = recover(capture + 0.1 * capture.std() * graded, device)
    assert grade.snr_db == pytest.approx(20, abs=2)
    assert records[0].residual < 2e-3


@pytest.mark.parametrize(
    ("name", "scene", "shift"), [("periodic", "pulses", 1), ("pole", "pulses", -2), ("non-repeating", "tones", 7)]
)
def test_a_slightly_shifted_chip_phase_is_named(name, scene, shift):
    keys = device_named(name).fields()
    _, capture = acquire(scene, keys | {"chip_phase": 20 + shift}, 70_000, is_complex=shift < 0)
    assert f"add {shift} to chip_phase" in " ".join(recover(capture, keys | {"chip_phase": 20})[2].warnings)


@pytest.mark.parametrize("scene", ["pulses", "steps", "probe-noise"])
def test_a_poor_result_is_not_blamed_on_a_right_chip_phase(scene):
    records = recover(acquire(scene, "caltech", 30_000, snr_db=15)[1], "caltech")[1]
    assert records[0].estimated_snr_db < 25 and records[0].chip_phase_error == 0


def test_a_fault_that_no_grading_measurement_meets_still_lowers_the_grade():
    _, capture = acquire("tones", "caltech", 60_000)
    fitted = np.argwhere(heldback.roles(0, capture.size).reshape(capture.shape) == heldback.FITTED)
    capture[tuple(fitted[2000])] += 30 * capture.std()
    signal = acquire("tones", "caltech", 60_000)[0]
    found, _, grade = recover(capture, "caltech", window=4096, threshold=13, neighbourhood="narrow")
    assert grade.snr_db < snr_db(signal, found) + 4


def test_one_bad_window_is_pointed_out():
    signal = make_scene("tones").between(0, 600_000)
    signal[300_000:320_000] += 0.8 * np.random.default_rng(0).standard_normal(20_000)
    grade = recover(acquire(signal, "caltech", len(signal))[1], "caltech")[2]
    assert grade.snr_db > 10
    assert "1 of 9 windows" in grade.warnings[0]


def test_pulses_60_db_under_a_tone_are_recovered_from_hadamard_rows():
    signal, capture = acquire("radar", "hadamard-1m", 1 << 20)
    error = recover(capture, "hadamard-1m", tuning=0.05)[0] - signal
    weak = [pulse for pulse in make_scene("radar", seed=1).pulses(0, 1 << 20) if pulse.amplitude == 1]
    assert len(weak) == 10
    for pulse in weak:
        during = error[round(pulse.start_s * 5e9) :][: round(pulse.width_s * 5e9)]
        assert np.mean(during**2) < 0.5 / 3  # a missed pulse would leave its whole power, 0.5


def test_the_default_config_spells_out_the_defaults_and_flags_override_a_config():
    assert resolve_settings("default") == Settings()
    assert resolve_settings("fast", tolerance=0.5) == Settings(overlap=1.34, tolerance=0.5, tuning=0.05)

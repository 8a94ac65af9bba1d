"""The grade against errors that held-back measurements alone would miss or overstate, and the diagnosis of a device."""

import numpy as np
import pytest
import scipy.signal
from stream_support import DEVICES, acquire, device_named, recover, snr_db

from rmpi_pipeline import RmpiWarning, RunError, measure, reconstruct


@pytest.mark.parametrize("name", ["periodic", "hadamard", "mask"])
def test_noise_that_the_result_does_not_contain_is_not_error(name):
    signal, capture = acquire("tones", device_named(name), 40_000, snr_db=20)
    found, _, grade = recover(capture, device_named(name))
    assert snr_db(signal, found) > 27 and grade.snr_db == pytest.approx(snr_db(signal, found), abs=4)
    assert not grade.warnings


def test_an_unmeasured_level_leaves_no_grade():
    with pytest.warns(RmpiWarning, match="keep_mean"):
        result = reconstruct(acquire("steps", "hadamard", 8192)[1], device="hadamard")
    assert result.estimated_snr_db is None and result.estimated_snr_interval_db == (None, None)
    with pytest.raises(RunError, match="could not be estimated"):
        result.require_snr(-100)


@pytest.mark.parametrize("scene", ["impulses", "tones"])
def test_a_signal_with_no_level_is_graded_through_the_same_device(scene):
    assert recover(acquire(scene, "hadamard", 16384)[1], "hadamard")[2].snr_db > 45


def test_a_signal_that_repeats_with_the_device_is_not_flattered():
    signal = scipy.signal.square(2 * np.pi * (np.arange(40_000) + 0.5) / 32)
    found, _, grade = recover(measure(signal, "caltech", snr_db=60), "caltech")
    assert grade.warnings if grade.snr_db is None else grade.snr_db < snr_db(signal, found) + 4


@pytest.mark.parametrize("scene", ["pulses", "tones"])
@pytest.mark.parametrize(("fault", "words"), [("gains", "other gains"), ("dead", "without channel 3")])
def test_a_wrong_device_file_is_named_and_lowers_the_grade(scene, fault, words):
    signal, capture = acquire(scene, device_named("periodic"), 40_000)
    capture *= np.linspace(0.85, 1.15, 8) if fault == "gains" else np.arange(8) != 2
    found, _, grade = recover(capture, device_named("periodic"))
    assert words in " ".join(grade.warnings) and grade.snr_db < snr_db(signal, found) + 4


@pytest.mark.parametrize(("fault", "words"), [("dense", "does match"), ("other chips", "not correlated")])
def test_a_hopeless_run_names_the_likelier_cause(fault, words):
    signal = np.random.default_rng(0).standard_normal(40_000) if fault == "dense" else "pulses"
    capture = acquire(signal, device_named("periodic"), 40_000)[1]
    grade = recover(capture, DEVICES["periodic"] | {"seed": 3 if fault == "dense" else 4})[2]
    assert grade.snr_db < 6 and words in grade.warnings[0]


def test_advice_that_does_not_help_is_not_given(monkeypatch):
    monkeypatch.setattr("rmpi_pipeline.hardware.suspects.chip_phase_error", lambda *_: -1)
    assert not recover(acquire("pulses", "caltech", 40_000)[1], "caltech")[2].warnings


def test_the_interval_holds_the_truth_on_captures_of_50_rows():
    held = []
    for seed in range(20):
        signal, capture = acquire(("pulses", "tones")[seed % 2], "caltech", 5000, snr_db=20 + 2 * seed, seed=seed)
        found, _, grade = recover(capture, "caltech")
        held.append(grade.low_db < snr_db(signal, found) < grade.high_db)
    assert sum(held) >= 17

"""The work that a run spares itself, and that it loses nothing by it."""

import numpy as np
import pytest
from stream_support import acquire, in_mid_stream, recover, ringing, rmpi, snr_db

from rmpi_pipeline import load_device, make_scene, measure
from rmpi_pipeline.kernels.compiled import aligned, aligned_zeros
from rmpi_pipeline.recovery.convex import stages
from rmpi_pipeline.recovery.recipe import Sleep
from rmpi_pipeline.recovery.window import Window

SINGLE = np.dtype(np.float32)
FIXED = {"window": 1024, "threshold": 2.6, "neighbourhood": "wide"}


def filtered(taps):
    return load_device(rmpi(channels=4, chips_per_sample=32, period=127, response=ringing(taps)))


def test_cells_that_sleep_cost_no_accuracy(monkeypatch):
    signal, capture = acquire("pulses", "caltech", 200_000)
    sleeping = recover(capture, "caltech", **FIXED)[0]
    for rule in ("silent", "quiet", "minor"):
        monkeypatch.setattr(Sleep, rule, 0.0)
    awake = recover(capture, "caltech", **FIXED)[0]
    assert not np.array_equal(sleeping, awake) and snr_db(signal, sleeping) > snr_db(signal, awake) - 0.1


def test_silence_takes_few_sweeps_and_does_not_choose_the_atom():
    signal = make_scene("pulses", seed=1).between(0, 800_000)
    signal[np.arange(len(signal)) % 270_000 < 230_000] = 0
    found, records, _ = recover(measure(signal, "caltech", snr_db=60, seed=1), "caltech")
    silent = [record for record in records if not signal[max(record.start - 2000, 0) : record.stop + 2000].any()]
    loud = [record for record in records if signal[record.start : record.stop].any()]
    assert len(silent) > 5 and sum(record.tuning_calls > 0 for record in silent) == 1
    assert np.mean([record.iterations for record in silent]) < np.mean([record.iterations for record in loud]) / 2
    assert snr_db(signal, found) > 30


def test_a_tone_under_the_noise_is_not_taken_for_silence():
    signal, capture = acquire(np.cos(0.7 * np.arange(140_000)), "caltech", 140_000, snr_db=-5)
    assert snr_db(signal, recover(capture, "caltech")[0]) > 3


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("solver", ["nesta", "cgist"])
def test_the_fused_solvers_take_the_general_ones_steps(solver, is_complex, monkeypatch):
    signal, capture = acquire("pulses", "caltech", 16_000, is_complex=is_complex)
    settings = {"solver": solver, "window": 1024, "max_iterations": 30}
    fused, (record,), _ = recover(capture, "caltech", **settings)
    monkeypatch.setattr(stages, "can_fuse", lambda *given: False)
    general, (other,), _ = recover(capture, "caltech", **settings)
    assert snr_db(signal, fused) > 3 and 60 < snr_db(general, fused) < np.inf
    assert record.iterations == other.iterations


@pytest.mark.parametrize(("taps", "has_echo"), [(1024, True), (1000, True), (3000, False)])
@pytest.mark.parametrize("from_rest", [False, True])
def test_a_rational_response_becomes_a_short_recursion(taps, has_echo, from_rest):
    device, first = filtered(taps), 0 if from_rest else 100
    signal = np.random.default_rng(0).standard_normal(32 * 500)
    rows = measure(signal, device)[first:]
    sensing = device.sensing_from_rest(rows, SINGLE) if from_rest else device.sensing(rows, first, SINGLE)
    assert sensing.model.memory == 5 and bool(sensing.model.echo_lag) == has_echo
    window, x = Window(sensing, first, slice(None)), aligned_zeros((1, sensing.samples))
    x[0, : 32 * len(rows)] = signal[32 * first :] / window.scale
    misfit = (window.measure(x) - window.data) * window.usable
    assert abs(misfit[:, 0 if from_rest else 8 :]).max() < 2e-4

    values, back = aligned(np.random.default_rng(1).standard_normal(misfit.shape) * window.usable), 0 * x
    back = aligned(back)
    sensing.bind_adjoint(back, 0, aligned(values))()
    assert np.vdot(back, x) == pytest.approx(np.vdot(values, window.measure(x)), abs=0.3 if has_echo else 1e-2)
    assert ((window.measure(back) - values) * window.usable).std() < 5e-3


def test_a_lost_measurement_costs_only_itself_behind_a_rational_filter():
    device = filtered(1024)
    rows = measure(np.ones(32 * 200), device)
    rows[100, 2] = np.nan
    assert device.sensing(rows, 0, SINGLE).usable.sum() == 4 * (200 - device.context_rows) - 1


@pytest.mark.parametrize("capture_of", [acquire, in_mid_stream], ids=["from rest", "in mid-stream"])
def test_the_start_is_recovered_however_the_device_began(capture_of):
    device = filtered(1024)
    signal, capture = capture_of(np.cos(0.7 * np.arange(30_000) + 1), device, 24_000)
    assert snr_db(signal[:512], recover(capture, device, window=4096)[0][:512]) > 45

"""From untriggered captures to a signal: the search for the chip phase, the ADC's clock, and calibration from tones."""

import numpy as np
import pytest

import rmpi_pipeline
from rmpi_pipeline import InputError, RmpiWarning, calibrate, load_device, measure, open_capture, reconstruct, replay
from rmpi_pipeline.hardware.device_writer import device_text

CHIPS = {"kind": "rmpi", "nyquist_rate": 1e6, "channels": 2, "chips_per_sample": 8, "seed": 3, "period": 2039}
LOWPASS = {"family": "butterworth", "order": 3, "corner_hz": 50e3}
SHEET = CHIPS | {"chip_phase": "search", "lowpass": LOWPASS}
BUILT = SHEET | {"lowpass": LOWPASS | {"corner_hz": [47e3, 52e3]}, "gain": [1.08, 0.92], "delay_s": [2e-7, -2e-7]}
QUICK = {"atom": 1024, "threshold": 2.6, "workers": 1}


def tones(samples, frequencies=(0.0612, 0.2183, 0.4021)):
    return sum(np.cos(2 * np.pi * f * np.arange(samples) + k) / 2**k for k, f in enumerate(frequencies))


def snr_db(truth, found, part=slice(300, -300)):
    return 20 * np.log10(np.linalg.norm(truth[part]) / np.linalg.norm((truth - found[: len(truth)])[part]))


@pytest.mark.parametrize("memory", [{"pole_hz": 300}, {"response": np.sinc(np.arange(-40, 80) / 8)}])
def test_a_capture_may_start_in_mid_stream(memory):
    x, device = tones(2 * 8160), CHIPS | memory | {"period": 2040}  # the chips repeat at the cut
    found = reconstruct(measure(x, device, snr_db=60)[1020:], device=device, **QUICK).signal
    assert snr_db(x[8160:], found, slice(1000)) > 35


@pytest.mark.parametrize(
    "keys", [{}, {"pole_hz": 2e3}, {"seed": None, "period": None, "lfsr_taps": [17, 14], "lfsr_state": [1, 99]}]
)
def test_the_chip_phase_of_an_integrator_is_found_again_after_a_gap(keys):
    x, device = tones(16000), CHIPS | keys
    rows = measure(x, device | {"chip_phase": 1234}, snr_db=50, dropout_s=777e-6)
    summary = reconstruct(rows, device=device | {"chip_phase": "search"}, **QUICK)
    assert summary.findings["chip phase"].startswith("1234, then after gaps 2011 ")
    assert snr_db(x, summary.signal) > 30


def test_rows_that_were_dropped_without_a_mark_are_noticed():
    rows = np.delete(measure(tones(50_000), CHIPS | {"chip_phase": 100}, snr_db=50), slice(3500, 3550), axis=0)
    found = load_device(CHIPS | {"chip_phase": "search"}).synchronised(open_capture(rows))
    ((sample, phase),) = found.later_chip_phases
    assert (found.chip_phase, phase) == (100, 500) and sample == pytest.approx(8 * 3500, abs=600)


def test_phases_that_fit_alike_get_a_warning():
    twice = np.tile(load_device(CHIPS).chips_between(0, 100), 2)
    device = CHIPS | {"chips": twice, "seed": None, "period": None, "chip_phase": "search"}
    with pytest.warns(RmpiWarning, match="two chip phases fit alike"):
        reconstruct(measure(tones(4000), device), device=device, **QUICK)


def test_a_data_sheet_is_enough_and_the_store_replays_bit_for_bit(tmp_path):
    x = tones(24000)
    faults = {"adc_rate": 192e3, "clock_ppm": 100, "feedthrough": 0.01, "dropout_s": 1e-3, "snr_db": 50, "seed": 1}
    made = rmpi_pipeline.simulate(x, BUILT, tmp_path / "c.sigmf-meta", **faults)
    summary = reconstruct(made.capture, tmp_path / "a.zarr", device=SHEET, **QUICK)
    assert abs(summary.samples - len(x)) <= 8 and summary.gaps == 1
    assert snr_db(x[:11900], summary.signal) > 30 < snr_db(x[12100:], summary.signal[12100:])
    assert float(summary.findings["ADC clock"].split()[0]) == pytest.approx(100, abs=3)
    store = rmpi_pipeline.open_store(tmp_path / "a.zarr")
    assert store.attributes["device"]["lowpass"]["corner_hz"] == pytest.approx([47e3, 52e3], rel=0.01)
    assert np.array_equal(store.arrays["measurements"][:], open_capture(made.capture).read(0, 10**6), equal_nan=True)
    assert np.array_equal(replay(tmp_path / "a.zarr", tmp_path / "b.zarr", workers=1).signal, summary.signal)


def test_a_clock_that_wanders_is_followed():
    rows = np.linspace(-1, 8000, 30)
    times = 8 * (rows + 1) + 0.8 * ((rows + 1) / 8000) ** 2 * 4  # from 0 to 100 ppm slow
    board = load_device(SHEET | {"chip_phase": 5, "adc_clock": np.c_[rows, times]})
    capture = open_capture(board.operator(8000).forward(tones(64000)))
    found = load_device(SHEET | {"chip_phase": 5}).synchronised(capture)
    assert found.clock.instants(rows[4:-4]) == pytest.approx(times[4:-4], abs=0.08)


def test_a_live_source_cannot_be_searched():
    with pytest.raises(InputError, match="finished capture"):
        reconstruct(iter([np.ones((10, 2))]), device=SHEET)


def played(board, hertz):
    time = np.arange(-2000, 8000)
    waves = (0.5 * np.cos(2 * np.pi * hz * (1 + 8e-5 * (-1) ** k) * time / 1e6 + k) for k, hz in enumerate(hertz))
    return [measure(wave, board, snr_db=55, seed=k, clock_ppm=60)[250:-50] for k, wave in enumerate(waves)]


def test_tones_calibrate_a_board(rmpi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hertz, board = (47e3, 193e3, 371e3), BUILT | {"gain": [0.9, -1.1], "chip_rise_s": 3e-7}
    for hz, rows in zip(hertz, played(board, hertz), strict=True):
        np.save(f"{hz:.0f}.npy", rows)
    (tmp_path / "sheet.toml").write_text(device_text(load_device(SHEET)))
    words = [word for hz in hertz for word in (f"{hz:.0f}.npy", "--tone", hz)]
    done = rmpi("calibrate", *words, "--amplitude", 0.5, "--device", "sheet.toml", "-o", "fitted.toml")
    assert (done.status, done.err) == (0, "") and "filter model, 5" in done.out and "corrected" not in done.out
    assert (tmp_path / "fitted.png").read_bytes().startswith(b"\x89PNG")
    fitted = load_device("fitted.toml")
    assert fitted.searches
    assert fitted.corner_hz == pytest.approx([47e3, 52e3], rel=2e-3) and fitted.gain == pytest.approx(
        [0.9, -1.1], rel=5e-3
    )
    assert fitted.delay_s == pytest.approx([2e-7, -2e-7], abs=2e-8)
    assert fitted.chip_rise_s == pytest.approx(3e-7, rel=0.2)


def test_a_correction_is_fitted_where_the_filter_is_wrong_and_missing_tones_are_named():
    board = SHEET | {"correction": [[1, 0, 0, 0, 0], [1, 0, 0, 0, 0.15]]}  # an echo on one channel
    with pytest.warns(RmpiWarning, match=r"add captures of tones at 2\d+ and 4\d+ Hz"):
        result = calibrate(played(board, [47e3]), device=SHEET, tones=[47e3], amplitude=0.5)
    assert result.model == "corrected filter" and result.snr_db > result.model_snr_db["filter"] + 15


def test_a_reference_calibrates_an_analog_board():
    probe = rmpi_pipeline.make_scene("probe-awg").between(0, 12000)
    spectrum = abs(np.fft.rfft(rmpi_pipeline.make_scene("probe-awg").between(0, 16336)))
    assert abs(probe).max() <= 1 and spectrum[int(0.41 * 16336) :].max() < 1e-9 * spectrum.max()
    rows = measure(np.r_[np.zeros(37), probe], BUILT, snr_db=55, adc_rate=150e3, clock_ppm=-40)
    result = calibrate(rows, probe, SHEET | {"adc_rate": 150e3})
    assert result.snr_db > 45 and result.delay == pytest.approx(37, abs=0.6)
    assert result.device.corner_hz == pytest.approx([47e3, 52e3], rel=2e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tones": [6e5]}, "outside the band"),
        ({"tones": [-5]}, "outside the band"),
        ({"tones": [150e3]}, "does not hold a tone at 150000 Hz"),
        ({"tones": [1e4, 2e4]}, "one --tone for each"),
        ({"tones": []}, "say what was played"),
        ({"amplitude": None}, "peak amplitude"),
        ({"device": CHIPS}, "no analog filter"),
        ({"model": "pole"}, "leave out --model"),
    ],
)
def test_senseless_calibrations_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        calibrate(played(SHEET, [47e3]), **{"device": SHEET, "tones": [47e3], "amplitude": 0.5} | options)

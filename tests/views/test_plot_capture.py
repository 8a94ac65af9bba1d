import tracemalloc

import numpy as np
import pytest
import scipy.signal
from views.made_stores import DEVICE, stream_store, tone

from rmpi_pipeline import InputError, RmpiWarning, open_capture, plot, reconstruct, replay
from rmpi_pipeline.views.capture_levels import CaptureLevels

NOISE = np.random.default_rng(0).normal(size=(4096, 2))


def panels(picture):
    return {axes.get_label(): axes for axes in picture.axes}


def marks(axes, label):
    found = next(each for each in axes.collections if each.get_label() == label)
    return np.array([np.unique(path.vertices[:, 0]) for path in found.get_paths()])


def levels_of(rows, channels):
    return CaptureLevels(open_capture(rows), None, range(len(rows)), channels)


def test_levels_are_numpys_and_the_spectrum_is_welchs():
    rows = 0.5 + NOISE * [1, 3]
    levels = levels_of(rows, 2)
    assert (levels.low.tolist(), levels.high.tolist()) == (rows.min(0).tolist(), rows.max(0).tolist())
    np.testing.assert_allclose([levels.mean, levels.rms**2], [rows.mean(0), (rows**2).mean(0)])
    np.testing.assert_array_equal(levels.histogram[1], np.histogram(rows[:, 1], 128)[0])
    _, expected = scipy.signal.welch(rows.T, nperseg=levels.spectra.frame, detrend=False, scaling="spectrum")
    np.testing.assert_allclose(levels.spectra.result()[1][:, 1:-1], 2 * expected[:, 1:-1], rtol=0.02)


def test_lost_rows_do_not_smear_a_tone_and_an_overload_mark_does_not_set_the_scale():
    rows = tone(8192).astype(float)[:, None]
    rows[3000:3010], rows[5000] = np.nan, 9.9e37
    levels = levels_of(rows, 1)
    assert (levels.missing[0], levels.clipped[0], levels.high[0]) == (10, 1, 0.5)
    power = levels.spectra.result()[1][0]
    assert power.max() == pytest.approx(0.25) and np.median(power) < 1e-12


def test_a_raw_file_is_read_by_its_device_and_clipping_is_marked_on_its_channel(tmp_path):
    codes = np.int16(np.c_[1000 * NOISE[:960, 0], 16384 * tone(960, amplitude=1)])
    codes[600:603, 0] = 32767
    codes.tofile(tmp_path / "a.bin")
    picture = plot(tmp_path / "a.bin", device=DEVICE, datatype="ri16_le", start=0.05)
    drawn = panels(picture)
    assert "660 rows of 2 channels, sampled at 6 kHz" in picture.get_suptitle()
    assert ["3 clipped" in drawn[f"levels {channel}"].get_title("left") for channel in (1, 2)] == [True, False]
    assert marks(drawn["levels 1"], "clipped")[0] == pytest.approx(np.array([599.5, 602.5]) / 6)
    assert "full scale" in drawn["levels 1"].get_ylabel() and drawn["levels 2"].get_xlabel() == "Time (ms)"
    kilohertz, decibels = drawn["spectrum 2"].lines[0].get_data()
    assert (kilohertz[decibels.argmax()], decibels.max()) == pytest.approx((0.75, -6.02), abs=0.01)


def test_a_table_keeps_its_unit_and_its_gap_and_shows_clipping_that_it_does_not_declare(tmp_path):
    table = np.delete(np.c_[np.arange(800) / 6000, NOISE[:800, 0].clip(-1, 1), NOISE[:800, 1]], np.s_[60:120], 0)
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="Time (s),A (V),B (V)", comments="")
    with pytest.warns(RmpiWarning, match="skips 60 rows"):
        drawn = panels(plot(tmp_path / "a.csv"))
    assert f"{np.count_nonzero(abs(table[:, 1]) == 1)} look clipped" in drawn["levels 1"].get_title("left")
    assert "clipped" not in drawn["levels 2"].get_title("left") and drawn["levels 1"].get_ylabel() == "Level (V)"
    assert marks(drawn["levels 1"], "missing")[0] == pytest.approx(np.array([59.5, 119.5]) / 6)


def test_the_unit_of_a_capture_reaches_the_picture_of_its_store(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.zeros((64, 2)), delimiter=",", header="A (V),B (V)", comments="")
    reconstruct(tmp_path / "a.csv", tmp_path / "a.zarr", device=DEVICE, workers=1)
    again = replay(tmp_path / "a.zarr", tmp_path / "b.zarr", workers=1)
    assert panels(plot(again))["waveform"].get_ylabel() == "Amplitude\n(V)"


def test_complex_data_has_a_spectrum_of_two_sides():
    cycles, decibels = panels(plot(tone(512, -0.25, 1, is_complex=True)))["spectrum 1"].lines[0].get_data()
    assert (cycles[decibels.argmax()], decibels.max()) == pytest.approx((-0.25, 0), abs=1e-3)


def test_wide_rows_are_one_adcs_measurements_in_turn():
    device = {"kind": "hadamard", "nyquist_rate": 1e3, "block_size": 256, "fraction": 0.25, "seed": 1}
    rows = tone(64 * 16).reshape(16, 64).copy()
    rows[5, 40] = 3
    drawn = panels(plot(rows, device=device))
    for name, place in (("row", 40), ("levels", (5 + 40 / 64) * 0.256)):
        x, y = drawn[name].lines[0].get_data()
        assert x[y.argmax()] == pytest.approx(place, abs=0.005)
    cycles, decibels = drawn["spectrum"].lines[0].get_data()
    assert cycles[decibels.argmax()] == 0.125


@pytest.mark.parametrize(
    "rows", [np.ones((1, 1)), np.zeros((3, 100)), np.c_[NOISE[:50].repeat(10, 1), np.full(50, np.nan)]]
)
def test_a_single_value_silence_and_a_lost_channel_are_drawn(tmp_path, rows):
    picture = plot(rows, channels=rows.shape[1])
    picture.draw_without_rendering()
    assert f"{np.isnan(rows).sum()} measurements missing" in picture.get_suptitle()


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for rows in (1 << 18, 1 << 20):
        np.zeros((rows, 2), np.int16).tofile(tmp_path / "a.bin")
        capture = open_capture(tmp_path / "a.bin", datatype="ri16_le", channels=2)
        tracemalloc.start()
        CaptureLevels(capture, None, range(rows), 2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_an_array_file_is_seismic_only_if_its_rows_are_long_and_nothing_says_otherwise(tmp_path):
    np.save(tmp_path / "wide.npy", NOISE.reshape(-1, 128))
    np.save(tmp_path / "narrow.npy", NOISE)
    assert "for a capture, pass --device" in plot(tmp_path / "wide.npy").get_suptitle()
    assert "64 rows of 128" in plot(tmp_path / "wide.npy", channels=128).get_suptitle()
    assert "4,096 rows of 2 channels" in plot(tmp_path / "narrow.npy").get_suptitle()


def test_what_cannot_be_drawn_is_refused(tmp_path, rmpi, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", NOISE)
    stream_store("a.zarr", tone(100))
    refusals = {
        "a.npy --device caltech": "8 are needed",
        "a.npy --device caltech --channels 2": "leave out --channels",
        "a.npy --start 1": "no sample rate",
        "a.npy --truth a.npy": "not a store",
        "a.zarr --device caltech": "for a capture",
        "none.csv": "no such file",
    }
    for words, message in refusals.items():
        done = rmpi("plot", *words.split())
        assert done.status == 2 and message in done.err, words
    with pytest.raises(InputError, match="missing or out of range"):
        plot(np.full((9, 2), np.nan))

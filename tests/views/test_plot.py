import io
import tracemalloc

import matplotlib.image
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from views.made_stores import stream_store, tone

from rmpi_pipeline import InputError, interpolate, plot
from rmpi_pipeline.views.overview import COLUMNS, ROWS, Overview

pytestmark = pytest.mark.warnings_fail


def panels(picture):
    return {axes.get_label(): axes for axes in picture.axes}


def brightest(axes):
    """The (x, y) of the largest cell of a panel's image."""
    image = axes.images[0]
    cells, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    return left + (right - left) * (column + 0.5) / cells.shape[1], bottom + (top - bottom) * (row + 0.5) / len(cells)


def overview_of(signal, step):
    overview = Overview(range(len(signal)), np.iscomplexobj(signal))
    for start in range(0, len(signal), step):
        overview.add(signal[start : start + step])
    return overview


@given(length=st.integers(1, 5000), step=st.integers(20, 900), is_complex=st.booleans())
def test_an_overview_keeps_every_extreme_whatever_the_block_size(length, step, is_complex):
    noise = np.random.default_rng(length).normal(size=2 * length)
    signal = noise.view(complex) if is_complex else noise[:length]
    streamed, whole = overview_of(signal, step), overview_of(signal, length)
    envelope = streamed.envelope()
    columns = np.split(abs(signal) if is_complex else signal, envelope.edges[1:-1])
    assert envelope.high.tolist() == [column.max() for column in columns]
    assert envelope.low.tolist() == [column.min() for column in columns]
    for name in ("spectrogram", "mean", "peak"):
        np.testing.assert_allclose(getattr(streamed.spectra(), name), getattr(whole.spectra(), name), rtol=1e-9)


def test_the_mean_spectrum_is_welchs():
    signal = np.random.default_rng(0).normal(size=600_000)
    spectra = overview_of(signal, 70_000).spectra()
    _, expected = scipy.signal.welch(signal, nperseg=spectra.frame, detrend=False, scaling="spectrum")
    # Ours counts a tone's amplitude squared, which is twice its power.
    np.testing.assert_allclose(spectra.mean[1:-1], 2 * expected[1:-1], rtol=0.01)


@pytest.mark.parametrize(("is_complex", "cycles", "megahertz"), [(False, 0.125, 1.0), (True, -0.125, 99.0)])
def test_axes_are_in_physical_units(tmp_path, is_complex, cycles, megahertz):
    signal = tone(cycles=cycles, is_complex=is_complex) * np.float32(abs(np.arange(20_000) - 12_000) < 2000)
    store = stream_store(tmp_path / "a.zarr", signal, sample_rate=8e6, centre_frequency=1e8, first_sample=8000)
    drawn = panels(plot(store, start=0.002))
    assert (drawn["snr"].get_xlabel(), drawn["spectrogram"].get_ylabel()) == ("Time (ms)", "Frequency (MHz)")
    assert drawn["waveform"].get_xlim() == pytest.approx((2, 3.5))
    time, frequency = brightest(drawn["spectrogram"])
    assert 2.25 < time < 2.75 and frequency == pytest.approx(megahertz, abs=0.02)
    assert drawn["spectrum"].lines[0].get_xdata().max() == pytest.approx(20 * np.log10(0.5), abs=0.05)


def test_the_ends_of_a_range_do_not_look_like_clicks(tmp_path):
    cells = (
        panels(plot(stream_store(tmp_path / "a.zarr", tone()), start=0.1, stop=0.2))["spectrogram"]
        .images[0]
        .get_array()
    )
    assert cells[-20:].max() < cells.max() - 70


def test_one_sample_in_millions_reaches_the_pixels_in_bounded_memory(tmp_path):
    signal = np.zeros(12_000_000, np.float32)
    signal[7_654_321] = 1
    store = stream_store(tmp_path / "a.zarr", signal, chunk=500_000)
    tracemalloc.start()
    picture = plot(store)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * signal.nbytes
    pixels, drawn = matplotlib.image.imread(io.BytesIO(picture.encoded())), panels(picture)
    assert drawn["spectrogram"].bbox.width > COLUMNS and drawn["spectrogram"].bbox.height > ROWS

    def contrast(name, level):
        x, y = drawn[name].transData.transform((7_654_321 / 48000, level)).astype(int)
        row = pixels[len(pixels) - y, :, :3]
        return abs(row[x - 2 : x + 3] - row[x + 20]).max()

    assert contrast("waveform", 0.7) > 0.3 and contrast("spectrogram", 11) > 0.3


def test_gaps_doubts_and_the_true_error_are_shown(tmp_path):
    store = stream_store(tmp_path / "a.zarr", 1.01 * tone(), gaps=[(4800, 4808)], window_snr=[40, 40, 3, 40])
    picture = plot(store, truth=tone())
    drawn = panels(picture)
    marks = {each.get_label(): each.get_paths()[0].vertices[:, 0] for each in drawn["waveform"].collections}
    assert np.unique(marks["gap"] * 48) == pytest.approx([4800, 4808])
    assert np.unique(marks["doubtful window"] * 48) == pytest.approx([10_000, 15_000])
    assert drawn["snr"].lines[1].get_ydata() == pytest.approx(40, abs=0.01)
    assert "true SNR 40.0 dB" in picture.get_suptitle()


@pytest.mark.parametrize(
    ("signal", "name"), [(np.zeros(900, np.float32), "a.png"), (tone(3), "a.pdf"), (tone(), "a.svg")]
)
def test_silence_a_few_samples_and_an_odd_name_are_drawn(tmp_path, signal, name):
    plot(stream_store(tmp_path / "$\\bad{ 信号$.zarr", signal, window_snr=np.nan), tmp_path / name, truth=signal)
    assert (tmp_path / name).read_bytes().startswith({"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}[name[-3:]])


def test_a_seismic_store_shows_before_after_error_and_dip(tmp_path):
    trace, time = np.ogrid[:32, :128]
    cube = np.float32([np.cos(2 * np.pi * (time - trace) / 8) * (line + 1) for line in range(3)])
    holed = cube.copy()
    holed[:, 5::6] = 0
    interpolate(holed, tmp_path / "a.zarr", method="linear", sample_interval_ms=4, by_line=False, workers=1)
    picture = plot(tmp_path / "a.zarr", truth=cube, line=2)
    drawn = panels(picture)
    before, after, error = (drawn[name].images[0].get_array().T for name in ("before", "after", "error"))
    np.testing.assert_array_equal(before, holed[2])
    np.testing.assert_allclose(after - error, cube[2], atol=1e-6)
    assert abs(after[5]).max() > 1
    assert brightest(drawn["after f-k"]) == pytest.approx((1 / 8, 250 / 8))
    keys = [drawn[name].get_legend().get_texts()[0].get_text() for name in ("before", "after")]
    assert keys == ["missing trace", "filled trace"]
    assert drawn["before f-k"].get_ylabel() == "Frequency (Hz)"
    for options, message in [({"line": 3}, "0 to 2"), ({"gather": 0}, "no gathers"), ({"truth": cube[0]}, "32 traces")]:
        with pytest.raises(InputError, match=message):
            plot(tmp_path / "a.zarr", **options)


def test_the_command_names_its_picture_and_keeps_an_old_one(tmp_path, rmpi, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rmpi("simulate", "gather", "--device", "traces-gap", "-o", "shot.sgy")
    assert rmpi("plot", "shot.sgy").out == "shot.png\n"
    assert matplotlib.image.imread("shot.png").std() > 0.1
    stream_store("a.zarr", tone())
    refusals = {
        "shot.sgy": "--overwrite",
        "a.zarr -o a.doc": ".png",
        "a.zarr --start 5": "416.7 ms",
        "a.zarr --line 1": "stream",
    }
    for words, message in refusals.items():
        done = rmpi("plot", *words.split())
        assert done.status == 2 and message in done.err

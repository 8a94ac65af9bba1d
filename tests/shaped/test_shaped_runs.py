"""Pictures and records through the driver, the store and the commands."""

import numpy as np
import pytest
import xarray
from PIL import Image, ImageSequence
from pipeline_support import is_one_line_error, same_result, snr_db

from rmpi_pipeline import (
    RmpiWarning,
    export,
    measure,
    open_store,
    plot,
    reconstruct,
    reconstruct_blocks,
    replay,
    report,
    simulate,
)
from rmpi_pipeline.recovery.recipe import Layout

pytestmark = pytest.mark.filterwarnings("ignore:.*estimated SNR")

DEVICE = {"kind": "hadamard", "shape": [8, 8], "mosaic": [1, 2], "fraction": 0.5, "order": "walsh", "readings": "pairs"}
OPTIONS = {"device": DEVICE, "dictionary": "total-variation", "workers": 1}
PICTURES = np.array([1.0 + (np.hypot(*np.mgrid[-4:4, -4 - shift : 12 - shift]) < 3) for shift in range(7)])
CAPTURE = measure(PICTURES, DEVICE, snr_db=60)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return reconstruct(CAPTURE, tmp_path_factory.mktemp("shaped") / "a.zarr", **OPTIONS).output


def test_the_store_has_the_shape_of_the_pictures(store):
    signal = xarray.open_zarr(store).signal
    assert (
        signal.dims == ("frame", "y", "x") and snr_db(PICTURES, signal.values) > 20 and not open_store(store).verify()
    )
    assert np.array_equal(signal, reconstruct(CAPTURE, **OPTIONS).signal)
    assert np.array_equal(signal, np.concatenate([block.signal for block in reconstruct_blocks(CAPTURE, **OPTIONS)]))


def test_workers_resuming_live_input_and_replay_change_no_bit(tmp_path, monkeypatch):
    def interrupt(done, total):
        if done > 2 * PICTURES[0].size:
            raise KeyboardInterrupt

    monkeypatch.setattr(Layout, "segment", 2 * PICTURES[0].size)
    first = reconstruct(CAPTURE, tmp_path / "first", **OPTIONS).output
    with pytest.raises(KeyboardInterrupt):
        reconstruct(CAPTURE, tmp_path / "resumed", progress=interrupt, **OPTIONS)
    others = [
        reconstruct(CAPTURE, tmp_path / "resumed", resume=True, **OPTIONS),
        reconstruct(CAPTURE, tmp_path / "workers", **OPTIONS | {"workers": 2}),
        reconstruct(iter(np.array_split(CAPTURE, 5)), tmp_path / "live", **OPTIONS),
        replay(first, tmp_path / "replayed", workers=1),
    ]
    assert others[0].resumed_from and all(same_result(first, other.output) for other in others)
    part = replay(first, tmp_path / "part", start=3.5 * 128, stop=4.5 * 128, workers=1)
    assert np.array_equal(part.signal, open_store(first).read(3, 5))


def test_a_live_source_that_ends_within_a_mosaic_keeps_its_whole_pictures(tmp_path):
    with pytest.warns(RmpiWarning, match="1 tiles into a mosaic"):
        assert reconstruct(iter([CAPTURE[:5]]), tmp_path / "a.zarr", **OPTIONS).signal.shape == (2, 8, 16)


def test_lost_and_dark_pictures_spoil_no_other():
    capture = CAPTURE[:8].copy()
    capture[2:4], capture[4:6] = np.nan, 0
    result = reconstruct(capture, **OPTIONS)
    assert result.gaps == 1 and not result.signal[1:3].any() and snr_db(PICTURES[::3][:2], result.signal[::3]) > 20


def test_exports_read_back(store, tmp_path):
    signal = open_store(store).read()
    assert np.array_equal(np.load(export(store, tmp_path / "a.npy").output), signal)
    with Image.open(export(store, tmp_path / "a.tif").output) as tiff:
        assert np.array_equal([np.asarray(page) for page in ImageSequence.Iterator(tiff)], signal)
    done = export(store, tmp_path / "a.png", frame=2, bits=16)
    assert np.allclose(np.asarray(Image.open(done.output)) / done.gain + signal[2].min(), signal[2], atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["a.png"], "--frame"),
        (["a.wav"], ".tif"),
        (["a.npy", "--frame", 7], "0 to 6"),
        (["a.npy", "--start", 1], "--frame"),
    ],
)
def test_an_export_that_cannot_be_is_refused(rmpi, store, tmp_path, flags, words):
    assert is_one_line_error(rmpi("export", store, "-o", tmp_path / flags[0], *flags[1:]), 2, words)


def test_pictures_are_drawn_and_records_get_contours(store, tmp_path):
    drawn = plot(store, truth=PICTURES, frame=3)
    assert np.array_equal(drawn.axes[0].images[0].get_array(), open_store(store).signal[3])
    record = np.exp((0.2j * np.pi - 0.05) * np.arange(16))
    device = {"kind": "mask", "shape": [16, 16], "fraction": 0.2, "seed": 1}
    records = reconstruct(measure(np.outer(record, record**2), device), tmp_path / "a.zarr", device=device)
    highest = plot(records).axes[0].collections[0].get_paths()[-1].vertices
    assert np.allclose(highest.mean(0), [0.2, 0.1], atol=0.02)
    assert "contour spectrum" in report(records, tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "dtype"), [("a.png", "u1"), ("a.png", "u2"), ("a.tif", "f4")])
def test_a_picture_file_is_simulated_in_its_own_units(name, dtype, tmp_path):
    picture = (PICTURES[0] * (9000 if dtype == "u2" else 90)).astype(dtype)
    Image.fromarray(picture).save(tmp_path / name)
    simulate(tmp_path / name, DEVICE, tmp_path / "c.npy", truth=tmp_path / "t.npy", snr_db=None)
    assert np.array_equal(np.load(tmp_path / "t.npy"), [picture])
    assert np.allclose(np.load(tmp_path / "c.npy"), measure(picture, DEVICE))


def test_a_picture_that_cannot_be_simulated_says_why(rmpi, tmp_path):
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\nbroken")
    np.save(tmp_path / "a.npy", PICTURES)
    for source, words in ((tmp_path / "a.png", "damaged"), (tmp_path / "a.npy", "(64, 64)"), ("pulses", "shapes")):
        assert is_one_line_error(rmpi("simulate", source, "--device", "camera", "-o", tmp_path / "c.npy"), 2, words)
    Image.new("RGB", (5, 3), (10, 10, 10)).save(tmp_path / "b.png")
    assert "resized" in rmpi("simulate", tmp_path / "b.png", "--device", "camera", "-o", tmp_path / "c.npy").err
    assert np.load(tmp_path / "c.npy")[0, 0] == pytest.approx(10 * 64 * 64, rel=0.01)

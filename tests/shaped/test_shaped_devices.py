"""Devices with a shape, against SciPy's Hadamard matrix and plain indexing."""

import json
import zipfile

import numpy as np
import pytest
import scipy.linalg
import scipy.ndimage
from PIL import Image, ImageSequence

from rmpi_pipeline import InputError, load_device, measure, reconstruct, write_patterns
from rmpi_pipeline.hardware.devices import describe, device_from_description
from rmpi_pipeline.operators import dot_test

H = scipy.linalg.hadamard(32)
PICTURES = np.random.default_rng(0).random((2, 4, 8))
CAMERA = {"kind": "hadamard", "shape": [4, 8], "rows": [5, 0, 9, 5, 30]}
ORDERED = {"kind": "hadamard", "shape": [4, 8], "fraction": 1.0}
SAMPLER = {"kind": "mask", "shape": [4, 8], "kept": [[3, 1], [0, 0], [2, 7], [3, 1]]}


@pytest.mark.parametrize("readings", ["signed", "binary", "pairs"])
def test_readings_are_the_sums_under_the_patterns_that_are_written(readings, tmp_path):
    order = np.random.default_rng(1).permutation(32)
    device = load_device(CAMERA | {"readings": readings, "permutation": order})
    signs = H[CAMERA["rows"]][:, np.argsort(order)]
    shown = {"signed": signs, "binary": signs > 0, "pairs": np.stack([signs > 0, signs < 0], 1).reshape(-1, 32)}[
        readings
    ]
    expected = PICTURES.reshape(2, -1) @ shown.T / (32**0.5 if readings == "signed" else 1)
    assert np.allclose(measure(PICTURES, device), expected)
    assert np.array_equal(np.load(write_patterns(device, tmp_path / "a.npy")), shown.reshape(-1, 4, 8))
    assert dot_test(device.operator(2)) < 1e-10
    assert device_from_description(json.loads(json.dumps(describe(device)))) == device


def test_the_orders_count_sign_changes_and_pieces():
    rows = {order: load_device(ORDERED | {"order": order}).rows for order in ("sylvester", "walsh", "cake-cutting")}
    assert rows["sylvester"].tolist() == (np.diff(H[rows["walsh"]]) != 0).sum(1).tolist() == list(range(32))
    patterns = H[rows["cake-cutting"]].reshape(-1, 4, 8)
    pieces = [sum(scipy.ndimage.label(pattern == sign)[1] for sign in (1, -1)) for pattern in patterns]
    assert pieces == sorted(pieces) and len(set(rows["cake-cutting"])) == 32


def test_a_schedule_keeps_its_order_and_its_repeats(tmp_path):
    assert np.array_equal(measure(PICTURES, SAMPLER), PICTURES[:, [3, 0, 2, 3], [1, 0, 7, 1]])
    assert load_device(SAMPLER) == load_device(SAMPLER | {"kept": [25, 0, 23, 25]})
    assert write_patterns(SAMPLER, tmp_path / "nuslist").read_text() == "3 1\n0 0\n2 7\n3 1\n"
    write_patterns(SAMPLER, tmp_path / "points.csv")
    (tmp_path / "device.toml").write_text('kind = "mask"\nshape = [4, 8]\nkept = "points.csv"')
    assert load_device(tmp_path / "device.toml") == load_device(SAMPLER)
    kept = load_device("spectrometer").schedule()[:, 0]
    assert kept[0] == 0 and (kept < 128).sum() > 1.5 * (kept >= 128).sum()


def test_the_tiles_of_a_mosaic_come_row_by_row():
    picture = np.arange(24.0).reshape(4, 6)
    capture = measure(picture, {"kind": "mask", "shape": [2, 2], "mosaic": [2, 3], "kept": [0]})
    assert capture.ravel().tolist() == [0, 2, 4, 12, 14, 16]


def test_the_fingerprint_follows_the_shape_and_the_readings():
    changes = [{}, {"shape": [8, 4]}, {"mosaic": [1, 2]}, {"readings": "binary"}, {"readings": "pairs"}]
    assert len({load_device(CAMERA | change).fingerprint() for change in changes}) == len(changes)


def test_pictures_of_patterns_are_one_bit_and_scaled(tmp_path):
    device = CAMERA | {"readings": "binary"}
    expected = np.kron(H[CAMERA["rows"]].reshape(-1, 4, 8) > 0, np.ones((3, 3), bool))
    with Image.open(write_patterns(device, tmp_path / "a.tif", scale=3)) as tiff:
        assert np.array_equal([np.asarray(page) for page in ImageSequence.Iterator(tiff)], expected)
    with zipfile.ZipFile(write_patterns(device, tmp_path / "a.zip", scale=3)) as archive:
        assert np.array_equal([np.asarray(Image.open(archive.open(name))) for name in archive.namelist()], expected)
    with pytest.raises(InputError, match="more levels"):
        write_patterns({"kind": "matrix", "shape": [4, 8], "matrix": H / 3}, tmp_path / "b.tif")
    assert not (tmp_path / "b.tif").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (CAMERA | {"block_size": 64}, "holds 32 samples"),
        (CAMERA | {"shape": [6, 6]}, "powers of two"),
        (CAMERA | {"shape": [4, 4]}, "for shape [4, 4]"),
        (CAMERA | {"mosaic": [2]}, "per axis"),
        (CAMERA | {"order": "walsh"}, "in one way"),
        (CAMERA | {"rows": [1, 2], "readings": "binary"}, "needs row 0"),
        (CAMERA | {"shape": [2, 2, 2, 4]}, "shape"),
        (SAMPLER | {"kept": [[0, 0], [4, 1]]}, "point (4, 1) lies outside"),
        (SAMPLER | {"kept": [[0, 0, 0], [1, 1, 1]]}, "one for each axis"),
        ({"kind": "mask", "fraction": 0.5, "mosaic": [2]}, "without shape"),
        ({"kind": "matrix", "matrix": H, "shape": [5, 5]}, "32 columns"),
    ],
)
def test_a_bad_shape_is_refused_in_one_line(keys, words):
    with pytest.raises(InputError) as caught:
        load_device(keys)
    assert words in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "shape", "words"),
    [
        (CAMERA | {"mosaic": [2, 2]}, (6, 5), "do not fill mosaics of 4"),
        (CAMERA, (2, 10), 'readings = "pairs"'),
        (SAMPLER, (2, 7), r"shape \[4, 8\]"),
    ],
)
def test_a_capture_that_does_not_fit_is_refused_before_anything_is_written(keys, shape, words, tmp_path):
    with pytest.raises(InputError, match=words):
        reconstruct(np.ones(shape), tmp_path / "a.zarr", device=keys)
    assert not (tmp_path / "a.zarr").exists()


@pytest.mark.parametrize("readings", ["signed", "binary", "pairs"])
def test_raw_sums_are_recognised(readings):
    keys = ORDERED | {"order": "walsh"}
    doubts = load_device(keys).doubts(measure(PICTURES, keys | {"readings": readings}))
    assert [f'readings = "{readings}"' in doubt for doubt in doubts] == [True] * (readings != "signed")

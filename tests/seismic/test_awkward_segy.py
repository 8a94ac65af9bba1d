"""SEG-Y whose headers mislead, or say things in unusual places."""

import struct
import warnings

import numpy as np
import pytest
from pipeline_support import snr_db
from seismic_support import patch, plane_waves, read_segy, records_of, write_segy

from rmpi_pipeline import InputError, RmpiWarning, interpolate
from rmpi_pipeline.formats.segy.reader import open_segy

WAVES = plane_waves((12,), 64)


def linear(*arguments, **options):
    return interpolate(*arguments, method="linear", workers=1, **options)


@pytest.mark.parametrize(("true", "stated"), [(5, 1), (1, 5), (2, 1), (5, 2), (8, 6), (3, 1), (5, 3), (3, 11), (6, 5)])
def test_a_wrong_format_code_is_overruled_and_corrected(tmp_path, true, stated):
    path = write_segy(tmp_path / "a.sgy", (60 if true == 8 else 9000) * WAVES, code=true)
    expected = read_segy(path)[0]
    patch(path, 3224, struct.pack(">H", stated))
    with pytest.warns(RmpiWarning, match=f"format code {stated} .*--sample-format"):
        linear(path, tmp_path / "b.sgy")
    assert np.array_equal(read_segy(tmp_path / "b.sgy")[0], expected)


def test_the_user_has_the_last_word_on_the_format(tmp_path):
    path = write_segy(tmp_path / "a.sgy", WAVES)
    assert not np.allclose(linear(path, sample_format="ibm").signal, WAVES, atol=0.1)
    patch(path, 3224, b"\0\0")
    with pytest.raises(InputError, match="--sample-format"):
        linear(path)
    assert np.array_equal(linear(path, sample_format="ieee").signal, WAVES)


@pytest.mark.parametrize("code", [1, 2, 3, 5])
def test_a_right_format_code_is_believed_even_of_noise(tmp_path, code):
    noise = 300 * np.random.default_rng(0).standard_normal((12, 64))
    assert open_segy(write_segy(tmp_path / "a.sgy", noise, code=code)).stated_code is None


def test_weighting_factors_are_applied_and_a_filled_trace_gets_its_own(tmp_path):
    exponents = np.where(np.arange(12) == 5, 0, 10 + np.arange(12) % 4)
    counts = np.rint(WAVES * 2.0 ** exponents[:, None])
    path = write_segy(tmp_path / "a.sgy", counts, {169: exponents, 29: 1 + (exponents == 0)}, code=3)
    volts = linear(path).signal
    assert snr_db(WAVES, volts) > 25
    for name in ("b.sgy", "b.su"):
        linear(path, tmp_path / name)
        found, factors = read_segy(tmp_path / name, 169)
        assert np.allclose(found * 2.0 ** -factors[:, None], volts, atol=1e-4)


@pytest.mark.parametrize("null", [1e33, -999.25])
def test_null_values_are_missing_samples(tmp_path, null):
    data = WAVES.copy()
    data[3], data[6], data[9, 21:40] = null, 5, null
    result = linear(write_segy(tmp_path / "a.sgy", data))
    assert result.filled == 3 and snr_db(WAVES, result.signal) > 20
    assert np.array_equal(result.signal[9, 40:], WAVES[9, 40:])


def test_pair_swapped_bytes(tmp_path):
    path = write_segy(tmp_path / "a.sgy", WAVES, {21: np.delete(range(70000, 70013), 4)})
    patch(path, 3296, b"\1\2\3\4")
    patch(path, 3500, b"\2\0")

    def swapped(content):
        return content[:3200] + np.frombuffer(content[3200:], np.uint16).byteswap().tobytes()

    (tmp_path / "swapped.sgy").write_bytes(swapped(path.read_bytes()))
    for suffix in ("sgy", "su"):
        linear(path, tmp_path / f"b.{suffix}")
        linear(tmp_path / "swapped.sgy", tmp_path / f"c.{suffix}")
    assert swapped((tmp_path / "c.sgy").read_bytes()) == (tmp_path / "b.sgy").read_bytes()
    assert (tmp_path / "c.su").read_bytes() == (tmp_path / "b.su").read_bytes()


def test_a_fractional_interval_is_kept_or_its_rounding_is_told(tmp_path):
    linear(WAVES, tmp_path / "a.sgy", sample_interval_ms=0.0625)
    assert open_segy(tmp_path / "a.sgy").sample_interval == 62.5e-6
    assert np.array_equal(read_segy(tmp_path / "a.sgy")[0], WAVES)
    with pytest.warns(RmpiWarning, match=r"62\.5 is rounded"):
        linear(tmp_path / "a.sgy", tmp_path / "b.su")


def test_new_traces_get_the_coordinates_that_only_the_header_extension_holds(tmp_path):
    cdps = np.delete(np.arange(13), 4)
    path = write_segy(tmp_path / "a.sgy", WAVES, {21: cdps})
    head, records = path.read_bytes()[:3600], records_of(path, 12)
    extension = np.zeros((12, 30), ">f8")
    extension[:, 20] = 500000.25 + 12.5 * cdps
    path.write_bytes(head + np.hstack([records[:, :240], extension.view(np.uint8), records[:, 240:]]).tobytes())
    patch(path, 3500, b"\2\0\0\1\0\0\0\0\0\1")
    linear(path, tmp_path / "b.sgy")
    east = records_of(tmp_path / "b.sgy", 13)[:, 400:408].copy().view(">f8")[:, 0]
    assert np.allclose(east, 500000.25 + 12.5 * np.arange(13), rtol=0, atol=1e-6)


EACH = np.arange(36)
LINE, STATION = np.divmod(EACH, 6)
HIDDEN_GATHERS = {
    "6 gathers by ffid and cable, each 6 traces by channel": {9: EACH // 18, 13: EACH % 18, 37: 100 + 25 * STATION},
    "6 gathers by cable, each 6 traces by offset": {37: 900 - 25 * STATION},
    "6 gathers by cable, each 6 traces by channel": {13: EACH, 81: np.where(LINE % 2, 5 - STATION, STATION), 85: LINE},
    "6 gathers by sx and sy, each 6 traces in file order": {73: 50 * LINE, 81: 50 * LINE + 25 * STATION},
    "36 traces by cdp": {21: EACH, 37: 100 + 25 * STATION},
    "36 traces by channel": {9: 1, 13: EACH, 21: EACH, 37: np.where(EACH == 9, 0, abs(25 * EACH - 510))},
}


@pytest.mark.parametrize("expected", HIDDEN_GATHERS)
def test_cables_and_shots_are_told_apart_by_their_positions(tmp_path, expected):
    path = write_segy(tmp_path / "a.sgy", plane_waves((36,), 8), HIDDEN_GATHERS[expected])
    assert linear(path).geometry == expected


@pytest.mark.parametrize("where", [(9, 21), (221, 21), (17, 13), (181, 185)])
def test_bins_are_found_in_other_bytes(tmp_path, where):
    path = write_segy(tmp_path / "a.sgy", plane_waves((35,), 8), {1: np.arange(35)})
    records = records_of(path, 35)
    for byte, values in zip(where, (100 + LINE, 300 + STATION), strict=True):
        records[:, byte - 1 : byte + 3] = np.delete(values, 8).astype(">i4")[:, None].view(np.uint8)
    patch(path, 3600, records.tobytes())
    with pytest.warns(RmpiWarning, match="--grid {},{}".format(*where)):
        assert linear(path).signal.shape == (6, 6, 8)
    with warnings.catch_warnings(action="error"):
        assert linear(path, grid=where).filled == 1

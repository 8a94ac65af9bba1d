"""Finding gathers and grids, and what is written for dead, absent and new traces."""

import numpy as np
import pytest
import xarray
from pipeline_support import snr_db
from seismic_support import plane_waves, read_segy, records_of, shots, write_segy

from rmpi_pipeline import InputError, RmpiWarning, interpolate, open_store

SLOW, FAST = np.divmod(np.arange(24), 6)
EACH = np.arange(24)
GEOMETRIES = {
    "24 traces in file order": {},
    "24 traces by cdp": {21: 500 - 2 * EACH, 9: 111 + EACH // 8},
    "24 traces by crossline": {189: 7, 193: EACH},
    "24 traces by offset": {21: 5, 9: EACH + 3, 13: 2 * EACH, 37: -68 - 175 * EACH},
    "24 traces by channel": {9: 3, 13: EACH, 37: 25 * EACH // 2},
    "4 x 6 traces by inline and crossline": {189: 10 + 2 * SLOW, 193: FAST, 21: EACH},
    "4 x 6 traces by crossline and inline": {193: SLOW, 189: 9 - FAST},
    "4 gathers by ffid, each 6 traces by channel": {9: SLOW, 13: FAST, 21: SLOW + FAST, 37: 50 * FAST},
    "4 gathers by cdp, each 6 traces by offset": {21: SLOW, 9: SLOW + FAST, 37: 50 * FAST},
    "4 gathers by cdp, each 6 traces in file order": {21: SLOW, 9: SLOW + FAST, 37: 40 * FAST + FAST**2},
    "4 gathers by offset, each 6 traces by cdp": {37: 100 * SLOW, 21: FAST},
    "2 gathers by offset, each 4 x 3 traces by inline and crossline": {189: SLOW, 193: FAST // 2, 37: FAST % 2},
}


@pytest.mark.parametrize("expected", GEOMETRIES)
def test_geometry_is_found_and_a_whole_file_is_copied_exactly(tmp_path, expected):
    path = write_segy(tmp_path / "a.sgy", plane_waves((24,), 8), GEOMETRIES[expected], code=1)
    result = interpolate(path, tmp_path / "b.sgy")
    assert (result.geometry, result.outcome) == (expected, "copied")
    assert (tmp_path / "b.sgy").read_bytes() == path.read_bytes()


def test_a_crooked_line_through_a_survey_is_no_volume(tmp_path):
    path = write_segy(tmp_path / "a.sgy", plane_waves((24,), 8), {189: EACH // 2, 193: EACH // 3 + EACH % 2})
    assert interpolate(path).geometry == "24 traces in file order"


def test_named_keys_override_and_rounded_offsets_snap(tmp_path):
    offsets = np.rint(12.5 * np.array([0, 1, 2, 3, 5, 6]))[FAST]
    path = write_segy(tmp_path / "a.sgy", plane_waves((24,), 8), {17: SLOW, 205: offsets})
    result = interpolate(path, gather="ep", grid=205, method="linear")
    assert result.signal.shape == (4, 7, 8) and [gather.label for gather in result.gathers][1] == "ep 1"
    with pytest.raises(InputError, match=r"duplicate positions: traces 0 and 18 both have byte_205 0"):
        interpolate(path, gather="none", grid=205)


@pytest.mark.parametrize("fields", [{189: SLOW, 193: np.where(EACH == 8, 1, FAST)}, {21: np.where(EACH == 8, 7, EACH)}])
def test_duplicate_positions_are_refused_unless_file_order_is_asked_for(tmp_path, fields):
    path = write_segy(tmp_path / "a.sgy", plane_waves((24,), 8), fields)
    with pytest.raises(InputError, match="duplicate positions: traces 7 and 8"):
        interpolate(path)
    assert interpolate(path, grid="none").signal.shape == (24, 8)


@pytest.mark.parametrize("code", [1, 3, 5])
def test_each_kind_of_missing_trace_is_filled_and_no_other_byte_changes(tmp_path, code):
    truth = np.rint(1000 * plane_waves((30,)))
    data, codes = truth.copy(), np.ones(30)
    data[[3, 8, 20]], codes[[3, 8]], data[12] = 7, (2, 3), 0
    data[16, 30] = np.nan if code == 5 else data[16, 30]
    path = write_segy(tmp_path / "a.sgy", data, {29: codes, 21: range(30), 233: 99}, code=code)
    result = interpolate(path, tmp_path / "b.sgy", missing="20", method="learned")
    missing = np.isin(np.arange(30), [3, 8, 12, 20, *[16] * (code == 5)])
    before, after = records_of(path, 30), records_of(tmp_path / "b.sgy", 30)
    found, found_codes = read_segy(tmp_path / "b.sgy", 29)
    assert path.read_bytes()[:3600] == (tmp_path / "b.sgy").read_bytes()[:3600] and result.filled == missing.sum()
    assert np.array_equal(before[~missing], after[~missing]) and np.array_equal(before[:, 30:240], after[:, 30:240])
    assert set(found_codes) == {1} and snr_db(truth[missing], found[missing]) > 25
    assert np.array_equal(np.delete(found[16], 30), np.delete(truth[16], 30))


def volume(path, kept, **options):
    line, trace = (axis[kept] for axis in np.indices(kept.shape))
    scalars = np.where(trace % 2, -10, -100)
    east, north = (5000 + 20 * trace + 3 * line) * -scalars, (900 + 25 * line) * -scalars
    truth = plane_waves(kept.shape, 32)
    write_segy(path, truth[kept], {189: 10 + line, 193: 100 + 2 * trace, 71: scalars, 181: east, 185: north, **options})
    return truth


def test_absent_traces_are_inserted_with_their_true_coordinates(tmp_path):
    kept = np.ones((6, 8), bool)
    kept[2, 3] = kept[4] = kept[5, 6:] = kept[0, 0] = False
    truth = volume(tmp_path / "a.sgy", kept)
    interpolate(tmp_path / "a.sgy", tmp_path / "b.sgy", method="learned")
    found, inline, crossline, scalars, east, north = read_segy(tmp_path / "b.sgy", 189, 193, 71, 181, 185)
    line, trace = np.divmod(np.arange(48), 8)
    assert np.array_equal(inline, 10 + line) and np.array_equal(crossline, 100 + 2 * trace)
    assert np.array_equal(east / -scalars, 5000 + 20 * trace + 3 * line) and np.array_equal(
        north / -scalars, 900 + 25 * line
    )
    assert np.array_equal(records_of(tmp_path / "b.sgy", 48)[kept.ravel()], records_of(tmp_path / "a.sgy", kept.sum()))
    assert snr_db(truth[~kept], found[~kept.ravel()]) > 15

    interpolate(tmp_path / "a.sgy", tmp_path / "b.zarr", method="learned")
    opened = xarray.open_zarr(tmp_path / "b.zarr")
    assert opened.signal.dims == ("line", "trace", "time") and np.array_equal(opened.signal, found.reshape(6, 8, 32))
    assert np.array_equal(opened.filled, ~kept) and np.array_equal(opened.crossline.values.ravel(), crossline)
    assert opened.attrs["sample_rate"] == 250 and opened.attrs["command"][:2] == ["rmpi", "interpolate"]


def test_upsampling_renumbers_only_the_key_that_has_no_room(tmp_path):
    truth = volume(tmp_path / "a.sgy", np.ones((3, 4), bool))
    with pytest.warns(RmpiWarning, match="inline is renumbered"):
        interpolate(tmp_path / "a.sgy", tmp_path / "b.sgy", upsample=2, method="linear")
    found, inline, crossline, scalars, north = read_segy(tmp_path / "b.sgy", 189, 193, 71, 185)
    line, trace = np.divmod(np.arange(35), 7)
    assert np.array_equal(inline, 10 + line) and np.array_equal(crossline, 100 + trace)
    assert np.array_equal(north / -scalars, 900 + 12.5 * line) and np.array_equal(
        found.reshape(5, 7, 32)[::2, ::2], truth
    )
    assert interpolate(truth, upsample=(1, 3), method="linear").signal.shape == (3, 10, 32)


def test_traces_beyond_reach_stay_out(tmp_path):
    kept = np.add.outer(range(6), range(6)) < 6
    volume(tmp_path / "a.sgy", kept)
    with pytest.warns(RmpiWarning, match="10 missing traces have no live one within 1"):
        interpolate(tmp_path / "a.sgy", tmp_path / "b.sgy", reach=1, method="linear")
    assert len(read_segy(tmp_path / "b.sgy")[0]) == 26


def test_interleaved_gathers_stay_interleaved(tmp_path):
    fields = {189: SLOW, 193: FAST // 2, 37: FAST % 2}
    write_segy(
        tmp_path / "a.sgy", plane_waves((23,), 8), {byte: np.delete(values, 9) for byte, values in fields.items()}
    )
    interpolate(tmp_path / "a.sgy", tmp_path / "b.sgy", method="linear")
    assert np.array_equal(read_segy(tmp_path / "b.sgy", *fields)[1:], list(fields.values()))


def test_blank_headers_are_seated_and_auxiliary_traces_pass_through(tmp_path):
    data = plane_waves((8,), 8)
    cdps, codes = [0, 1, 2, 0, 4, 6, 0, 7], [4, 1, 1, 2, 1, 1, 4, 1]
    write_segy(tmp_path / "a.sgy", data, {21: cdps, 29: codes})
    interpolate(tmp_path / "a.sgy", tmp_path / "b.sgy", method="linear")
    found, found_cdps, found_codes = read_segy(tmp_path / "b.sgy", 21, 29)
    assert found_cdps.tolist() == [0, 1, 2, 3, 4, 5, 6, 0, 7] and found_codes.tolist() == [4, 1, 1, 1, 1, 1, 1, 4, 1]
    assert np.array_equal(found[[0, 7]], data[[0, 6]]) and np.allclose(found[3], (data[2] + data[4]) / 2)
    with pytest.warns(RmpiWarning, match="2 traces are auxiliary"):
        assert len(interpolate(tmp_path / "a.sgy", method="linear").signal) == 7


def test_gathers_do_not_leak_into_each_other_and_ragged_ones_lie_end_to_end(tmp_path):
    shot, channel = np.repeat([1, 2], [5, 3]), np.r_[:5, :3]
    write_segy(
        tmp_path / "a.sgy", np.outer(shot, np.ones(4)), {9: shot, 13: channel, 29: 1 + np.isin(range(8), [4, 5])}
    )
    interpolate(tmp_path / "a.sgy", tmp_path / "b.zarr", method="linear")
    store = open_store(tmp_path / "b.zarr")
    assert np.array_equal(store.read()[:, 0], shot) and np.array_equal(store.arrays["ffid"][:], shot)
    assert store.verify() == []


def test_unequal_delays_are_pointed_out(tmp_path):
    write_segy(tmp_path / "a.sgy", plane_waves((6,), 8), {109: [0, 0, 0, 0, 8, 8]})
    with pytest.warns(RmpiWarning, match="start at different times"):
        interpolate(tmp_path / "a.sgy", missing=[2], method="linear")


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".npy", ".zarr"])
def test_every_output_reads_back_as_an_input(tmp_path, suffix):
    shots(tmp_path / "a.sgy", 3)
    expected = interpolate(tmp_path / "a.sgy", method="linear").signal
    interpolate(tmp_path / "a.sgy", tmp_path / f"b{suffix}", method="linear")
    interpolate(expected, tmp_path / f"c{suffix}", sample_interval_ms=4)
    for name in "bc":
        again = interpolate(tmp_path / f"{name}{suffix}")
        assert again.outcome == "copied" and np.array_equal(again.signal, expected)

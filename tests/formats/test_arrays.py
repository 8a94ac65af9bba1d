"""How arrays lie in their files, their time, and what the files state about them."""

import struct

import h5py
import numpy as np
import pytest
import scipy.io
from formats.capture_files import CODES, RATE, VALUES, read_all, save_matlab_73, with_gap

from rmpi_pipeline import InputError, RmpiWarning
from rmpi_pipeline.formats.arrays.hdf5 import Hdf5Capture
from rmpi_pipeline.formats.capture import open_capture

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning")

TIMES, SKIPPING = np.arange(60) / RATE, np.r_[0:20, 25:65] / RATE


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def saved(path, **arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays, do_compression=True)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
@pytest.mark.parametrize(
    ("arrays", "rate"),
    [
        ({"y": VALUES.T[:, None]}, None),
        ({"y": VALUES[None, :, None]}, None),
        ({"y": np.c_[TIMES, VALUES]}, RATE),
        ({"y": np.c_[VALUES, TIMES].T}, RATE),
        ({"y": np.c_[np.arange(60), VALUES]}, None),
        ({"y": VALUES, "x": TIMES}, RATE),
        ({"y": VALUES, "time_ms": 1000 * TIMES}, RATE),
        ({"ch10": VALUES[:, 3], **{f"ch{index}": VALUES[:, index] for index in (2, 1, 0)}, "t": TIMES}, RATE),
    ],
    ids=range(8),
)
def test_kinds_of_layout(tmp_path, suffix, arrays, rate):
    capture = open_capture(saved(tmp_path / f"a{suffix}", **arrays), channels=4)
    np.testing.assert_array_equal(capture.read(7, 99), VALUES[7:])
    assert capture.sample_rate == rate


@pytest.mark.parametrize("arrays", [{"y": VALUES.T, "t": SKIPPING}, {"y": np.c_[SKIPPING, VALUES]}], ids=range(2))
def test_time_shows_lost_rows(tmp_path, arrays):
    path = saved(tmp_path / "a.npz", **arrays)
    with pytest.warns(RmpiWarning, match="skips 5 rows"):
        np.testing.assert_array_equal(read_all(path), with_gap(VALUES, 20, 5))
        np.testing.assert_array_equal(read_all(path, segment=2), VALUES[20:])
    assert open_capture(path, time_column="none", channels_in="rows" if "t" in arrays else None).rows == 60


def test_numpy_dates_show_lost_rows_and_a_masks_instants_do_not(tmp_path):
    dates = np.datetime64("2024-01-01") + np.rint(SKIPPING * 1e6).astype("m8[us]")
    with pytest.warns(RmpiWarning, match="skips 5 rows"):
        assert open_capture(saved(tmp_path / "a.npz", y=VALUES, when=dates)).sample_rate == RATE
    path = saved(tmp_path / "a.npz", y=VALUES.ravel(), t=np.arange(480).reshape(60, 8)[:, :4].ravel())
    np.testing.assert_array_equal(read_all(path, channels=4, interleaved=True), VALUES)


def test_rows_that_a_npy_header_does_not_count(tmp_path):
    np.save(path := tmp_path / "a.npy", VALUES[:9])
    first = path.read_bytes()
    for more, words, expected in ((VALUES[9:].tobytes(), "all 60 rows", VALUES), (first, "further arrays", VALUES[:9])):
        path.write_bytes(first + more)
        with pytest.warns(RmpiWarning, match=words):
            np.testing.assert_array_equal(read_all(path), expected)


def test_time_is_never_a_channel(tmp_path):
    path = saved(tmp_path / "a.npz", y=np.c_[TIMES, VALUES].T)
    for options in ({"channels": 5}, {"columns": "1-4"}):
        with pytest.raises(InputError, match="time"):
            open_capture(path, **options)
    np.testing.assert_array_equal(read_all(path, columns="2-5"), VALUES)
    with pytest.raises(InputError, match="only the time vector t"):
        open_capture(saved(path, t=TIMES))
    with pytest.warns(RmpiWarning, match="out of step"):
        np.testing.assert_array_equal(read_all(saved(path, y=VALUES, t=TIMES**2)), VALUES)


def test_a_ramp_that_is_the_signal_is_read(tmp_path):
    for ramp in (TIMES[:, None], np.arange(240.0).reshape(60, 4)):
        np.testing.assert_array_equal(read_all(saved(tmp_path / "a.npz", y=ramp)), ramp)


def test_a_square_array_is_turned_by_the_flag():
    np.testing.assert_array_equal(read_all(VALUES[:4], channels=4, channels_in="rows"), VALUES[:4].T)


def test_cells_struct_arrays_and_old_objects_hold_channels(tmp_path):
    signals = np.array([(column, "label") for column in VALUES.T], [("values", object), ("label", object)])
    scope = scipy.io.matlab.MatlabObject(np.array([[(VALUES,)]], [("data", object)]), "scope")
    for arrays in (
        {"y": cells(*VALUES.T)},
        {"out": {"signals": signals}},
        {"y": scope},
        {"y": VALUES, "c": cells([1, 0])},
    ):
        np.testing.assert_array_equal(read_all(saved(tmp_path / "a.mat", **arrays, t=TIMES)), VALUES)
    path = saved(tmp_path / "a.mat", y=cells(*VALUES.T), z=cells(VALUES, -VALUES))
    np.testing.assert_array_equal(read_all(path, variable="y"), VALUES)
    np.testing.assert_array_equal(read_all(path, variable="z{2}"), -VALUES)


def test_cells_and_objects_of_version_7_3(tmp_path):
    save_matlab_73(path := tmp_path / "a.mat")
    with h5py.File(path, "r+") as file:
        del file["adc"]
        file["tt"] = np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])
        file["tt"].attrs.update(MATLAB_class=np.bytes_("timetable"), MATLAB_object_decode=3)
    with pytest.raises(InputError, match=r"tt is a MATLAB timetable.*table2array"):
        open_capture(path)
    with h5py.File(path, "r+") as file:
        parts = [file.create_dataset(f"#refs#/{index}", data=column[None]).ref for index, column in enumerate(VALUES.T)]
        file.create_dataset("y", data=[parts], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
    with pytest.warns(RmpiWarning, match="not the MATLAB timetable tt"):
        np.testing.assert_array_equal(read_all(path), VALUES)


def test_an_object_of_version_7_is_named(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    words = b"".join(element(1, word) for word in (b"ts", b"MCOS", b"timeseries"))
    path = saved(tmp_path / "a.mat", t=TIMES)
    path.write_bytes(path.read_bytes() + element(14, element(6, struct.pack("<II", 17, 0)) + words))
    with pytest.raises(InputError, match="ts is a MATLAB timeseries"):
        open_capture(path)


def test_octave_text_with_cells_structs_ranges_and_complex_numbers(tmp_path):
    (tmp_path / "a.mat").write_text(
        "# Created by Octave 9.2.0\n# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
        "# name: c\n# type: cell\n# rows: 1\n# columns: 2\n"
        "# name: <cell-element>\n# type: complex matrix\n# rows: 1\n# columns: 3\n (1,2) (3,-4) (NA,NA)\n\n\n"
        "# name: <cell-element>\n# type: int16 matrix\n# ndims: 2\n 3 1\n 7\n -8\n 9\n\n\n"
        "# name: note\n# type: string\n# elements: 1\n# length: 2\nhi\n\n\n"
        "# name: t\n# type: double_range\n# base, limit, increment\n0 0.5 0.25\n\n\n"
    )
    capture = open_capture(tmp_path / "a.mat")
    assert (capture.names, capture.sample_rate) == (["s.c{1}", "s.c{2}"], 4)
    np.testing.assert_array_equal(capture.read(0, 9), [[1 + 2j, 7], [3 - 4j, -8], [np.nan, 9]])


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"scale_factor": 0.5, "add_offset": 3}, CODES / 2 + 3),
        ({"scale": [1, 2, 3, 4]}, CODES * np.arange(1, 5)),
        ({"YInc": 2, "YOrg": 1, "YReference": 10}, (CODES - 10.0) * 2 + 1),
        ({"vertical_gain": 2, "vertical_offset": 1}, CODES * 2.0 - 1),
        ({"_FillValue": CODES[3, 1], "scale_factor": 2}, np.where(CODES[3, 1] == CODES, np.nan, CODES * 2.0)),
        ({"valid_range": np.int16([-9000, 20000])}, np.where((CODES < -9000) | (CODES > 20000), np.nan, CODES)),
        ({"_Unsigned": "true"}, CODES.view("u2")),
    ],
    ids=range(7),
)
def test_stated_scales_and_fill_values_count(tmp_path, stated, expected):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("adc", data=CODES).attrs.update(stated)
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("step", None), file.createDimension("channel", 4)
        file.createVariable("channel", "i4", ("channel",))[:] = [1, 2, 3, 4]
        steps, adc = file.createVariable("step", "i4", ("step",)), file.createVariable("adc", "i2", ("step", "channel"))
        steps[:], steps.units, adc[:] = 20 * np.arange(60), "microseconds since 2024-01-01", CODES
        for key, value in stated.items():
            setattr(adc, key, value)
    for name in ("a.h5", "a.nc"):
        np.testing.assert_array_equal(read_all(tmp_path / name), expected)
    assert open_capture(tmp_path / "a.nc").sample_rate == RATE


def test_a_scopes_hdf5_file_needs_only_its_segment_chosen(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for channel, values in ((1, CODES), (2, VALUES)):  # Floats are volts already.
            group = file.create_group(f"Waveforms/Channel {channel}")
            group.attrs.update(XInc=1 / RATE, YInc=2.0**-15, YOrg=0.0)
            group.update({f"Channel {channel} Seg{index + 1}Data": values[:, index] for index in range(3)})
    with pytest.raises(InputError, match="--segment 1 to 3"):
        open_capture(path)
    capture = open_capture(path, segment=2)
    assert (capture.names, capture.sample_rate) == (["Channel 1", "Channel 2"], RATE)
    np.testing.assert_array_equal(capture.read(0, 99), VALUES[:, [1, 1]])


def test_a_long_compressed_chunk_is_decoded_once(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("adc", data=VALUES.T, chunks=(1, 60), compression="gzip")
    calls, stored = [], Hdf5Capture._stored
    monkeypatch.setattr(Hdf5Capture, "_stored", lambda *arguments: calls.append(1) or stored(*arguments))
    capture = open_capture(tmp_path / "a.h5", channels=4)
    np.testing.assert_array_equal(np.concatenate([capture.read(row, row + 6) for row in range(0, 60, 6)]), VALUES)
    assert len(calls) == 1

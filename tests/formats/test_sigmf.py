import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
from formats.capture_files import CODES, VALUES, read_all, save_archive, save_sigmf, with_gap

from rmpi_pipeline import InputError, RmpiWarning, system
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter
from rmpi_pipeline.hardware.devices import device_from_description

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning")

WIDE = [f"{code}_{order}" for code in ("f32", "f64", "i16", "u16", "i32", "u32") for order in ("le", "be")]
DATATYPES = [field + code for field in "rc" for code in ("i8", "u8", *WIDE)]
FROZEN = Path(__file__).parent / "frozen" / "rmpi-1.sigmf-meta"


@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_datatype_agrees_with_the_sigmf_package(tmp_path, datatype):
    values = np.round(VALUES * 128) / 128
    values = values.view(complex) if datatype[0] == "c" else values[:, :2]
    with SigmfWriter(tmp_path / "a.sigmf-meta", width=2, datatype=datatype, sample_rate=1e6) as writer:
        writer.append(values[:7])
        writer.append(values[7:])
    theirs = sigmf.fromfile(writer.path)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), values)
    np.testing.assert_array_equal(read_all(writer.path), values)


def test_an_archive_from_the_sigmf_package_is_read(tmp_path):
    sigmf.fromfile(save_sigmf(tmp_path / "a")).archive(tmp_path / "packed.sigmf")
    np.testing.assert_array_equal(read_all(tmp_path / "packed.sigmf"), VALUES)
    assert open_capture(tmp_path / "packed.sigmf").matches_checksum()


def test_an_archive_of_several_recordings_needs_a_choice(tmp_path):
    save_archive(tmp_path / "a.sigmf", names=["first", "second"])
    with pytest.raises(InputError, match=r"first, second.*--variable"):
        open_capture(tmp_path / "a.sigmf")
    np.testing.assert_array_equal(read_all(tmp_path / "a.sigmf", variable="second"), VALUES[1:])


@pytest.mark.parametrize("offset", [0, 1000])
def test_headers_trailers_and_jumps_in_the_global_index(tmp_path, offset):
    data = b"one" + CODES[:10].tobytes() + b"second" + CODES[10:].tobytes() + b"end of file"
    (tmp_path / "samples.dat").write_bytes(data)
    captures = [
        {"sample_start": offset, "global_index": 500, "header_bytes": 3},
        {"sample_start": offset + 10, "global_index": 510, "header_bytes": 6},
        {"sample_start": offset + 20, "global_index": 525},
        {"sample_start": offset + 30},
    ]
    path = save_sigmf(tmp_path / "a", b"", captures, dataset="samples.dat", trailing_bytes=11, offset=offset)
    capture, expected = open_capture(path), with_gap(VALUES, 20, 5)
    assert (capture.rows, capture.gaps) == (65, [(20, 25)])
    for start in range(65):
        for length in (1, 4, 30):
            np.testing.assert_array_equal(capture.read(start, start + length), expected[start : start + length])


def test_a_gap_in_a_single_column_spoils_only_the_values_lost(tmp_path):
    captures = [{"sample_start": 0}, {"sample_start": 6, "global_index": 10}]
    path = save_sigmf(tmp_path / "a", captures=captures, num_channels=1)
    capture = open_capture(path, channels=4, interleaved=True)
    assert capture.gaps == [(1, 3)]
    np.testing.assert_array_equal(capture.read(0, 99).ravel(), with_gap(VALUES.ravel(), 6, 4))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "cf32"}, "unknown datatype"),
        ({"datatype": "ri8_le"}, "unknown datatype"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"num_channels": 10**9}, "limit"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"version": "2.0.0"}, "upgrade"),
        ({"extensions": [{"name": "rmpi", "version": "2.0.0", "optional": True}]}, "version 2.0.0.*upgrade"),
        ({"extensions": [{"name": "packing", "version": "1.0.0", "optional": False}]}, "requires.*packing"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 3}]}, "out of order"),
        ({"captures": [{"sample_start": 0}, {"sample_start": 9, "global_index": 3}]}, "steps back"),
        ({"captures": [{"sample_start": 0}, {"sample_start": 9, "global_index": 10**15}]}, "skips over"),
    ],
)
def test_metadata_that_could_mislead_is_refused(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        open_capture(save_sigmf(tmp_path / "a", **fields))


def timed(*fractions):
    return [{"sample_start": 20 * k, "datetime": f"2024-01-01T00:00:00{each}Z"} for k, each in enumerate(fractions)]


def test_times_show_lost_samples_only_as_far_as_their_digits_go(tmp_path):
    path = save_sigmf(tmp_path / "a", captures=timed(".000000", ".000500", ".000900"))
    with pytest.warns(RmpiWarning, match="core:datetime skips 5 rows"):
        np.testing.assert_array_equal(read_all(path), with_gap(VALUES, 20, 5))
    assert open_capture(path, time_column="none").rows == 60
    assert open_capture(save_sigmf(path, captures=timed(".000", ".001", ".001"))).rows == 60
    with pytest.warns(RmpiWarning, match="runs behind"):
        assert open_capture(save_sigmf(path, captures=timed(".000000", ".000500", ".000600"))).rows == 60


def test_a_run_refuses_a_recording_that_is_nearly_all_gap(tmp_path):
    path = save_sigmf(tmp_path / "a", captures=[{"sample_start": 0}, {"sample_start": 9, "global_index": 2**32 - 9}])
    with pytest.raises(InputError, match="--segment 1 to 2"):
        open_capture(path, channels=4)
    np.testing.assert_array_equal(read_all(path, channels=4, segment=2), VALUES[9:])
    assert sum(map(len, open_capture(path).blocks(with_gaps=False))) == 60


def test_metadata_only_is_ignored_beside_a_dataset_and_shift_jis_is_read(tmp_path):
    CODES.tofile(tmp_path / "a.dat")
    path = save_sigmf(tmp_path / "a", b"", dataset="a.dat", metadata_only=True, description="NOTE")
    path.write_bytes(path.read_bytes().replace(b"NOTE", "ソフト性能".encode("shift_jis")))
    np.testing.assert_array_equal(read_all(path), VALUES)


@pytest.mark.parametrize("live", [False, True])
def test_new_data_never_lies_beside_old_metadata(tmp_path, monkeypatch, live):
    path, replace, pairs = save_sigmf(tmp_path / "a"), system.replace, set()
    old = path.read_bytes()

    def watched(source, target):
        replace(source, target)
        pairs.add((path.exists() and path.read_bytes() == old, path.with_suffix(".sigmf-data").stat().st_size == 480))

    monkeypatch.setattr(system, "replace", watched)
    with SigmfWriter(path, width=4, overwrite=True, live=live) as writer:
        writer.append(VALUES)
    assert pairs == {(False, False)}


@pytest.mark.parametrize("live", [False, True])
def test_old_data_that_cannot_be_replaced_keeps_its_metadata(tmp_path, monkeypatch, live):
    path, replace = save_sigmf(tmp_path / "a"), system.replace
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}

    def held_open(source, target):
        if target.suffix == ".sigmf-data":
            raise PermissionError
        replace(source, target)

    monkeypatch.setattr(system, "replace", held_open)
    with pytest.raises(PermissionError), SigmfWriter(path, width=1, overwrite=True, live=live) as writer:
        writer.append(np.ones(3))
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_a_retuned_recording_warns(tmp_path):
    captures = [{"sample_start": 0, "frequency": 1e9}, {"sample_start": 9, "frequency": 2e9}]
    with pytest.warns(RmpiWarning, match="core:frequency"):
        open_capture(save_sigmf(tmp_path / "a", captures=captures))


def test_a_live_recording_can_be_followed_through_its_gaps(tmp_path):
    with SigmfWriter(tmp_path / "a.sigmf-meta", width=4, datatype="ri16_le", live=True) as writer:
        capture = open_capture(writer.path, growing=True)
        assert (capture.rows, capture.finished) == (0, False)
        writer.mark_gap(2)
        writer.append(VALUES[:10])
        capture.refresh()
        assert capture.rows == 12
        writer.mark_gap(1)
        writer.mark_gap(2)
        writer.append(VALUES[10:])
        with pytest.warns(RmpiWarning, match="still being recorded"):
            open_capture(writer.path)
    capture.refresh()
    assert (capture.gaps, capture.finished) == ([(0, 2), (12, 15)], True)
    np.testing.assert_array_equal(capture.read(0, 99), with_gap(with_gap(VALUES, 10, 3), 0, 2))
    sigmf.fromfile(writer.path).validate()


@pytest.mark.parametrize("live", [False, True])
def test_an_interruption_keeps_a_live_recording_and_discards_any_other(tmp_path, live):
    with pytest.raises(KeyboardInterrupt), SigmfWriter(tmp_path / "a.sigmf-meta", width=4, live=live) as writer:
        writer.append(VALUES)
        raise KeyboardInterrupt
    assert len(list(tmp_path.iterdir())) == 2 * live
    if live:
        np.testing.assert_array_equal(read_all(writer.path), VALUES)


def test_the_writer_neither_clips_nor_overwrites(tmp_path):
    path = save_sigmf(tmp_path / "a")
    with pytest.raises(InputError, match="--overwrite"):
        SigmfWriter(path, width=1)
    with pytest.raises(OverflowError), SigmfWriter(path, width=1, datatype="ri8", overwrite=True) as writer:
        writer.append(np.array([0.5, 1.0]))
    np.testing.assert_array_equal(read_all(path), VALUES)


def test_version_1_of_the_extension_opens_for_ever():
    capture = open_capture(FROZEN)
    assert json.loads(FROZEN.read_text())["global"]["core:extensions"][0]["version"] == "1.0.0"
    assert (capture.sample_rate, capture.finished, capture.matches_checksum()) == (250, True, True)
    np.testing.assert_array_equal(capture.read(0, 99), with_gap(np.arange(-6, 6).reshape(6, 2) / 8, 4, 3))
    device = device_from_description(capture.device, FROZEN)
    assert (device.kind, device.nyquist_rate, device.block_size) == ("rmpi", 1000, 4)
    assert device.chips_between(0, 4).tolist() == [[1, -1, 1, 1], [-1, -1, 1, -1]]
    assert device.gain.tolist() == [1, 0.5]

import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from formats.capture_files import CODES, RATE, SAVERS, VALUES, read_all, save_matlab_73

from rmpi_pipeline import InputError, RmpiWarning
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.datatype import parse_datatype

pytestmark = pytest.mark.warnings_fail


@pytest.mark.parametrize("name", SAVERS)
def test_every_form_gives_the_same_rows_by_any_route(tmp_path, name):
    save, options, states_rate = SAVERS[name]
    save(tmp_path / name)
    capture = open_capture(tmp_path / name, channels=4, row_rate=RATE, **options)
    assert capture.sample_rate == (RATE if states_rate else None)
    described = json.loads(json.dumps(capture.describe(), allow_nan=False))
    assert (described["samples"], described["channels"]) == VALUES.shape

    pickled = pickle.dumps(capture)
    assert VALUES[9].tobytes() not in pickled and len(pickled) < 4096
    copy = pickle.loads(pickled)
    with ThreadPoolExecutor(3) as threads:
        blocks = list(threads.map(lambda start: copy.read(start, start + 7), range(0, 80, 7)))
    np.testing.assert_array_equal(np.concatenate(blocks), VALUES)
    assert all(block.dtype == capture.dtype and block.dtype.isnative and block.flags.writeable for block in blocks)
    capture.read(0, 60)[:] = 0
    np.testing.assert_array_equal(capture.read(0, 60), VALUES)


@pytest.mark.parametrize("name", SAVERS)
def test_the_wrong_number_of_channels_never_passes_in_silence(tmp_path, name):
    save, options, _ = SAVERS[name]
    save(tmp_path / name)
    with pytest.raises((InputError, RmpiWarning), match=r"channel|rows of 7"):
        open_capture(tmp_path / name, channels=7, **options)


def test_the_common_formats_load_no_heavy_library(tmp_path):
    script = "import sys; from rmpi_pipeline.formats.capture import open_capture\n"
    for name in ("a.npy", "a.sigmf-meta", "a.bin", "a.csv", "scope.bin"):
        save, options, _ = SAVERS[name]
        save(tmp_path / name)
        script += f"open_capture({str(tmp_path / name)!r}, **{options}).read(0, 9)\n"
    script += "print(sorted({'scipy', 'h5py', 'soundfile', 'zarr', 'numba', 'polars', 'RigolWFM'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("suffix", "codes", "value"),
    [
        (".cu8", np.uint8([255, 0]), (127.5 - 127.5j) / 128),
        (".CS8", np.int8([64, -128]), 0.5 - 1j),
        (".complex16s", np.int8([64, -128]), 0.5 - 1j),
        (".cs16", np.array([16384, -32768], "<i2"), 0.5 - 1j),
        (".complex32s", np.array([16384, -32768], "<i2"), 0.5 - 1j),
        (".cf32", np.array([3, -4], "<f4"), 3 - 4j),
        (".complex", np.array([3, -4], "<f4"), 3 - 4j),
    ],
)
def test_radio_suffixes_give_the_datatype(tmp_path, suffix, codes, value):
    codes.tofile(tmp_path / f"a{suffix}")
    assert read_all(tmp_path / f"a{suffix}").tolist() == [[value]]


def test_bytes_from_a_pipe_decode_to_whole_rows():
    datatype = parse_datatype("ri16_le")
    np.testing.assert_array_equal(datatype.decode(CODES.tobytes()[:21], 4), VALUES[:2])
    assert datatype.decode(b"", 4).shape == (0, 4)
    assert datatype.clip_levels == (-1, 32767 / 32768)


def test_a_raw_file_can_be_followed_as_it_grows(tmp_path):
    path = tmp_path / "a.bin"
    path.touch()
    capture = open_capture(path, datatype="ri16_le", channels=4, header_bytes=2, growing=True)
    for size in (0, 1, 9, 10, 25, 482):
        path.write_bytes((b"hh" + CODES.tobytes())[:size])
        capture.refresh()
        np.testing.assert_array_equal(capture.read(0, 99), VALUES[: max(0, size - 2) // 8])


def test_a_wav_file_can_be_followed_as_it_grows(tmp_path):
    with soundfile.SoundFile(tmp_path / "a.wav", "w", RATE, 4) as file:
        file.write(CODES[:10])
        file.flush()
        capture = open_capture(tmp_path / "a.wav", growing=True)
        file.write(CODES[10:])
        file.flush()
        capture.refresh()
        np.testing.assert_array_equal(capture.read(0, 99), VALUES)


@pytest.mark.parametrize("name", ["a.bin", "a.sigmf-meta", "a.wav", "renamed.dat"])
def test_a_file_cut_short_is_read_with_a_warning(tmp_path, name):
    save, options, _ = SAVERS[name]
    save(tmp_path / name)
    data = tmp_path / name.replace("-meta", "-data")
    data.write_bytes(data.read_bytes()[:-19])
    with pytest.warns(RmpiWarning, match="cut short"):
        np.testing.assert_array_equal(read_all(tmp_path / name, channels=4, **options), VALUES[:-3])


def test_a_file_that_shrinks_while_open_is_an_error(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    capture = open_capture(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", VALUES[:5])
    with pytest.raises(InputError, match="shorter"):
        capture.read(0, 60)


def test_a_rate_that_contradicts_the_device_warns(tmp_path):
    soundfile.write(tmp_path / "a.wav", CODES, 48000)
    open_capture(tmp_path / "a.wav", row_rate=48000.4)
    with pytest.warns(RmpiWarning, match="48000 Hz.*44100 Hz"):
        open_capture(tmp_path / "a.wav", row_rate=44100)


def test_columns_are_picked_paired_and_folded(tmp_path):
    stereo, mono = tmp_path / "four.wav", tmp_path / "mono.wav"
    soundfile.write(stereo, CODES, RATE)
    soundfile.write(mono, CODES.ravel(), 4 * RATE)
    np.testing.assert_array_equal(read_all(stereo, columns="4,1-2"), VALUES[:, [3, 0, 1]])
    np.testing.assert_array_equal(read_all(stereo, iq=True, channels=2), VALUES.view(complex))
    np.testing.assert_array_equal(read_all(mono, channels=4, interleaved=True, row_rate=RATE), VALUES)
    for options, remedy in [({"channels": 2}, "--iq"), ({"channels": 3}, "--columns"), ({"columns": "0"}, "1 to 4")]:
        with pytest.raises(InputError, match=remedy):
            open_capture(stereo, **options)
    with pytest.raises(InputError, match="--interleaved"):
        open_capture(mono, channels=4)


def test_arrays_keep_their_numbers_and_their_masks():
    assert open_capture(CODES).clip_levels == (-32768, 32767)
    np.testing.assert_array_equal(read_all(CODES), CODES)
    np.testing.assert_array_equal(read_all(np.ma.masked_less([1.0, -1, 2], 0))[:, 0], [1, np.nan, 2])


def test_complex_arrays_keep_their_imaginary_parts(tmp_path):
    values = VALUES.view(complex)
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"adc": values, "count": np.int16(3)}})
    save_matlab_73(tmp_path / "b.mat", values.view([("real", float), ("imag", float)]))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["adc"] = values
    np.savetxt(tmp_path / "a.csv", values, delimiter=",")
    for name in ("a.mat", "b.mat", "a.h5", "a.csv"):
        np.testing.assert_array_equal(read_all(tmp_path / name), values)


def test_several_arrays_need_a_choice(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"before": -VALUES, "after": VALUES})
    with pytest.raises(InputError, match=r"before, after.*--variable"):
        open_capture(tmp_path / "a.mat", channels=4)
    np.testing.assert_array_equal(read_all(tmp_path / "a.mat", variable="after"), VALUES)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.bin", CODES.tobytes(), {}, "--datatype"),
        ("a.bin", CODES.tobytes(), {"datatype": "int16"}, "ri16_le"),
        ("a.bin", CODES.tobytes(), {"datatype": "ri16_le", "header_bytes": 10**30}, "--header-bytes"),
        ("a.csv", b"1\n2\n", {"datatype": "ri16_le"}, "does not apply"),
        ("a.cu8", b"", {}, "no samples"),
        ("a.sigmf-data", b"1234", {}, "a.sigmf-meta is missing"),
    ],
    ids=range(6),
)
def test_a_refusal_names_the_remedy(tmp_path, name, content, options, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_capture(tmp_path / name, **options)

import datetime
import sys

import nptdms
import numpy as np
import pytest
import xlsxwriter
from formats import instrument_files as made
from formats.capture_files import CODES, RATE, VALUES, read_all, with_gap

from rmpi_pipeline import InputError, RmpiWarning
from rmpi_pipeline.formats.capture import open_capture

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning", "ignore::ResourceWarning")

ONE, BYTES = CODES[:, 0], (CODES[:, 0] >> 8).astype(np.int8)
VOLTS = ONE * 2.0**-12 + 0.25
# name: (bytes, volts, the channel's name)
TRACES = {
    "a.bin": (made.keysight([("3", VOLTS)], RATE), VOLTS, "CH3"),
    "rigol.bin": (made.keysight([("CH2", VOLTS)], RATE, b"RG03"), VOLTS, "CH2"),
    "a.trc": (made.lecroy(ONE, 2**-12, -0.25, RATE), VOLTS, "C3"),
    "big-endian.trc": (made.lecroy(ONE, 2**-12, -0.25, RATE, ">"), VOLTS, "C3"),
    "bytes.trc": (made.lecroy(BYTES, 0.5, 1, RATE), BYTES / 2 - 1, "C3"),
    "a.isf": (made.isf(ONE.astype(">i2"), 2**-12, 1024, 0.5, RATE), VOLTS, "CH2"),
    "v1.wfm": (made.tektronix([ONE], 2**-12, 0.25, RATE, 1, ">"), VOLTS, "CH1"),
    "v2_Ch4.wfm": (made.tektronix([ONE], 2**-12, 0.25, RATE, 2), VOLTS, "CH4"),
    "v3.wfm": (made.tektronix([ONE], 2**-12, 0.25, RATE), VOLTS, "CH1"),
    "rigol.wfm": (made.rigol_ds1000e(BYTES.view("u1"), 2_000_000, RATE), (125.0 - BYTES.view("u1")) * 0.08, "CH1"),
}


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", TRACES)
def test_volts_rate_and_name_need_no_flags_and_agree_with_rigolwfm(saved, name):
    from RigolWFM.wfm import Wfm

    content, volts, channel = TRACES[name]
    capture = open_capture(path := saved(name, content))
    assert (capture.sample_rate, capture.names, capture.units) == (RATE, [channel], ["V"])
    np.testing.assert_allclose(capture.read(0, 99)[:, 0], volts, atol=1e-5)
    if name != "a.isf":  # RigolWFM takes any # for the start of the curve.
        np.testing.assert_allclose(Wfm.from_file(str(path)).channels[0].volts, volts, atol=1e-5)
    with pytest.raises(InputError, match=r"cut short|not a readable"):
        open_capture(saved(name, content[:-80] if name != "rigol.wfm" else content[:99]))


def test_the_ends_of_a_scopes_range_are_its_clip_levels(saved):
    capture = open_capture(saved("a.trc", made.lecroy(np.int8([-128, 127, 5]), 0.013, 0.4, RATE)))
    assert tuple(capture.read(0, 2)[:, 0]) == capture.clip_levels


def test_unsigned_isf_codes_that_end_like_a_line_and_several_channels(saved):
    codes = np.uint16([1, 40000, 0x0A0D])
    first = made.isf(codes, 2, 1, 0, RATE, "Ch1", "BN_FMT RP;BYT_OR LSB")
    capture = open_capture(saved("a.isf", first + b";" + made.isf(codes.astype(">i2"), 1, 0, 0, RATE)))
    assert capture.names == ["CH1", "CH2"]
    np.testing.assert_array_equal(capture.read(0, 9).T, [2 * (codes - 1.0), codes.astype("i2")])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.bin", made.keysight([("1", part) for part in np.split(VOLTS, 3)], RATE)),
        ("a.trc", made.lecroy(ONE, 2**-12, -0.25, RATE, segments=3)),
        ("a.wfm", made.tektronix(np.split(ONE, 3), 2**-12, 0.25, RATE)),
    ],
    ids=range(3),
)
def test_segments_are_never_joined(saved, name, content):
    for segment in (None, 4):
        with pytest.raises(InputError, match="--segment 1 to 3"):
            open_capture(saved(name, content), segment=segment)
    np.testing.assert_array_equal(read_all(saved(name, content), segment=2)[:, 0], VOLTS[20:40])


def test_logic_channels_are_passed_over_and_unlike_ones_can_be_left_out(saved):
    traces = [("1", VOLTS), ("POD1", BYTES.view("u1")), ("MATH", VOLTS[:9]), ("2", -VOLTS)]
    path = saved("a.bin", made.keysight(traces, RATE))
    with pytest.raises(InputError, match=r"CH1, MATH, CH2.*--columns"):
        open_capture(path)
    np.testing.assert_array_equal(read_all(path, columns="CH2,1").T, [-VOLTS, VOLTS])


def test_envelopes_are_not_samples(saved):
    for content in (made.keysight([("1", VOLTS)], RATE, kind=2), made.isf(ONE, 1, 0, 0, RATE, more="PT_F ENV")):
        with pytest.raises(InputError, match="normal acquisition mode"):
            open_capture(saved("a.dat", content))


def test_tdms_scaling_groups_and_time_channels(tmp_path):
    scaling = {"NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Slope": 2.0**-12}
    scaling |= {"NI_Scale[0]_Linear_Y_Intercept": 0.25, "NI_Number_Of_Scales": 1, "unit_string": "Volts"}
    times = np.datetime64("2024-01-01", "us") + np.r_[0:20, 23:63] * np.timedelta64(2, "ms")
    with nptdms.TdmsWriter(str(tmp_path / "a.tdms")) as writer:
        for part in (slice(25), slice(25, 60)):
            channels = [
                ("run", "Dev1/ai0", ONE[part], scaling),
                ("run", "When", times[part]),
                ("other", "x", ONE[part]),
            ]
            writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    with pytest.raises(InputError, match="--variable"):
        open_capture(tmp_path / "a.tdms")
    with pytest.warns(RmpiWarning, match="skips 3 rows"):
        capture = open_capture(tmp_path / "a.tdms", variable="run")
    assert (capture.sample_rate, capture.names, capture.units) == (500, ["Dev1/ai0"], ["V"])
    np.testing.assert_array_equal(capture.read(0, 99)[:, 0], with_gap(VOLTS, 20, 3))


def test_a_workbook_is_read_as_a_table(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet("Notes").write_row(0, 0, ["Bench", 3])
        sheet, clock = book.add_worksheet("Run"), book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000"})
        sheet.write_row(2, 1, ["When", "A (mV)", "B, left"])
        for row, values in enumerate(VALUES[:, :2]):
            sheet.write_datetime(3 + row, 1, datetime.datetime(2024, 1, 1) + row * datetime.timedelta(0, 0.1), clock)
            sheet.write_row(3 + row, 2, [1000 * values[0], values[1] if row != 7 else None])
    capture, expected = open_capture(tmp_path / "a.xlsx"), VALUES[:, :2].copy()
    expected[7, 1] = np.nan
    assert (capture.variable, capture.names, capture.sample_rate) == ("Run", ["A", "B, left"], 10)
    np.testing.assert_allclose(capture.read(0, 99), expected)


@pytest.mark.parametrize(
    ("name", "module"), [("a.xlsx", "python_calamine"), ("a.tdms", "nptdms"), ("a.wfm", "RigolWFM.wfm")]
)
def test_a_missing_library_gives_the_install_command(saved, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'pip install "rmpi-pipeline\[instruments\]"'):
        open_capture(saved(name, bytes(99)))


@pytest.mark.parametrize(
    ("name", "head", "words"),
    [
        ("a.bin", b"<SALEAE>", "Saleae.*export"),
        ("a.dat", b"PAR1", "Parquet.*numpy.save"),
        ("a.csv", b"\x1f\x8b\x08", "gzip.*unpack"),
        ("a.mat", b"Octave-1-L", "Octave.*-v7"),
        ("a.sr", b"PK\3\4", "sigrok.*CSV"),
        ("a.nc", b"CDF\5", "nccopy"),
        ("a.sgy", b"", "rmpi interpolate"),
    ],
)
def test_a_format_that_we_cannot_read_is_named(saved, name, head, words):
    with pytest.raises(InputError, match=words) as error:
        open_capture(saved(name, head + CODES.tobytes()))
    assert "--datatype" not in str(error.value)

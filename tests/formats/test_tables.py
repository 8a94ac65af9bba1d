import numpy as np
import pytest
from formats.capture_files import read_all
from hypothesis import given, settings
from hypothesis import strategies as st

from rmpi_pipeline import InputError, RmpiWarning
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.table import text as table_text

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning")

VALUES = np.random.default_rng(1).normal(size=(30, 2)).round(4)
SETTINGS = ["Record Length,30", "Sample Interval,2.0e-03", "Trigger Point,0", ",", "Source,CH1", "Probe Atten,10"]


def rows(pattern, values=VALUES):
    """In `pattern`, k is the index, t is seconds at 500 Hz, a and b are the channels, and s is a setting."""
    return "".join(
        pattern.format(k=k, t=k / 500, ms=2 * k - 10, a=a, b=b, mb=1000 * b, s=(SETTINGS + [","] * k)[k]) + "\n"
        for k, (a, b) in enumerate(values)
    )


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return tmp_path / "a.csv"

    return save


LAYOUTS = {
    "bare": (rows("{a},{b}"), None),
    "time without headings": (rows("{t},{a},{b}"), 500),
    "index without headings": (rows("{k},{a},{b}"), None),
    "index and time": ("nr,time,ch1,ch2\n" + rows("{k},{t},{a},{b}"), 500),
    "time last": ("B,C,Aika\n" + rows("{a},{b},{t}"), 500),
    "a time for each channel": ("t,U1,t,U2\n" + rows("{t},{a},{t},{b}"), 500),
    "preamble": ("Model,DSO\n" + "Setting,1,2\n" * 40 + "1000\n\nTIME,CH1,CH2\n" + rows("{t},{a},{b}"), 500),
    "preamble without headings": ("Title\nSample Rate,500\n" + rows("{a},{b}"), 500),
    "numbered headings and units": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+E},{a:+E},{b:+E}"), 500),
    "units with prefixes": ("Zeit,A,B\n(ms),(V),(mV)\n\n" + rows("{ms},{a},{mb}"), 500),
    "units in headings": ("時間 [ms],U1 (V),U2/mV\n" + rows("{ms},{a},{mb}"), 500),
    "units in Cyrillic": ("Время,Канал A,Канал B\n(мс),(В),(мВ)\n" + rows("{ms},{a},{mb}"), 500),  # noqa: RUF001
    "a time unit that we do not know": ("Time,A,B\n(ticks),(V),(V)\n" + rows("{t},{a},{b}"), None),
    "units after commas": ("Время, мс;U;mV\n" + rows("{ms};{a};{mb}"), 500),
    "units in cells": ("X,CH1,CH2\n" + rows("{ms}ms,{a} V,{mb}mV"), 500),
    "increment under its heading": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-3.0e-07,2.0e-03\n" + rows("{k},{a},{b},"),
        500,
    ),
    "increment among the headings": ("CH1V,CH2V,t0 = -1.0e-2s, tInc = 2.0e-03s\n" + rows("{a},{b},,"), 500),
    "settings beside": (rows("{s},,  {t:.6f},  {a},{b},"), 500),
    "settings beside, no empty column": (rows("{s},{t},{a},{b}"), 500),
    "settings beside each channel": (rows("{s},,{t},{a},,{s},,{t},{b},"), 500),
    "settings beside, under headings": (
        "Model,X1,,Source,CH1,CH2\nUnits,V,,Second,Volt,Volt\n" + rows("{s},,{t},{a},{b}"),
        500,
    ),
    "settings to the right": (rows("{t},{a},{b},,{s}"), 500),
    "semicolons and decimal commas": ("Temps;Voie 1;Voie 2\n" + rows("{t};{a};{b}").replace(".", ","), 500),
    "tabs and decimal commas": (rows("{t}\t{a}\t{b}\t").replace(".", ","), 500),
    "quoted decimal commas": (rows('"{t}","{a}","{b}"').replace(".", ","), 500),
    "quotes": ('"Time, s","a","b"\n' + rows('"{t}", "{a}", "{b}"'), 500),
    "aligned with spaces": ("# made by a script\n#  time (ms)  a  b\n" + rows("{ms:8} {a:10} {b:10}"), 500),
    "a column of dates": ("Rate,500\nWhen,a,b\n" + rows("2024-01-02 10:00:{k:02},{a},{b}"), 500),
    "a column of words": ("a,b,state\n" + rows("{a},{b},ok"), None),
    "a channel that is off": ("Time,CH1,CH2,CH3\n" + rows("{t},{a},,{b}"), 500),
    "pandas with an index": (",0,1\n" + rows("{k},{a},{b}"), None),
    "a footer": ("sep=,\n" + rows("{t},{a},{b}") + ",,\n\nEnd of data\n\x1a", 500),
    "minus signs": (rows("{a},{b}").replace("-", "\N{MINUS SIGN}"), None),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_kinds_of_layout(saved, layout):
    text, rate = LAYOUTS[layout]
    capture = open_capture(saved(text))
    np.testing.assert_allclose(capture.read(0, 99), VALUES, rtol=1e-12)
    assert capture.sample_rate == rate


@settings(max_examples=20)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gbk"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    piece_bytes=st.integers(50, 200).map(lambda count: 4 * count),
    start=st.integers(0, 200),
)
def test_encoding_line_ends_and_piece_size_make_no_difference(tmp_path_factory, encoding, ending, piece_bytes, start):
    values = np.tile(VALUES, (7, 1))
    # In UTF-16 one byte of 上 is that of a line feed.
    text = "时间,上,下\n" + rows("{t},{a},{b},上", values)
    path = tmp_path_factory.getbasetemp() / "pieces.csv"
    path.write_bytes(text.replace("\n", ending).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table_text, "PIECE_BYTES", piece_bytes)
        capture = open_capture(path)
    np.testing.assert_array_equal(capture.read(start, start + 70), values[start : start + 70])
    assert (capture.rows, capture.sample_rate) == (210, 500)


def test_columns_are_picked_by_heading_before_position(saved):
    path = saved("x-axis,2,4,Channel D (V)\n" + rows("{t},{a},{b},7"))
    np.testing.assert_array_equal(read_all(path, columns="4, 2"), VALUES[:, ::-1])
    assert (read_all(path, columns=["channeld", 3]) == 7).all()
    with pytest.raises(InputError, match="give 2, 4, Channel D"):
        open_capture(path, columns="CH1")


def test_headings_that_only_count_the_columns_are_not_a_row(saved):
    np.testing.assert_array_equal(read_all(saved("0,1,2\n" + rows("{a},{b},{a}")))[:, :2], VALUES)


@pytest.mark.parametrize("mark", ["", "NaN", "#N/A", "#DIV/0!", "∞", "-inf", "9.9E+37", "-1.#IND"])
@pytest.mark.parametrize("row", [0, 1, 20, 29])
def test_a_missing_value_keeps_its_row(saved, mark, row):
    expected = VALUES.copy()
    expected[row, 0] = np.nan
    text = "Time,CH1,CH2\n" + rows("{t},{a},{b}", expected).replace("nan", mark)
    np.testing.assert_array_equal(read_all(saved(text)), expected)


@pytest.mark.parametrize("axis", ["{t}", "{k}"])
def test_rows_that_the_axis_skips_become_a_gap(saved, axis):
    lines, expected = rows(axis + ",{a},{b}").splitlines(keepends=True), VALUES.copy()
    del lines[20:23], lines[5]
    expected[[5, 20, 21, 22]] = np.nan
    with pytest.warns(RmpiWarning, match="skips 4 rows"):
        capture = open_capture(saved("".join(lines)))
    assert capture.gaps == [(5, 6), (20, 23)]
    np.testing.assert_array_equal(capture.read(0, 99), expected)


@pytest.mark.parametrize(
    ("rate", "spell"),
    [
        (44100, "{:.6f}".format),
        (44100, "{:.5f}".format),
        (44100, "{:.4f}".format),
        (48000, "{:.4e}".format),
        (781250, lambda time: f"{np.float32(time + 10):.9f}"),
    ],
)
def test_coarsely_printed_times_are_not_gaps(saved, monkeypatch, rate, spell):
    monkeypatch.setattr(table_text, "PIECE_BYTES", 2**15)
    noise = np.random.default_rng(0).integers(99, size=6000)
    capture = open_capture(saved("Time,U\n" + "".join(f"{spell(k / rate)},{u}\n" for k, u in enumerate(noise))))
    assert (capture.rows, capture.gaps) == (len(noise), [])
    assert capture.sample_rate == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("row", [0, 1, 15, 28])
@pytest.mark.parametrize("damage", ["{t},1.2.3,{b}", "{t},{a},overload", "{t},{a}", "{t},{a},{b},{a}", "0.0x,{a},{b}"])
def test_a_damaged_line_is_named_and_never_skipped(saved, row, damage):
    lines = rows("{t},{a},{b}").splitlines()
    lines[row] = rows(damage).splitlines()[row]
    with pytest.raises(InputError, match=rf"line {row + 2}\b"):
        open_capture(saved("Time,CH1,CH2\n" + "\n".join(lines)))


@pytest.mark.parametrize("between", ["", "Time,CH1,CH2\n"])
def test_two_records_in_one_file_are_refused(saved, between):
    with pytest.raises(InputError, match="line 32"):
        open_capture(saved("Time,CH1,CH2\n" + rows("{t},{a},{b}") + between + rows("{t},{a},{b}")))


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("1.5,2.5\n3.5,0.5\n,\n0.5,1.5\n", "line 3 has only empty", [[1.5, 2.5], [3.5, 0.5], [np.nan] * 2, [0.5, 1.5]]),
        ("about 1,0.5\n1.5,2.5\n3.5,0.5\n", "line 1 starts with 'about 1'", [[1.5, 2.5], [3.5, 0.5]]),
        ("1.5\n\n0.5\n", "line 2 is blank", [[1.5], [0.5]]),
        ("I,Q\n,\n1.5,2.5\n3.5,0.5\n", "line 2 has only empty", [[1.5, 2.5], [3.5, 0.5]]),
        ('""\n1.5\n0.5\n', "line 1 has only empty", [[1.5], [0.5]]),
        ("volts\n2.5x7\n1.5\n0.5\n", "line 2 is '2.5x7'", [[1.5], [0.5]]),
        ("1.5,2.5\n3.5,0.5\n0.", "line 3 is left out", [[1.5, 2.5], [3.5, 0.5]]),
    ],
)
def test_a_doubtful_line_warns(saved, text, message, expected):
    with pytest.warns(RmpiWarning, match=message):
        np.testing.assert_array_equal(read_all(saved(text)), expected)


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [
        ("12,5\n3,25\n", [[12, 5], [3, 25]], [[12.5], [3.25]]),
        ("1,250;3,000\n2,500;1,125\n", [[1250, 3000], [2500, 1125]], [[1.25, 3], [2.5, 1.125]]),
        ('377,"1,084"\n"2,500",12\n', [[377, 1084], [2500, 12]], [[377, 1.084], [2.5, 12]]),
        ("1.921\n377\n-96\n12\n", [[1.921], [377], [-96], [12]], [[1921], [377], [-96], [12]]),
    ],
)
def test_a_comma_that_reads_two_ways_needs_the_flag(saved, text, as_point, as_comma):
    with pytest.raises(InputError, match=r"line 1: .*--decimal"):
        open_capture(saved(text))
    assert read_all(saved(text), decimal=".").tolist() == as_point
    assert read_all(saved(text), decimal=",").tolist() == as_comma


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("12,5\n3,05\n", [[12.5], [3.05]]),
        ("Spannung\n12,5\n3,25\n", [[12.5], [3.25]]),
        ("I,Q\n12,5\n3,25\n", [[12, 5], [3, 25]]),
        ("1.921\n377\n-96\n12\n0.5\n", [[1.921], [377], [-96], [12], [0.5]]),
        ("7;1.651\n5;1.649\n9;1.650\n", [[7, 1.651], [5, 1.649], [9, 1.65]]),
        ("12,5\n3,-25\n", [[12, 5], [3, -25]]),
        ("1.250,5;0,125\n2,5;1,125\n", [[1250.5, 0.125], [2.5, 1.125]]),
    ],
)
def test_a_comma_is_settled_by_the_rest_of_the_file(saved, text, expected):
    assert read_all(saved(text)).tolist() == expected


def test_a_ramp_that_may_be_a_channel_needs_the_flag(saved):
    path = saved(rows("{t},{a},{b}"))
    with pytest.raises(InputError, match="--time-column none"):
        open_capture(path, channels=3)
    assert read_all(path, channels=3, time_column="none").shape == (30, 3)
    assert read_all(saved("CH1,CH2,CH3\n" + rows("{t},{a},{b}")), channels=3).shape == (30, 3)


def test_uneven_times_are_refused_with_a_way_out(saved):
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 2, 30))
    body = rows("{a},{b}", np.c_[times, VALUES[:, 0]])
    for heading in ("", "Time,U\n"):
        with pytest.raises(InputError, match="--time-column none"):
            open_capture(saved(heading + body))
        np.testing.assert_array_equal(read_all(saved(heading + body), time_column="none", columns="2"), VALUES[:, :1])


@pytest.mark.parametrize("text", ["", "Time,CH1\n", "only words\nhere\n"])
def test_a_table_without_numbers_is_refused(saved, text):
    with pytest.raises(InputError, match="no rows of numbers"):
        open_capture(saved(text))

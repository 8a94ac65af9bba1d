"""Tables whose cells are not all plain numbers, that lie on their side, or that are large."""

import datetime

import numpy as np
import pytest
from formats.capture_files import CODES, VALUES, read_all, with_gap

from rmpi_pipeline import InputError, RmpiWarning
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.table import bulk, text

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning")

PAIR, STEPS = VALUES[:, :2], [*range(20), *range(25, 65)]
BEFORE_MIDNIGHT = datetime.datetime(2023, 12, 31, 23, 59, 59, 980_000)


def saved(folder, lines):
    (folder / "a.csv").write_text("".join(f"{line}\n" for line in lines))
    return folder / "a.csv"


@pytest.mark.parametrize(
    "pattern",
    [
        "{t:%Y-%m-%dT%H:%M:%S.%f}123+01:00,{a},{b}",
        "{t:%d.%m.%Y %H:%M:%S,%f};{a};{b}",
        "{t:%m/%d/%Y %I:%M:%S.%f %p},{a},{b}",
        "{a},{b},{t:%b %d %Y %H:%M:%S.%f}",
        "{t:%d-%b-%Y}\t{t:%H:%M:%S.%f}\t{a}\t{b}",
        "{t:%Y%m%dT%H%M%S.%f}Z {a} {b}",
        "{t:%M:%S.%f},{a},{b}",
        "{row},{t:%H:%M:%S:%f},{a},{b}",
    ],
)
def test_times_of_any_spelling_show_lost_rows(tmp_path, pattern):
    times = (BEFORE_MIDNIGHT + datetime.timedelta(milliseconds=2 * step) for step in STEPS)
    lines = (pattern.format(row=row, t=t, a=a, b=b) for row, (t, (a, b)) in enumerate(zip(times, PAIR, strict=True)))
    with pytest.warns(RmpiWarning, match="skips 5 rows"):
        capture = open_capture(saved(tmp_path, [*lines, *["Total,1,2"] * pattern.startswith("{t:%Y-")]))
    assert capture.sample_rate == 500
    np.testing.assert_array_equal(capture.read(0, 99), with_gap(PAIR, 20, 5))


@pytest.mark.parametrize("pattern", ["1704067200.{:09}", "1704067200{:09}"])
def test_times_since_1970_keep_their_nanoseconds(tmp_path, pattern):
    lines = (f"{pattern.format(20 * step)},{a},{b}" for step, (a, b) in zip(STEPS, PAIR, strict=True))
    with pytest.warns(RmpiWarning, match="skips 5 rows"):
        assert open_capture(saved(tmp_path, ["timestamp,a,b", *lines])).sample_rate == 50e6


def test_a_computers_uneven_clock_invents_no_gaps(tmp_path):
    times = np.cumsum(np.random.default_rng(0).integers(0, 16, 60))
    path = saved(tmp_path, (f"10:00:00.{time:03},{a},{b}" for time, (a, b) in zip(times, PAIR, strict=True)))
    with pytest.warns(RmpiWarning, match="cannot show lost rows"):
        np.testing.assert_array_equal(read_all(path), PAIR)
    np.testing.assert_array_equal(read_all(path, time_column="none"), PAIR)


def test_a_radix_row_says_how_each_column_is_spelt(tmp_path):
    head = ["Sample in Buffer,Sample in Window,TRIGGER,a[11:0],b[11:0],c,d[11:0]"]
    head += ["Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,BINARY,HEX,SIGNED"]
    codes = CODES.astype(int) >> 4
    codes[0, 0] = 0x1E5  # which reads as a decimal number too
    rows = [f"{int(k == 3)},{a & 4095:03x},{b & 4095:012b},{c & 4095:03X},{d}" for k, (a, b, c, d) in enumerate(codes)]
    np.testing.assert_array_equal(read_all(saved(tmp_path, head + [f"{k},{k},{r}" for k, r in enumerate(rows)])), codes)
    with pytest.raises(InputError, match="line 43"):  # A second window was triggered separately.
        open_capture(saved(tmp_path, head + [f"{k},{k % 40},{row}" for k, row in enumerate(rows)]))


@pytest.mark.parametrize("separator", [",", " ", ";"])
def test_a_line_for_each_channel(tmp_path, separator):
    lines = [separator.join(map(str, values)) for values in (np.arange(60) / 500, *PAIR.T)]
    lines = [line.replace(".", ",") for line in lines] if separator == ";" else lines
    np.testing.assert_array_equal(read_all(saved(tmp_path, lines[1:]), channels=2), PAIR)
    np.testing.assert_array_equal(read_all(saved(tmp_path, lines[1:]), channels=60), PAIR.T)
    labelled = (f"{label}{separator}{line}" for label, line in zip(("Time", "CH1", "CH2"), lines, strict=True))
    capture = open_capture(saved(tmp_path, ["Bench three", *labelled]), columns="CH2")
    assert capture.sample_rate == 500
    np.testing.assert_array_equal(capture.read(0, 99), PAIR[:, 1:])


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize(
    "line", ["0.4,1,2,", "0.4,,2,", "0.4,+1E+00, 2 ,", "", "# note", "0.4,1.2.3,2,", "0.4,1x,2,", "0.4,1", "0.4,1,2,3"]
)
def test_the_fast_parser_of_large_tables_changes_no_result(tmp_path, monkeypatch, separator, line):
    lines = [f"{row / 100},{a:.3},{b:.3}," for row, (a, b) in enumerate(PAIR)]
    lines[40:41] = [line] if line.startswith("0") else [line, lines[40]]
    path = saved(tmp_path, (each.replace(",", ";").replace(".", ",") if separator == ";" else each for each in lines))
    monkeypatch.setattr(text, "PIECE_BYTES", 128)
    monkeypatch.setattr(bulk, "BULK_GROWTH", 2)
    outcomes, parsed, parse = [], [], bulk.parse_bulk
    monkeypatch.setattr(bulk, "parse_bulk", lambda *arguments: parsed.append(parse(*arguments)) or parsed[-1])
    for threshold in (10**9, 0):
        monkeypatch.setattr(bulk, "BULK_BYTES", threshold)
        try:
            outcomes.append(read_all(path))
        except InputError as error:
            outcomes.append(str(error))
    assert parsed[0] is not None
    np.testing.assert_array_equal(*outcomes)

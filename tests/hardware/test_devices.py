import contextlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rmpi_pipeline import InputError, load_device, measure
from rmpi_pipeline.hardware.device_writer import device_text
from rmpi_pipeline.hardware.devices import describe, device_from_description, device_from_fields
from rmpi_pipeline.hardware.hadamard import HadamardKeys
from rmpi_pipeline.hardware.mask import MaskKeys
from rmpi_pipeline.hardware.matrix import MatrixKeys
from rmpi_pipeline.hardware.rmpi import RmpiKeys
from rmpi_pipeline.hardware.tables import parse_text_table

FROZEN = Path(__file__).with_name("frozen")
RANDOM = np.random.default_rng(0)
BARE = {"kind": "rmpi", "nyquist_rate": 5e9, "channels": 2, "chips_per_sample": 4}
RMPI = BARE | {"seed": 1}
HADAMARD = {"kind": "hadamard", "nyquist_rate": 1.0, "block_size": 8, "seed": 1, "fraction": 0.5}
MASK = {"kind": "mask", "block_size": 8, "kept": [1, 5]}
DEVICES = {
    "seed": RMPI | {"description": 'a "quoted"\nline \x7f \U0001f4e1'},
    "long table": BARE | {"chips": RANDOM.choice([-1, 1], (2, 40_001)), "chip_phase": -3},
    "registers": BARE | {"lfsr_taps": [[31, 28], [23, 18]], "pole_hz": [1e6, 2e6], "full_scale": 3},
    "response": RMPI | {"period": 7, "response": RANDOM.standard_normal((2, 300))},
    "hadamard": HADAMARD | {"block_size": 1024, "permutation": RANDOM.permutation(1024)},
    "listed mask": MASK,
    "gap": {"kind": "mask", "pattern": "gap", "fraction": 0.7, "gap_position": 0.2},
}


def refusal(device):
    with pytest.raises(InputError) as caught:
        load_device(device)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "samples", "expected"),
    [
        ("rmpi", 6, [[2.5, -7.5], [-8.0, -6.5]]),
        ("lfsr", 6, [[3.75, -3.75], [-4.03125, 7.03125]]),
        ("hadamard", 4, [[0.0, 2.0]]),
        ("mask", 6, [[2, 3, 6]]),
    ],
)
def test_format_1_files_keep_their_meaning(name, samples, expected):
    assert np.allclose(measure(np.arange(1.0, samples + 1), FROZEN / f"{name}-1.toml"), expected)


@pytest.mark.parametrize("name", DEVICES)
def test_a_device_survives_every_way_of_carrying_it(name, tmp_path):
    device = load_device(DEVICES[name])
    (tmp_path / "written.toml").write_text(device_text(device), encoding="utf-8")
    signal = np.cos(np.arange(2048.0) ** 2)
    for copy in (
        device_from_fields(device.fields()),
        device_from_description(json.loads(json.dumps(describe(device), allow_nan=False))),
        pickle.loads(pickle.dumps(device)),
        load_device(tmp_path / "written.toml"),
    ):
        assert describe(copy) == describe(device)
        assert copy == device
        assert np.array_equal(measure(signal, copy), measure(signal, device))


def test_the_fingerprint_follows_the_model_and_not_its_spelling():
    device = load_device(RMPI | {"period": 16})
    assert device == load_device(BARE | {"chips": device.chips_between(0, 16).T, "gain": [1, 1], "description": "x"})
    changes = [{"seed": 2}, {"chip_phase": 1}, {"gain": 2}, {"offset": 1}, {"pole_hz": 1}, {"nyquist_rate": 1}, {}]
    assert len({load_device(device.fields() | change).fingerprint() for change in changes}) == len(changes)


def test_a_device_cannot_be_changed():
    gain = np.ones(2)
    device = load_device(RMPI | {"gain": gain})
    gain[0] = 5
    assert device.gain[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        device.fields()["gain"][0] = 5


@given(st.integers(-50, 50), st.integers(0, 40), st.integers(-20, 20))
def test_chips_repeat_and_start_at_their_phase(start, count, phase):
    table = np.array([[1, -1, -1, 1, 1], [1, 1, 1, -1, 1]])
    chips = load_device(BARE | {"chips": table, "chip_phase": phase}).chips_between(start, start + count)
    assert chips.dtype == np.int8
    assert np.array_equal(chips, table[:, (np.arange(start, start + count) + phase) % 5])


def test_a_registers_period_is_its_own_unless_it_is_reset():
    keys = BARE | {"lfsr_taps": [7, 6], "lfsr_state": [1, 2]}
    free, reset = load_device(keys), load_device(keys | {"period": 100})
    assert (free.period, reset.period, load_device(DEVICES["registers"]).period) == (127, 100, None)
    assert np.array_equal(reset.chips_between(100, 200), free.chips_between(0, 100))


@given(st.integers(1, 500), st.sampled_from([0.1, 0.25, 1 / 3, 0.5, 0.7, 1.0]))
def test_mask_patterns(count, fraction):
    kept = {
        name: np.flatnonzero(load_device({"kind": "mask", "pattern": name, "fraction": fraction}).trace_mask(count))
        for name in ("random", "jittered", "regular", "gap")
    }
    assert all(len(each) and abs(len(each) - fraction * count) <= 1 for each in kept.values())
    assert np.all(np.abs(np.diff(kept["regular"]) - 1 / fraction) < 1)
    assert np.array_equal(np.searchsorted(kept["regular"], kept["jittered"], "right") - 1, range(len(kept["regular"])))
    assert np.count_nonzero(np.diff(kept["gap"]) > 1) <= 1


def test_a_listed_mask_repeats_over_the_traces():
    assert np.flatnonzero(load_device(MASK).trace_mask(12)).tolist() == [1, 5, 9]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (RMPI | {"chanels": 2}, "did you mean 'channels'"),
        (RMPI | {"kind": "RMPI"}, "did you mean 'rmpi'"),
        (RMPI | {"kind": "later", "format_version": 2, "novelty": 1}, "upgrade"),
        ({"kind": "rmpi"}, "'nyquist_rate' is missing"),
        ({}, "'kind' is missing"),
        (RMPI | {"channels": 2.5}, "whole number"),
        (RMPI | {"channels": 10**9}, "<= 256"),
        (RMPI | {"nyquist_rate": float("nan")}, "nyquist_rate = nan"),
        (RMPI | {"period": 2**24}, "limit"),
        (BARE, "exactly one"),
        (RMPI | {"chips": [[1], [1]]}, "exactly one"),
        (BARE | {"chips": [[0, 1], [1, 1]]}, "+1 or -1"),
        (BARE | {"chips": np.ones((3, 5))}, "one row per channel"),
        (BARE | {"chips": [[1, 1], [1]]}, "differ in length"),
        (BARE | {"lfsr_taps": [7, 6]}, "same register"),
        (BARE | {"lfsr_taps": [7, 6], "lfsr_state": [0, 1]}, "from 1 to 127"),
        (RMPI | {"gain": [1, 2, 3]}, "one per channel"),
        (RMPI | {"gain": [1, 0]}, "gain of 0"),
        (RMPI | {"pole_hz": -1}, "above 0"),
        (RMPI | {"pole_hz": 1, "response": [1]}, "keep one"),
        (RMPI | {"response": [1, np.inf]}, "NaN or infinity"),
        (RMPI | {"response": np.ones(2**16 + 1)}, "limit"),
        (HADAMARD | {"block_size": 12}, "power of two"),
        (HADAMARD | {"block_size": 2**40}, "<= 4194304"),
        (HADAMARD | {"permutation": np.arange(1, 9)}, "from 0 to 7"),
        (HADAMARD | {"permutation": [0, 1, 2]}, "all 8"),
        ({"kind": "mask", "block_size": 8, "removed": [1, 1]}, "more than once"),
        ({"kind": "mask", "fraction": 0.5, "pattern": "jitter"}, "did you mean 'jittered'"),
        ({"kind": "mask", "fraction": 50}, "<= 1"),
    ],
)
def test_a_bad_device_is_refused_with_its_cause(keys, words):
    assert words in refusal(keys)


def test_a_description_never_opens_a_file():
    with pytest.raises(InputError, match="names a file"):
        device_from_description(BARE | {"chips": str(FROZEN / "chips.txt")})


def test_table_files_are_checked_before_they_are_read(tmp_path):
    file = tmp_path / "device.toml"
    file.write_text('kind = "mask"\nblock_size = 8\nkept = "kept.npy"')
    assert "relative to the device file" in refusal(file)
    np.save(tmp_path / "kept.npy", np.array([1, None]))
    assert "Python objects" in refusal(file)
    np.lib.format.open_memmap(tmp_path / "kept.npy", "w+", np.int8, (2**24 + 1,))
    assert "the limit is" in refusal(file)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_reads_alike_in_any_encoding(encoding, newline, tmp_path):
    device = load_device(RMPI | {"description": "Gerät, 5 µs"})
    (tmp_path / "device.toml").write_text(device_text(device), encoding, newline=newline)
    assert describe(load_device(tmp_path / "device.toml")) == describe(device)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("kind = \u201crmpi\u201d", "straight quotes"),
        ("kind = rmpi", "in quotes"),
        ("gain = 1,5", "decimal point"),
        ("nyquist_rate = 5 GHz", "without a unit"),
        ('chips = "C:\\data\\chips.npy"', "forward slashes"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_in_toml_gets_a_hint(line, hint, tmp_path):
    (tmp_path / "device.toml").write_text(f"# first\n{line}\n", encoding="utf-8")
    assert hint in refusal(tmp_path / "device.toml")


@pytest.mark.parametrize(
    "text",
    ["1 -2.5\n3 4", "# note\n1,-2.5,\n\n3, 4\n", "a;b\n1;-2,5\n3;4", "1\t\u22122,5\n3\t4", '"1","-2.5"\n+3,4e0'],
)
def test_text_tables(text):
    assert parse_text_table(text, "table").tolist() == [[1, -2.5], [3, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3",
        "1,,2\n1,,2",
        "1\t\t2\n1\t\t2",
        "1 2\nx y",
        "words",
        "1 x",
        "#N/A,2\n3,4",
        "1\n#DIV/0!",
        "1x\n2",
        '1\n0.5\n""\n0.25',
        "n/a\n1\n2",
        "0,5\n0,25\n0,1",
    ],
)
def test_a_doubtful_text_table_is_refused(text):
    with pytest.raises(InputError):
        parse_text_table(text, "table")


KEYS = sorted({key for file in (RmpiKeys, HadamardKeys, MatrixKeys, MaskKeys) for key in file.__struct_fields__})
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 70) | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["type", "shape", "base64"]), inner),
    max_leaves=6,
)


@settings(max_examples=150)
@given(st.sampled_from([BARE, RMPI, HADAMARD, MASK, DEVICES["gap"]]), st.sampled_from(KEYS), VALUES)
def test_any_description_gives_a_working_device_or_our_error(keys, key, value):
    with contextlib.suppress(InputError):
        device = device_from_description(keys | {key: value})
        assert device_from_description(json.loads(json.dumps(describe(device), allow_nan=False))) == device


@settings(max_examples=100)
@given(
    st.sampled_from(["rmpi-1.toml", "chips.txt", "response.npy"]), st.integers(0, 300), st.integers(0, 9), st.binary()
)
def test_a_damaged_file_gives_a_device_or_our_error(tmp_path_factory, name, position, lost, inserted):
    folder = tmp_path_factory.getbasetemp() / "damaged-device"
    folder.mkdir(exist_ok=True)
    for file in FROZEN.iterdir():
        data = file.read_bytes()
        at = position % len(data)
        (folder / file.name).write_bytes(data[:at] + inserted + data[at + lost :] if file.name == name else data)
    try:
        assert load_device(folder / "rmpi-1.toml").chips_between(0, 4).shape == (2, 4)
    except InputError as error:
        assert str(folder) in str(error)


def test_loading_a_device_imports_nothing_heavy():
    code = "import sys, rmpi_pipeline as r; r.load_device('caltech'); print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"

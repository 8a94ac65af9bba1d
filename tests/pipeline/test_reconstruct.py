import os
import pty
import subprocess
import sys
import termios
from dataclasses import fields

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from pipeline_support import RMPI, contents, is_one_line_error, same_result, snr_db

import rmpi_pipeline
from rmpi_pipeline import InputError, RmpiWarning, open_store, reconstruct, reconstruct_blocks
from rmpi_pipeline.cli.reconstruct import command
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.devices import describe, load_device
from rmpi_pipeline.hardware.simulation.measure import measure
from rmpi_pipeline.recovery.records import WindowRecord
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.stream.counts import CaptureCounts
from rmpi_pipeline.stream.job import SETTINGS_WITHOUT_FLAGS


def test_the_command_recovers_the_signal_and_says_how_well(rmpi, short, tmp_path):
    done = rmpi("reconstruct", short.path, *short.flags, "-o", tmp_path / "a.zarr")
    dataset = xarray.open_zarr(tmp_path / "a.zarr")
    assert (done.status, done.err) == (0, "")
    assert np.array_equal(dataset.signal, short.signal) and snr_db(short.truth, short.signal) > 30
    assert np.array_equal(dataset.measurements, short.rows)
    assert {f"window_{field.name}" for field in fields(WindowRecord)} < set(dataset)
    assert (dataset.committed, dataset.complete, dataset.sample_rate) == (96000, True, 48000)
    assert dataset.settings["window"] == 512 and dataset.attrs["device"]["channels"] == 8
    low, high = dataset.estimated_snr_interval_db
    assert low <= dataset.estimated_snr_db <= high
    for expected in ("96,000 at 48 kHz", f"{dataset.estimated_snr_db:.1f} dB ({low:.1f} to {high:.1f})", "0 clipped"):
        assert expected in done.out


def test_the_stored_command_reproduces_the_store(rmpi, short, tmp_path):
    assert rmpi(*open_store(short.store).attributes["command"][1:], "-o", tmp_path).status == 0
    assert same_result(tmp_path, short.store)


def test_no_command_is_stored_for_a_setting_that_has_no_flag(short, tmp_path):
    assert set(Settings.__struct_fields__) - {option.name for option in command.params} == SETTINGS_WITHOUT_FLAGS
    reconstruct(short.path, tmp_path, **short.options, warm_start=False)
    assert open_store(tmp_path).attributes["command"] is None


@settings(max_examples=10)
@given(rows=st.integers(1, 3000), size=st.integers(1, 999), latency=st.sampled_from([None, 0.25]))
def test_any_length_and_any_read_size_give_the_same_samples(short, rows, size, latency):
    capture, options = short.rows[:rows], {**short.options, "latency": latency, "max_iterations": 6}
    stored = reconstruct(capture, **options).signal
    assert stored.shape == (32 * rows,) and np.isfinite(stored).all()
    pieces = [capture[start : start + size] for start in range(0, rows, size)]
    for source in (capture, iter(pieces)):
        blocks = list(reconstruct_blocks(source, **options))
        assert np.array_equal(np.concatenate([block.signal for block in blocks]), stored)
        assert [block.record.start for block in blocks] == [0] + [block.record.stop for block in blocks[:-1]]
    assert np.array_equal(reconstruct(iter(pieces), **options).signal, stored)


@pytest.mark.parametrize("name", ["hadamard", "samples-random", "random-demodulator"])
def test_other_devices_complex_signals_and_carried_descriptions(tmp_path, tones, name):
    device = load_device(name)
    truth = tones(8192, is_complex=True)
    rows = measure(truth, device)
    with SigmfWriter(
        tmp_path / "a.sigmf-meta", width=device.width, datatype="cf32_le", device=describe(device)
    ) as file:
        file.append(rows)
    summary = reconstruct(tmp_path / "a.sigmf-meta", tmp_path / "a.zarr", window=512)
    assert summary.signal.dtype == np.complex64 and summary.samples == len(rows) * device.block_size
    assert snr_db(truth[1024:-1024], summary.signal[1024:7168]) > 15


def test_zeros_give_zeros():
    summary = reconstruct(np.zeros((50, 8)), device="caltech")
    assert not summary.signal.any() and not summary.warnings


def test_a_result_that_cannot_be_graded_gets_a_warning():
    with pytest.warns(RmpiWarning, match="too few measurements"):
        assert reconstruct(np.ones((1, 8)), device="caltech").estimated_snr_db is None


@pytest.mark.parametrize(
    ("options", "named"),
    [({"form": "synthesis"}, "form"), ({"reweightings": 0}, "reweightings"), ({"dictionary": "dct"}, "atom")],
)
def test_a_setting_that_does_not_apply_gets_a_warning(short, options, named):
    with pytest.warns(RmpiWarning, match=f"--{named} does not apply"):
        reconstruct(short.rows[:100], **short.options, **options)


def test_a_gap_keeps_the_time_axis_and_spares_its_neighbours(short, tmp_path):
    with SigmfWriter(tmp_path / "a.sigmf-meta", width=8) as file:
        file.append(short.rows[:1001])
        file.mark_gap(333)
        file.append(short.rows[1334:])
    summary = reconstruct(tmp_path / "a.sigmf-meta", tmp_path / "a.zarr", **short.options)
    store = open_store(tmp_path / "a.zarr")
    assert store.gaps().tolist() == [[1001 * 32, 1334 * 32]]
    assert (summary.gaps, summary.missing, store.records()["missing"].sum()) == (1, 333 * 8, 333 * 8)
    for side in (slice(4096, 1001 * 32 - 512), slice(1334 * 32 + 512, -4096)):
        assert snr_db(short.truth[side], summary.signal[side]) > snr_db(short.truth[side], short.signal[side]) - 6


def test_clipped_measurements_are_left_out_and_counted(short, tmp_path):
    codes, blanked = short.codes.copy(), short.rows.copy()
    codes[100, 2], codes[200, 3], blanked[100, 2], blanked[200, 3] = 32767, -32768, np.nan, np.inf
    codes.tofile(tmp_path / "a.raw")
    limited = {**load_device("audio-4x").fields(), "full_scale": 0.9}
    expected = reconstruct(blanked, **short.options)
    assert (expected.missing, expected.clipped, expected.gaps) == (2, 0, 0)
    for summary in (
        reconstruct(tmp_path / "a.raw", datatype="ri16_le", **short.options),
        reconstruct(codes / np.float32(32768), device=limited, window=512),
    ):
        assert (summary.missing, summary.clipped) == (0, 2) and np.array_equal(summary.signal, expected.signal)


@pytest.mark.parametrize("overload", [9.9e37, -1e300])
def test_a_value_out_of_range_is_left_out_with_a_warning(short, overload):
    marked, blanked = short.rows.astype(float), short.rows.astype(float)
    marked[100, 2], blanked[100, 2] = overload, np.nan
    expected = reconstruct(blanked, **short.options).signal
    for source in (marked, iter([marked])):
        summary = reconstruct(source, **short.options)
        assert summary.clipped == 1 and "--datatype" in summary.warnings[0]
        assert np.array_equal(summary.signal, expected)


@pytest.mark.parametrize(("level", "named"), [(1e60, "every measurement is clipped"), (1e-60, "exceeds 1e-60")])
def test_a_capture_wholly_out_of_range_is_refused(level, named):
    with pytest.raises(InputError, match=named):
        reconstruct(np.full((50, 8), level), device="caltech")


def test_either_part_of_a_complex_measurement_can_clip():
    rows = np.array([[0.5 + 1j, -1 + 0j, 0.9 + 0.9j, 3 + 0j]])
    assert np.isnan(Clipping((-1, 1 - 2**-15), None).blanked(rows)).tolist() == [[True, True, False, False]]


@given(lost=st.lists(st.booleans(), min_size=1, max_size=30), size=st.integers(1, 9))
def test_the_counts_ignore_how_rows_arrive(lost, size):
    rows = np.where(lost, np.nan, 1.0)[:, None] * [1, 2]
    whole, pieces = CaptureCounts(Clipping(None, 2)), CaptureCounts(Clipping(None, 2))
    whole.add(rows)
    for start in range(0, len(rows), size):
        pieces.add(rows[start : start + size])
    assert all(getattr(pieces, name) == value for name, value in vars(whole).items() if not name.startswith("_"))
    assert (whole.missing, whole.clipped) == (2 * sum(lost), lost.count(False))
    assert [row for gap in whole.gaps for row in range(*gap)] == np.flatnonzero(lost).tolist()


def test_a_rate_that_contradicts_the_device_gets_a_warning(short, tmp_path):
    with SigmfWriter(tmp_path / "a.sigmf-meta", width=8, sample_rate=3000) as file:
        file.append(short.rows)
    with pytest.warns(RmpiWarning, match="3000 Hz.*1500 Hz"):
        assert reconstruct(tmp_path / "a.sigmf-meta", **short.options).sample_rate == 48000


def test_min_snr_fails_the_command_and_keeps_the_store(rmpi, short, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).standard_normal((1000, 8)))
    done = rmpi("reconstruct", tmp_path / "noise.npy", *short.flags, "-o", tmp_path / "a.zarr", "--min-snr", 15)
    store = open_store(tmp_path / "a.zarr")
    assert done.status == 1 and "15 dB was required" in done.err and "estimated SNR" in done.out
    assert store.complete and " ".join(store.attributes["warnings"][0].split()) in done.err
    assert rmpi("reconstruct", short.path, *short.flags, "-o", tmp_path / "b.zarr", "--min-snr", 15).status == 0


@pytest.mark.parametrize(
    ("capture", "flags", "named"),
    [
        ("narrow.npy", ("--device", "audio-4x"), "5 channels"),
        ("empty.npy", ("--device", "audio-4x"), "empty.npy"),
        ("nan.npy", ("--device", "audio-4x"), "NaN"),
        ("absent.npy", ("--device", "audio-4x"), "no such file"),
        ("good.npy", (), "--device"),
        ("good.npy", ("--device", "broken.toml"), "broken.toml"),
        ("good.npy", ("--device", "audio-4x", "--solver", "nonesuch"), "nonesuch"),
        ("good.npy", ("--device", "audio-4x", "--workers", 0), "--workers"),
        ("good.npy", ("--device", "audio-4x", "--duration", 1), "live source"),
        ("good.npy", ("--device", "audio-4x", "--nyquist"), "sound card"),
        ("good.npy", ("--device", "audio-4x", "--follow"), "cannot be followed"),
        ("-", ("--device", "audio-4x"), "--datatype"),
        ("soundcard", (), "--device"),
    ],
)
def test_bad_input_gets_one_line_and_costs_nothing(rmpi, short, tmp_path, monkeypatch, capture, flags, named):
    monkeypatch.chdir(tmp_path)
    for name, rows in (("narrow", np.ones((40, 5))), ("nan", np.full((40, 8), np.nan)), ("good", short.rows)):
        np.save(name, rows)
    (tmp_path / "empty.npy").touch()
    (tmp_path / "broken.toml").write_text("kind = ")
    before = contents(short.store)
    for output in (short.store, "new.zarr"):
        assert is_one_line_error(rmpi("reconstruct", capture, *flags, "-o", output, "--overwrite"), 2, named)
    assert contents(short.store) == before and not (tmp_path / "new.zarr").exists()


def test_bad_outputs_and_arguments(rmpi, short):
    assert is_one_line_error(rmpi("reconstruct", short.path, *short.flags, "-o", short.store), 2, "--overwrite")
    for output in (short.path, short.path / "below", short.path.with_name("out.wav")):
        assert is_one_line_error(rmpi("reconstruct", short.path, *short.flags, "-o", output, "--overwrite"), 2, output)
    with pytest.raises(InputError, match="windwo"):
        rmpi_pipeline.reconstruct(short.rows, device="audio-4x", windwo=512)


def test_a_store_or_a_folder_given_to_the_wrong_command(rmpi, short, tmp_path):
    for verb, source, named in (
        ("reconstruct", short.store, "rmpi replay"),
        ("interpolate", short.store, "rmpi replay"),
        ("interpolate", short.path.parent, "name the files in it"),
    ):
        assert is_one_line_error(rmpi(verb, source, "-o", tmp_path / "a.zarr"), 2, named)


def test_the_command_imports_nothing_heavy(short, tmp_path):
    heavy = {"scipy", "numba", "zarr", "fsspec", "matplotlib", "pywt", "soundfile", "h5py", "dask", "asyncio", "tqdm"}
    script = "import sys; from rmpi_pipeline.cli.main import run; assert not run(sys.argv[1:]); print(*sys.modules)"
    words = [sys.executable, "-c", script, "reconstruct", short.path, *short.flags, "-o", tmp_path]
    assert not heavy.intersection(subprocess.check_output(list(map(str, words)), text=True).split())


def test_a_terminal_gets_a_progress_bar(short, tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(list(map(str, [*RMPI, "reconstruct", short.path, *short.flags, "-o", tmp_path])), stderr=terminal)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as file:  # noqa: PTH123
        assert b"/96.0k" in file.read(4096)

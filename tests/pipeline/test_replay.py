import time

import numpy as np
from pipeline_support import is_one_line_error, same_result, snr_db

from rmpi_pipeline import open_store, reconstruct, replay
from rmpi_pipeline.hardware.devices import load_device
from rmpi_pipeline.stream.stored import stored_device


def test_a_store_alone_reproduces_itself(rmpi, short, tmp_path):
    """With chips from a table, clipped codes and a gap, none of which is left outside the store."""
    device = load_device("audio-4x")
    tabled = load_device({**device.fields(), "seed": None, "chips": device.chips_between(0, 128), "gain": [1.0] * 8})
    codes = np.ma.array(short.codes.copy())
    codes[7, 1], codes[500:520] = 32767, np.ma.masked
    summary = reconstruct(codes, tmp_path / "a", device=tabled, window=512)
    assert (summary.clipped, summary.gaps) == (1, 1) and stored_device(open_store(tmp_path / "a")) == device
    assert rmpi("replay", tmp_path / "a", "-o", tmp_path / "b").status == 0
    replay(tmp_path / "b", tmp_path / "c")
    assert same_result(tmp_path / "a", tmp_path / "b") and same_result(tmp_path / "a", tmp_path / "c")


def test_other_settings_and_another_device_act_as_on_the_capture(short, tmp_path):
    halved = {**load_device("audio-4x").fields(), "gain": 0.5}
    assert snr_db(2 * short.truth, replay(short.store, tmp_path / "a", device=halved).signal) > 30
    assert open_store(tmp_path / "a").attributes["settings"]["window"] == 512
    reconstruct(short.rows[:200], tmp_path / "b", **short.options)
    direct = reconstruct(short.rows[:200], **short.options, solver="cgist").signal
    assert np.array_equal(replay(tmp_path / "b", tmp_path / "c", solver="cgist").signal, direct)


def test_a_range_is_that_slice_of_the_whole(long, tmp_path):
    first, last = long.segment - 12345, long.segment + 54321
    summary = replay(long.store, tmp_path, start=first / 5e9, stop=last / 5e9)
    store = open_store(tmp_path)
    assert np.array_equal(summary.signal, open_store(long.store).read(first, last))
    assert (store.attributes["first_sample"], store.records()["start"][0]) == (first, 0)
    assert store.records()["stop"][-1] == last - first and store.verify() == []


def test_a_paced_replay_never_runs_ahead_of_the_stream(short, tmp_path):
    reconstruct(short.rows[:900], tmp_path / "a", **short.options, latency=0.25)
    times, began = [], time.monotonic()
    replay(tmp_path / "a", tmp_path / "b", paced=True, progress=lambda done, _: times.append((done, time.monotonic())))
    assert len(times) > 3 and all(when - began >= done / 48000 for done, when in times)
    assert same_result(tmp_path / "a", tmp_path / "b")
    assert np.array_equal(open_store(tmp_path / "b").arrays["measurements"][:], short.rows[:900])


def test_what_cannot_be_replayed(rmpi, short, tmp_path):
    assert rmpi("reconstruct", short.path, *short.flags, "-o", tmp_path / "bare", "--no-measurements").status == 0
    assert same_result(tmp_path / "bare", short.store) and not (tmp_path / "bare/measurements").exists()
    (tmp_path / "link").symlink_to(short.store)
    for words, named in (
        ((tmp_path / "bare", "-o", tmp_path / "out"), "no measurements"),
        ((short.path, "-o", tmp_path / "out"), "not a store"),
        ((short.store, "-o", tmp_path / "link", "--overwrite"), "being replayed"),
        ((short.store, "-o", tmp_path / "out", "--start", 3), "0 to 2 s"),
        ((short.store, "-o", tmp_path / "out", "--start", 1, "--stop", 1), "empty"),
        ((short.store, "-o", tmp_path / "out", "--device", "northrop-grumman"), "4 measurements per row"),
    ):
        assert is_one_line_error(rmpi("replay", *words), 2, named)
    assert not (tmp_path / "out").exists() and open_store(short.store).verify() == []

import os
import signal
import subprocess
import threading

import numpy as np
import pytest
import xarray
from pipeline_support import RMPI, contents, final_length, same_result, started, wait_until

from rmpi_pipeline import InputError, RmpiWarning, open_store, reconstruct, reconstruct_blocks, replay
from rmpi_pipeline.formats.datatype import parse_datatype
from rmpi_pipeline.formats.live.pipes import pipe_blocks
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter
from rmpi_pipeline.hardware.devices import describe, load_device


@pytest.fixture(scope="module")
def prompt(short):
    """The same capture under a latency of a quarter of a second, from the file."""
    return reconstruct(short.rows, **short.options, latency=0.25).signal


def piped(short, store, *flags):
    words = ["reconstruct", "-", *short.flags, "--datatype", "ri16_le", "--latency", 0.25, "-o", store, *flags]
    return started([*RMPI, *words], stdin=subprocess.PIPE, bufsize=0)


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGTERM])
def test_a_pipe_is_solved_as_it_arrives_and_closes_cleanly(short, prompt, tmp_path, blow):
    with piped(short, tmp_path / "a") as process:
        process.stdin.write(short.codes[:1500].tobytes())
        wait_until(lambda: final_length(tmp_path / "a") >= 48000 * 0.75 and final_length(tmp_path / "a", "row") == 1500)
        dataset = xarray.open_zarr(tmp_path / "a")
        assert not dataset.complete and np.array_equal(dataset.signal, prompt[: dataset.committed])
        process.stdin.write(short.codes[1500:].tobytes() + b"\1")
        process.send_signal(blow)
        assert (process.wait(), process.stderr.read()) == (0, b"")
    assert np.array_equal(open_store(tmp_path / "a").read(), prompt)
    replay(tmp_path / "a", tmp_path / "b")
    assert same_result(tmp_path / "a", tmp_path / "b")


def test_a_killed_live_run_is_finished_from_its_own_measurements(short, prompt, tmp_path):
    with piped(short, tmp_path) as process:
        process.stdin.write(short.codes.tobytes())
        wait_until(lambda: final_length(tmp_path, "row") == 3000)
        process.kill()
    with piped(short, tmp_path, "--resume") as process:
        assert b"does not repeat the capture" in process.communicate(short.codes[::-1].tobytes())[1]
    with piped(short, tmp_path, "--resume") as process:
        process.communicate(b"")
    assert process.returncode == 0 and np.array_equal(open_store(tmp_path).read(), prompt)


def test_an_empty_pipe_costs_no_old_result(short):
    before = contents(short.store)
    with piped(short, short.store, "--overwrite") as process:
        assert b"ended before its first row" in process.communicate(b"")[1]
    assert process.returncode == 2 and contents(short.store) == before


def read_pipe(data, header_bytes=0):
    source, sink = os.pipe()
    os.write(sink, data)
    os.close(sink)
    try:
        return np.concatenate(list(pipe_blocks(source, parse_datatype("ri8"), 2, header_bytes, lambda: False)))
    finally:
        os.close(source)


def test_headers_and_torn_rows_on_a_pipe():
    assert read_pipe(b"RIFF\x40\xc0", 4).tolist() == read_pipe(b"\x40\xc0").tolist() == [[0.5, -0.5]]
    with pytest.raises(InputError, match="WAV header"):
        read_pipe(b"RIFF\x40\xc0\x40\xc0")
    with pytest.warns(RmpiWarning, match="1 bytes into a row"):
        assert len(read_pipe(b"\x40\xc0\x40")) == 1


def test_a_stalled_solver_loses_nothing_and_catches_up(long, tmp_path):
    def stall(done, total):
        wait_until(lambda: final_length(tmp_path, "row") == len(long.rows))

    source = iter(np.array_split(long.rows, 50))
    reconstruct(source, tmp_path, **long.options, workers=2, progress=stall, keep_measurements=False)
    assert same_result(tmp_path, long.store) and not (tmp_path / "measurements").exists()


def test_the_iterator_keeps_enough_of_a_live_source_between_segments(long):
    blocks = reconstruct_blocks(iter(np.array_split(long.rows[:25000], 40)), **long.options)
    expected = reconstruct(long.rows[:25000], **long.options).signal
    assert np.array_equal(np.concatenate([block.signal for block in blocks]), expected)


def test_an_unfinished_store_has_a_record_for_every_committed_window(short, tmp_path, monkeypatch):
    def interrupt(done, total):
        if done > 80000:
            raise KeyboardInterrupt

    monkeypatch.setattr("rmpi_pipeline.stream.store_output._MAX_RECENT_WINDOWS", 7)
    rows, options = short.rows.copy(), {**short.options, "latency": 0.25}
    rows[[*range(500, 1300), *range(2100, 2800)]] = np.nan  # so that some records hold NaN
    reconstruct(rows, tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        reconstruct(iter([rows]), tmp_path / "cut", **options, progress=interrupt)
    cut, whole = open_store(tmp_path / "cut"), open_store(tmp_path / "whole").records()
    assert cut.records()["stop"][-1] == cut.committed and 0 < cut.final["window"] < len(cut.records()["stop"])
    for name, column in cut.records().items():
        np.testing.assert_array_equal(column, whole[name][: len(column)], strict=True)
    reconstruct(iter([rows]), tmp_path / "cut", **options, resume=True)
    assert same_result(tmp_path / "cut", tmp_path / "whole")


def test_a_failing_source_leaves_a_store_that_resumes(short, prompt, tmp_path):
    def failing():
        yield short.rows[:1700]
        raise ConnectionError("unplugged")

    with pytest.raises(ConnectionError):
        reconstruct(failing(), tmp_path, **short.options, latency=0.25)
    assert final_length(tmp_path, "row") == 1700 and not open_store(tmp_path).complete
    summary = reconstruct(iter(np.split(short.rows, 3)), tmp_path, **short.options, latency=0.25, resume=True)
    assert summary.resumed_from > 0 and np.array_equal(summary.signal, prompt)


def test_follow_ends_when_the_recorder_closes_the_file(short, tmp_path):
    def write():
        with file:
            file.append(short.rows[:1000])
            wait_until(lambda: final_length(tmp_path / "a"))
            file.mark_gap(50)
            file.append(short.rows[1050:])

    file = SigmfWriter(tmp_path / "a.sigmf-meta", width=8, device=describe(load_device("audio-4x")), live=True)
    (writer := threading.Thread(target=write)).start()
    reconstruct(file.path, tmp_path / "a", window=512, latency=0.25, follow=True, idle=np.inf)
    writer.join()
    reconstruct(file.path, tmp_path / "b", window=512, latency=0.25)
    assert same_result(tmp_path / "a", tmp_path / "b") and open_store(tmp_path / "a").gaps().tolist() == [
        [32000, 33600]
    ]


def test_follow_of_raw_samples_ends_when_idle_or_by_duration(short, tmp_path):
    short.codes.tofile(tmp_path / "a.raw")
    options = {**short.options, "datatype": "ri16_le", "follow": True}
    with pytest.warns(RmpiWarning, match="has not grown for 0.1 s"):
        assert np.array_equal(reconstruct(tmp_path / "a.raw", **options, idle=0.1).signal, short.signal)
    assert reconstruct(tmp_path / "a.raw", **options, duration=0.5).samples == 24000

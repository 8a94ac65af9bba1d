"""The command: batches, refusals, interruptions and workers."""

import errno
import itertools
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import zarr
from pipeline_support import RMPI, contents, final_length, is_one_line_error, started, wait_until
from seismic_support import patch, plane_waves, read_segy, shots, write_segy

from rmpi_pipeline import InputError, RunError, interpolate, open_store
from rmpi_pipeline.seismic import job


def result_of(path):
    return contents(path) if path.is_dir() else path.read_bytes()


@pytest.fixture
def source(tmp_path):
    shots(tmp_path / "shots.sgy", 4, 24, 16)
    return tmp_path / "shots.sgy"


@pytest.fixture
def eager_commits(monkeypatch):
    monkeypatch.setattr(job, "COMMIT_SAMPLES", 1)


def test_a_batch_goes_on_past_a_bad_file_and_resumes(rmpi, source, tmp_path):
    broken, whole, out = (
        tmp_path / "broken.sgy",
        write_segy(tmp_path / "whole.sgy", plane_waves((1,))),
        tmp_path / "out",
    )
    broken.write_bytes(source.read_bytes()[:-5])
    words = ("interpolate", broken, source, whole, "-o", out, "--method", "learned", "--workers", 2)
    done = rmpi(*words)
    assert is_one_line_error(done, 2, "broken.sgy", "truncated")
    assert "copied through" in done.out and "ffid 103" in done.out and " dB" in done.out
    assert sorted(path.name for path in out.iterdir()) == ["shots.sgy", "whole.sgy"]
    broken.write_bytes(source.read_bytes())
    done = rmpi(*words, "--resume")
    assert done.status == 0 and done.out.count("already finished") == 2
    assert (out / "broken.sgy").read_bytes() == (out / "shots.sgy").read_bytes()


def test_a_pattern_names_outputs_and_progress_reaches_its_total(source, tmp_path):
    seen = []
    results = interpolate(
        [source, plane_waves((3,))], tmp_path / "{name}.zarr", method="linear", progress=lambda *n: seen.append(n)
    )
    assert [open_store(result.output).signal.shape for result in results] == [(4, 24, 16), (3, 64)]
    assert seen == sorted(seen) and seen[-1] == (200, 200)


REFUSALS = {
    "no such file": ("absent.sgy", "-o", "old.npy"),
    "no live trace": ("zeros.npy", "-o", "old.npy"),
    "truncated": ("cut.npy", "-o", "old.npy"),
    "complex64": ("complex.npy", "-o", "old.npy"),
    "object": ("pickled.npy", "-o", "old.npy"),
    "limits": ("long.npy", "-o", "old.npy"),
    "neither SEG-Y nor SU": ("notes.txt", "-o", "old.npy"),
    "output is the input": ("shots.sgy", "-o", "shots.sgy"),
    "link.sgy: the output is the input": ("shots.sgy", "-o", "link.sgy"),
    "old.npy: the output is the input": ("shots.sgy", "old.npy", "-o", "{name}.npy"),
    "one output for several": ("shots.sgy", "zeros.npy", "-o", "new.npy"),
    "both be written": ("shots.sgy", "shots.su", "-o", "{name}.npy"),
    "cannot write that format": ("shots.sgy", "-o", "out.txt"),
    "has no trace 96": ("shots.sgy", "-o", "old.npy", "--missing", "96"),
    "not a list": ("shots.sgy", "-o", "old.npy", "--missing", "3;4"),
    "no header keys": ("old.npy", "-o", "new.npy", "--gather", "cdp"),
    "no solver": ("shots.sgy", "-o", "old.npy", "--solver", "nesta"),
    "needs 3-D": ("shots.sgy", "-o", "old.npy", "--method", "slices"),
    "out of range": ("shots.sgy", "-o", "old.npy", "--upsample", "1000"),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_bad_input_is_named_and_costs_nothing(rmpi, source, tmp_path, monkeypatch, cause):
    monkeypatch.chdir(tmp_path)
    arrays = {
        "old": np.ones((2, 2)),
        "zeros": np.zeros((4, 4)),
        "complex": np.ones((2, 2), "c8"),
        "long": np.ones(2**17 + 1, "i1"),
    }
    for name, array in (arrays | {"pickled": np.array([{}])}).items():
        np.save(name, array)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "old.npy").read_bytes()[:-1])
    (tmp_path / "notes.txt").write_text("hello")
    os.link(source, "link.sgy")
    before = contents(tmp_path)
    assert is_one_line_error(rmpi("interpolate", *REFUSALS[cause], "--overwrite"), 2, cause)
    assert contents(tmp_path) == before


def test_a_pickled_zarr_is_refused(tmp_path):
    import numcodecs

    zarr.create_array(tmp_path / "a.zarr", shape=(2, 2), dtype="f4", zarr_format=2, compressors=numcodecs.Pickle())
    with pytest.raises(InputError, match="pickled"):
        interpolate(tmp_path / "a.zarr")


@pytest.mark.parametrize("suffix", [".sgy", ".npy", ".zarr"])
def test_a_failure_at_any_flush_is_clean_and_resumes_identically(tmp_path, monkeypatch, eager_commits, suffix):
    options, source = {"method": "linear", "workers": 1}, tmp_path / "shots.sgy"
    shots(source, 2, 8, 8)
    interpolate(source, tmp_path / f"whole{suffix}", **options)
    for step in itertools.count():
        output, calls = tmp_path / f"{step}{suffix}", itertools.count()

        def fail_once(descriptor, step=step, calls=calls):
            if next(calls) == step:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fail_once)
        try:
            interpolate(source, output, **options)
        except (RunError, InputError) as error:
            assert "No space left" in str(error)
            assert output.is_dir() or not output.exists() or result_of(output) == result_of(tmp_path / f"whole{suffix}")
        failed = next(calls) > step
        monkeypatch.setattr(os, "fsync", lambda descriptor: None)
        interpolate(source, output, resume=True, **options)
        assert result_of(output) == result_of(tmp_path / f"whole{suffix}")
        if not failed:
            break
    assert step > 8


def interrupt(source, output, **options):
    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interpolate(source, output, method="linear", progress=stop, **options)


@pytest.mark.parametrize("suffix", [".sgy", ".zarr"])
def test_resume_redoes_little_and_refuses_changes(source, tmp_path, eager_commits, suffix):
    output, original, seen = tmp_path / f"out{suffix}", source.read_bytes(), []
    interrupt(source, output)
    with pytest.raises(InputError, match="--resume"):
        interpolate(source, output, method="linear")
    for _ in ("interrupted", "finished"):
        with pytest.raises(InputError, match="settings"):
            interpolate(source, output, method="learned", resume=True)
        with pytest.raises(InputError, match="missing traces"):
            interpolate(source, output, method="linear", missing=[5], resume=True)
        patch(source, 3850, b"\1")
        with pytest.raises(InputError, match="input"):
            interpolate(source, output, method="linear", resume=True)
        source.write_bytes(original)
        interpolate(source, output, method="linear", resume=True, progress=lambda done, total: seen.append(done))
    assert seen[0] in (1, 2) and sorted(path.name for path in tmp_path.iterdir()) == [output.name, source.name]


def test_the_old_file_stays_until_the_new_one_is_whole(source, tmp_path, eager_commits):
    output = tmp_path / "out.sgy"
    interpolate(source, output, method="linear")
    old = output.stat()
    interrupt(source, output, overwrite=True)
    assert (output.stat().st_ino, output.stat().st_mtime_ns) == (old.st_ino, old.st_mtime_ns)
    interpolate(source, output, method="linear", resume=True)
    assert output.stat().st_ino != old.st_ino and set(read_segy(output, 29)[1]) == {1}


def test_overwrite_spares_a_file_that_we_did_not_write(source, tmp_path, rmpi):
    output = tmp_path / "field.sgy"
    output.write_bytes(b"precious")
    assert is_one_line_error(rmpi("interpolate", source, "-o", output, "--overwrite"), 2, "not written by")
    assert output.read_bytes() == b"precious"


@pytest.mark.parametrize("suffix", [".sgy", ".zarr"])
def test_a_second_writer_is_refused(source, tmp_path, suffix):
    def intrude(done, total):
        with pytest.raises(InputError, match="another run"):
            interpolate(source, tmp_path / f"out{suffix}", method="linear", overwrite=True)

    assert interpolate(source, tmp_path / f"out{suffix}", method="linear", progress=intrude).outcome == "filled"


METHODS = {".sgy": "learned", ".zarr": "linear"}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Eight shots, and what one worker makes of them."""
    folder = tmp_path_factory.mktemp("survey")
    shots(folder / "shots.sgy", 8, 12, 32)
    for suffix, method in METHODS.items():
        interpolate(folder / "shots.sgy", folder / f"whole{suffix}", method=method, workers=1)
    return folder


@pytest.mark.parametrize("suffix", [".sgy", ".zarr"])
def test_a_killed_run_resumes_identically_on_other_workers(survey, tmp_path, suffix):
    output, state = tmp_path / f"out{suffix}", tmp_path / ".out.sgy.unfinished" / "state.json"
    # The child stalls at its fifth tile, so that the kill cannot come too late.
    stall = (
        "import itertools, time; from rmpi_pipeline.seismic import job; job.COMMIT_SAMPLES = 1;"
        "real, count = job.finish_tile, itertools.count();"
        "job.finish_tile = lambda task: real(task) if next(count) < 4 else time.sleep(600);"
    )
    words = ["interpolate", survey / "shots.sgy", "-o", output, "--method", METHODS[suffix], "--workers", 1]
    with started([*RMPI[:2], stall + RMPI[2], *words]) as process:
        wait_until(lambda: final_length(output, "gather") >= 3 or (state.exists() and '"done": 4' in state.read_text()))
        process.kill()
    if suffix == ".zarr":
        store = open_store(output)
        assert not store.complete and np.array_equal(
            store.read(), open_store(survey / "whole.zarr").read(0, store.signal.final)
        )
        assert np.isnan(zarr.open(output, mode="r")["signal"][-1]).all()
    assert output.exists() == (suffix == ".zarr")
    interpolate(survey / "shots.sgy", output, method=METHODS[suffix], workers=3, resume=True)
    assert result_of(output) == result_of(survey / f"whole{suffix}")


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(survey, tmp_path):
    distributed = pytest.importorskip("distributed")
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=str(tmp_path), **addresses
    ) as cluster:

        def kill_one(done, total):
            if done == 2:
                os.kill(cluster.workers[0].pid, signal.SIGKILL)

        options = {"method": "learned", "scheduler": cluster.scheduler_address}
        interpolate(survey / "shots.sgy", tmp_path / "out.sgy", progress=kill_one, **options)
        data, regular = plane_waves((9,)), {"onto": "channel=0.5", "method": "linear"}
        nodes = interpolate(survey / "shots.sgy", **options | regular).signal
        sent = interpolate(data, upsample=2, **options).signal
    assert result_of(tmp_path / "out.sgy") == result_of(survey / "whole.sgy")
    assert np.array_equal(nodes, interpolate(survey / "shots.sgy", **regular).signal)
    assert np.array_equal(sent, interpolate(data, upsample=2, method="learned").signal)


@pytest.mark.parametrize("pattern", ["random", "jittered", "regular", "gap"])
def test_simulate_kills_traces_and_nothing_else(rmpi, tmp_path, pattern):
    from rmpi_pipeline import load_device

    data = plane_waves((40,))
    write_segy(tmp_path / "a.sgy", data, {21: range(40)})
    kept = load_device(f"traces-{pattern}").trace_mask(40)
    assert rmpi("simulate", tmp_path / "a.sgy", "--device", f"traces-{pattern}", "-o", tmp_path / "b.sgy").status == 0
    found, codes, cdps = read_segy(tmp_path / "b.sgy", 29, 21)
    assert np.array_equal(found, data * kept[:, None]) and np.array_equal(codes, 2 - kept) and not kept.all()
    assert cdps.tolist() == list(range(40))


def test_a_store_at_a_url_is_written_and_read(source, tmp_path):
    url = f"memory://{tmp_path.name}/out.zarr"
    interpolate(source, url, method="linear")
    assert np.array_equal(interpolate(url).signal, interpolate(source, method="linear").signal)


def test_a_store_of_format_version_1_still_opens():
    store = open_store(Path(__file__).with_name("frozen") / "version-1")
    assert store.kind == "seismic" and store.sample_rate == 250 and store.verify() == []
    assert store.read().tolist() == [[1, 2], [2, 4], [3, 6]] and store.arrays["filled"][:].tolist() == [
        False,
        True,
        False,
    ]

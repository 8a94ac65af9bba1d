"""A kill, a failed write or a power cut at every step. Seismic jobs and streams share this writer."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import zarr
from pipeline_support import contents, final_length, started, wait_until

from rmpi_pipeline.errors import InputError, RunError
from rmpi_pipeline.store import files
from rmpi_pipeline.store.layout import ArraySpec
from rmpi_pipeline.store.reader import is_store, open_store
from rmpi_pipeline.store.writer import StoreWriter

TRUTH = np.arange(1, 37, dtype=np.float32).reshape(12, 3)
STEPS = [(files, "_write"), (os, "fsync"), (os, "replace"), (os, "mkdir"), (os, "unlink"), (os, "rmdir")]


def opened(path, sign=1, length=12, **flags):
    arrays = {
        "signal": ArraySpec((length, 3), (5, 3), np.float32, ("trace", "time")),
        "first": ArraySpec((None,), (2,), np.float32, ("slab",)),
    }
    return StoreWriter(path, arrays, {"sign": sign}, {"input": sign, "settings": {"length": length}}, **flags)


def job(path, sign=1, length=12, **flags):
    """Slabs of 4 traces in chunks of 5, so that commits rewrite chunks that hold committed traces."""
    with opened(path, sign, length, **flags) as writer:
        for start in range(writer.final.get("trace", 0), 12, 4):
            writer.write("signal", start, sign * TRUTH[start : start + 4])
            writer.write("first", start // 4, sign * TRUTH[start, :1])
            writer.commit({"trace": start + 4, "slab": start // 4 + 1})
            writer.wait()
        writer.finish()


def before_every_step(patch, action):
    def wrap(original):
        def step(*arguments, **options):
            action(original, *arguments)
            return original(*arguments, **options)

        return step

    for owner, name in STEPS:
        patch.setattr(owner, name, wrap(getattr(owner, name)))


def assert_honest(path):
    """Whichever run the store says it holds, its committed part is right and the rest is right or NaN."""
    if not is_store(path):
        assert not list(path.glob("signal/c*"))
        return
    group = zarr.open_group(path, mode="r")
    committed, expected = group.attrs["committed"], group.attrs["sign"] * TRUTH.ravel()
    if committed or "signal" in dict(group.members()):
        found = group["signal"][:].ravel()
        assert np.array_equal(found[:committed], expected[:committed])
        assert (np.isnan(found) | (found == expected[: len(found)])).all()
        assert np.array_equal(group["first"][:], expected[:committed:12])
        assert open_store(path).verify() == []
    assert not group.attrs["complete"] or committed == TRUTH.size


@pytest.fixture
def no_flush(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def restore(path, moment):
    shutil.rmtree(path)
    for name, content in moment.items():
        (path / name).parent.mkdir(exist_ok=True, parents=True)
        (path / name).write_bytes(content)


def moments_of(path, **options):
    """What a kill would leave before each system call of a job. A run of like states gives its last."""
    moments = []
    with pytest.MonkeyPatch.context() as patch:
        before_every_step(patch, lambda *step: moments.append(contents(path)))
        job(path, **options)
    published = itertools.groupby(moments, lambda moment: {k: v for k, v in moment.items() if "partial" not in k})
    return [list(group)[-1] for _, group in published]


def full_from(failing):
    steps = itertools.count()

    def fail(original, *arguments):
        if next(steps) >= failing and original.__name__ != "unlink":
            raise OSError(errno.ENOSPC, "No space left on device")

    return fail


def test_a_kill_before_every_step(tmp_path, no_flush):
    job(tmp_path / "whole", length=None)
    path = tmp_path / "store"
    moments = moments_of(path, length=None)
    assert len(moments) > 15 and any("partial" in name for moment in moments for name in moment)
    for moment in moments:
        restore(path, moment)
        assert_honest(path)
        job(path, length=None, resume=True)
        assert contents(path) == contents(tmp_path / "whole")


@pytest.mark.parametrize("length", [12, None])
def test_a_killed_overwrite_leaves_the_old_store_or_the_new(tmp_path, no_flush, length):
    job(tmp_path / "whole", length=length)
    path, seen = tmp_path / "store", []
    job(path, sign=-1)
    for moment in moments_of(path, length=length, overwrite=True):
        restore(path, moment)
        assert_honest(path)
        store = open_store(path)
        seen.append(store.attributes["sign"] * store.committed)
        assert np.array_equal(store.read().ravel(), store.attributes["sign"] * TRUTH.ravel()[: store.committed])
        has_begun = seen[-1] > 0 or ".replacement/zarr.json" in moment
        job(path, length=length, overwrite=not has_begun, resume=has_begun)
        assert contents(path) == contents(tmp_path / "whole")
    assert [count for count, _ in itertools.groupby(seen)] == ([-36, 36] if length else [-36, 12, 24, 36])


def test_a_failed_overwrite_leaves_the_old_store_or_the_new(tmp_path, no_flush):
    job(tmp_path, sign=-1)
    old, failures = contents(tmp_path), 0
    for failing in itertools.count(0, 3):
        restore(tmp_path, old)
        with pytest.MonkeyPatch.context() as patch:
            before_every_step(patch, full_from(failing))
            try:
                job(tmp_path, overwrite=True)
                break
            except RunError:
                failures += 1
        assert np.array_equal(abs(open_store(tmp_path).read()), TRUTH) and open_store(tmp_path).verify() == []
    assert failures > 20


@pytest.mark.parametrize(("error", "is_kept"), [(InputError, False), (KeyboardInterrupt, True)])
def test_a_replacement_is_kept_for_resuming_unless_its_input_was_bad(tmp_path, error, is_kept):
    job(tmp_path, sign=-1)
    before = contents(tmp_path)
    with pytest.raises(error), opened(tmp_path, overwrite=True) as writer:
        writer.write("signal", 0, TRUTH[:4])
        writer.commit({"trace": 4})
        raise error
    assert before.items() <= contents(tmp_path).items() and (before != contents(tmp_path)) == is_kept
    job(tmp_path, sign=-1, resume=True)
    assert before.items() <= contents(tmp_path).items()
    if is_kept:
        with opened(tmp_path, resume=True) as writer:
            assert writer.final == {"trace": 4}


def test_a_view_of_a_growing_replacement_outlasts_its_installation(tmp_path):
    job(tmp_path, sign=-1)
    with opened(tmp_path, length=None, overwrite=True) as writer:
        writer.write("first", 0, TRUTH[0, :1])
        writer.commit({"slab": 1})
        view = writer.array("first")
        assert open_store(tmp_path).attributes["sign"] == -1
        writer.write("signal", 0, TRUTH[:4])
        writer.commit({"trace": 4})
        writer.wait()
        assert view[0] == open_store(tmp_path).attributes["sign"] == 1


def test_a_full_disk_at_every_step(tmp_path, no_flush):
    job(tmp_path / "whole")
    refusals, previous = 0, None
    for failing in itertools.count():
        path = tmp_path / f"store-{failing}"
        with pytest.MonkeyPatch.context() as patch:
            before_every_step(patch, full_from(failing))
            try:
                job(path)
                break
            except RunError as error:
                assert "No space left" in str(error) and path.name in str(error)
                refusals += 1
        assert not list(path.rglob("*.partial"))
        if contents(path) == previous:  # several steps in a row fail alike
            continue
        previous = contents(path)
        assert_honest(path)
        job(path, resume=True)
        assert contents(path) == contents(tmp_path / "whole")
    assert refusals > 40


@pytest.mark.parametrize("overwrite", [False, True])
def test_nothing_is_published_before_it_would_survive_a_power_cut(tmp_path, monkeypatch, overwrite):
    """A file's bytes last once it is flushed, and its name once its folder is."""
    path, flushed, unsynced_folders, publications = tmp_path / "store", set(), set(), []

    def watch(original, *arguments):
        if original.__name__ == "_write":
            flushed.discard(os.fstat(arguments[0].fileno()).st_ino)
        elif original.__name__ == "mkdir" and not Path(arguments[0]).exists():
            unsynced_folders.add(Path(arguments[0]).parent.stat().st_ino)
        elif original.__name__ == "<lambda>":
            flushed.add(os.fstat(arguments[0]).st_ino)
            unsynced_folders.discard(os.fstat(arguments[0]).st_ino)
        elif original.__name__ == "replace":
            source, target = map(Path, arguments)
            assert source.is_dir() or source.stat().st_ino in flushed
            if target == path / "zarr.json":
                publications.append(set(unsynced_folders))
            if not target.name.startswith("."):  # what is set aside need not last
                unsynced_folders.add(target.parent.stat().st_ino)

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    if overwrite:
        job(path, sign=-1)
    before_every_step(monkeypatch, watch)
    job(path, overwrite=overwrite)
    assert publications == [set()] * (2 if overwrite else 5) and not unsynced_folders


def test_an_existing_store_needs_a_flag(tmp_path):
    job(tmp_path)
    before = contents(tmp_path)
    for flags, complaint in (({}, "--overwrite"), ({"overwrite": True, "resume": True}, "contradict")):
        with pytest.raises(InputError, match=complaint):
            job(tmp_path, **flags)
    job(tmp_path, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("change", "named"), [({"sign": -1}, "input"), ({"length": None}, "length was 12")])
def test_resume_names_what_changed(tmp_path, change, named):
    job(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=named):
        job(tmp_path, resume=True, **change)
    assert contents(tmp_path) == before


def test_resume_does_not_build_on_a_damaged_chunk(tmp_path):
    job(tmp_path)
    (tmp_path / "signal/c.0.0").unlink()
    with pytest.raises(InputError, match=r"c\.0\.0.*missing.*--overwrite"):
        job(tmp_path, resume=True)


@pytest.mark.parametrize("flag", ["overwrite", "resume"])
def test_only_what_we_wrote_is_replaced(tmp_path, flag):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/thesis.tex").write_text("kept")
    (tmp_path / "file").write_text("kept")
    zarr.open_group(tmp_path / "foreign", mode="w").create_array("signal", data=TRUTH)
    before = contents(tmp_path)
    for name in ("folder", "file", "foreign"):
        with pytest.raises(InputError, match="not a store that rmpi wrote"):
            job(tmp_path / name, **{flag: True})
    assert contents(tmp_path) == before


def test_overwrite_spares_a_users_file_inside_the_store(tmp_path):
    job(tmp_path, sign=-1)
    (tmp_path / "notes.txt").write_text("kept")
    job(tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "kept" and np.array_equal(open_store(tmp_path).read(), TRUTH)


@pytest.mark.parametrize("name", ["signal/capture.npy", "first/inner.zarr/zarr.json", "measurements/a.csv", "extra"])
def test_overwrite_refuses_to_delete_a_users_file_with_an_array(tmp_path, name):
    job(tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("kept")
    before = contents(tmp_path)
    arrays = dict.fromkeys(["signal", "measurements", "extra"], ArraySpec((1,), (1,), float, ("time",)))
    with pytest.raises(InputError, match=f"would delete {name[:5]}"):
        StoreWriter(tmp_path, arrays, {}, {}, overwrite=True).__enter__()
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["run[1]", "run?", "r*"])
def test_a_url_is_never_a_pattern(tmp_path, name):
    folder = f"memory://{tmp_path.name}"
    job(f"{folder}/run1", sign=2)
    job(f"{folder}/{name}", sign=-1)
    job(f"{folder}/{name}", overwrite=True)
    assert np.array_equal(open_store(f"{folder}/run1").read(), 2 * TRUTH)
    assert np.array_equal(open_store(f"{folder}/{name}").read(), TRUTH)
    assert sorted(files.files_at(f"{folder}/{name}").entries()) == ["first", "signal", "zarr.json"]


def test_a_late_worker_cannot_write_into_another_runs_store(tmp_path):
    with opened(tmp_path, sign=-1) as writer:
        target = writer.target("signal")
    job(tmp_path, overwrite=True)
    with pytest.raises(RunError, match="this run's store"):
        target.write(0, -TRUTH[:5])
    assert np.array_equal(open_store(tmp_path).read(), TRUTH)


HOLDER = """
import runpy, sys
test = runpy.run_path(sys.argv[1])
with test["opened"](sys.argv[2]) as writer:
    writer.write("signal", 0, test["TRUTH"][:4])
    writer.write("first", 0, test["TRUTH"][0, :1])
    writer.commit({"trace": 4, "slab": 1})
    sys.stdin.read()
"""


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[1])}
    with started([sys.executable, "-c", HOLDER, __file__, tmp_path], stdin=subprocess.PIPE, env=environment) as holder:
        wait_until(lambda: final_length(tmp_path, "trace"))
        for flag in ("resume", "overwrite"):
            with pytest.raises(InputError, match="another run is writing"):
                job(tmp_path, **{flag: True})
        follower = open_store(tmp_path).follow()
        assert np.array_equal(next(follower), TRUTH[:4])
        holder.send_signal(signal.SIGKILL)
    with pytest.raises(RunError, match="writer stopped after 12 samples"):
        next(follower)
    job(tmp_path, resume=True)
    assert np.array_equal(open_store(tmp_path).read(), TRUTH)


def test_a_reader_follows_a_growing_store(tmp_path):
    seen = []
    with opened(tmp_path, length=None) as writer:
        writer.wait()
        reader = threading.Thread(target=lambda: seen.extend(open_store(tmp_path).follow()))
        reader.start()
        for start in range(0, 12, 4):
            writer.write("signal", start, TRUTH[start : start + 4])
            writer.commit({"trace": start + 4})
            wait_until(lambda start=start: sum(map(len, seen)) == start + 4)
        writer.finish()
    reader.join()
    assert np.array_equal(np.concatenate(seen), TRUTH)

"""Every way into and out of a reconstruction has the same checks, and notices data that is not what it was."""

import shutil
import tracemalloc
from dataclasses import fields, replace

import numpy as np
import pytest
from pipeline_support import contents
from threadpoolctl import threadpool_info, threadpool_limits

from rmpi_pipeline import InputError, RmpiWarning, open_store, reconstruct, reconstruct_blocks, replay
from rmpi_pipeline.recovery.records import WindowRecord
from rmpi_pipeline.recovery.verdict import Verdict


@pytest.fixture(params=["store", "memory", "blocks"])
def finish(request, tmp_path):
    if request.param == "blocks":
        return lambda source, **options: list(reconstruct_blocks(source, **options))
    return lambda source, **options: reconstruct(source, tmp_path if request.param == "store" else None, **options)


@pytest.mark.parametrize("arrive", [np.asarray, lambda rows: iter(np.split(rows, 4))], ids=["array", "iterator"])
def test_every_path_refuses_and_warns_alike(finish, arrive):
    for value, words in ((np.nan, "NaN"), (1e36, "clipped"), (1e-60, "exceeds")):
        with pytest.raises(InputError, match=words):
            finish(arrive(np.full((200, 8), value)), device="audio-4x")
    with pytest.warns(RmpiWarning, match="do not trust"):
        finish(arrive(np.random.default_rng(0).standard_normal((200, 8))), device="audio-4x", atom=256)


def test_a_live_source_with_nothing_usable_costs_no_old_result(short):
    before = contents(short.store)
    with pytest.raises(InputError, match="NaN"):
        reconstruct(iter([np.full((50, 8), np.nan)] * 3), short.store, **short.options, overwrite=True)
    assert contents(short.store) == before


def test_a_capture_that_is_rewritten_during_its_run_is_refused(short, tmp_path):
    def rewrite(done, total):
        np.save(tmp_path / "a.npy", -short.rows)

    shutil.copy(short.path, tmp_path / "a.npy")
    with pytest.raises(InputError, match="changed during the run"):
        reconstruct(tmp_path / "a.npy", tmp_path / "a", **short.options, progress=rewrite)
    assert open_store(tmp_path / "a").committed == 0


@pytest.mark.parametrize("keep", [True, False])
def test_a_complete_live_store_resumes_only_with_its_own_data(short, tmp_path, keep):
    options, rows = {**short.options, "keep_measurements": keep, "resume": True}, short.rows[:300]
    reconstruct(iter([rows]), tmp_path, **options)
    assert reconstruct(iter(np.split(rows, 3)), tmp_path, **options).resumed_from == 9600
    for other in (-rows, rows[:-1], short.rows):
        with pytest.raises(InputError, match="does not repeat"):
            reconstruct(iter([other]), tmp_path, **options)


def test_the_callers_blas_threads_are_its_own_between_blocks(short, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    with threadpool_limits(2, "blas"):
        for _ in reconstruct_blocks(short.rows, **short.options):
            assert max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas") == 2


def test_the_grade_of_a_long_run_takes_bounded_memory():
    record, verdict = WindowRecord(*[0] * len(fields(WindowRecord))), Verdict()
    levels = np.random.default_rng(0).uniform(1, 2, 6001).tolist()
    tracemalloc.start()
    verdict.add(replace(record, stop=9, signal_energy=level, error_energy=1.0, noise_level=level) for level in levels)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 8 * len(levels)
    assert verdict.grade().noise_level == pytest.approx(np.median(levels), rel=0.01)


@pytest.mark.parametrize("limit", [1, 5])
@pytest.mark.parametrize("pace", ["brisk", "careful"])
def test_no_window_records_more_iterations_than_the_limit(short, limit, pace):
    (block,) = reconstruct_blocks(short.rows[:600], device="audio-4x", max_iterations=limit, pace=pace)
    assert block.record.iterations == limit


def test_every_setting_that_another_solver_ignores_is_named(short):
    ignored = {"threshold": 2, "neighbourhood": "wide", "pace": "brisk", "overlap": 2, "tolerance": 0.5, "tuning": 1}
    with pytest.warns(RmpiWarning) as caught:
        reconstruct_blocks(short.rows, **short.options, solver="nesta", **ignored)
    assert {str(each.message).split()[0].lstrip("-") for each in caught} == set(ignored)


def test_a_live_run_of_another_version_is_refused_and_replay_finishes_it(short, tmp_path, monkeypatch):
    def failing():
        yield short.rows[:600]
        raise ConnectionError

    with monkeypatch.context() as older, pytest.raises(ConnectionError):
        older.setattr("rmpi_pipeline.store.writer.__version__", "0.0.1")
        reconstruct(failing(), tmp_path / "a", **short.options)
    with pytest.raises(InputError, match=r"from 0\.0\.1 .* rmpi replay"):
        reconstruct(iter([short.rows]), tmp_path / "a", **short.options, resume=True)
    assert np.array_equal(
        replay(tmp_path / "a", tmp_path / "b").signal, reconstruct(short.rows[:600], **short.options).signal
    )

"""A real Dask cluster of separate processes, and a real S3 server, both on loopback."""

import logging
import os
import signal
import socket
import sys

import numpy as np
import pytest
from pipeline_support import contents, is_one_line_error, same_result, started

from rmpi_pipeline import InputError, RunError, executor, open_store, reconstruct, replay
from rmpi_pipeline.store.layout import ArraySpec
from rmpi_pipeline.store.writer import StoreWriter

# The scheduler's own dashboard address serves its health routes, which cannot be turned off.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    s3fs = pytest.importorskip("s3fs")
    nothing = str(tmp_path_factory.mktemp("aws") / "absent")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": nothing,
            "AWS_SHARED_CREDENTIALS_FILE": nothing,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        server.start()
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem()
        assert system.s3.meta.endpoint_url == os.environ["AWS_ENDPOINT_URL"]
        system.mkdir("results")
        yield system
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


@pytest.fixture(scope="module")
def cluster(bucket, tmp_path_factory):
    """Started after the server, so that its workers inherit the endpoint."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        **LOOPBACK,
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as running:
        yield running


def test_a_store_on_s3_is_written_guarded_resumed_and_replayed(rmpi, bucket, short, tmp_path):
    import xarray

    url, options = "s3://results/a.zarr", {**short.options, "latency": 0.5}

    def intrude(done, total):
        with pytest.raises(InputError, match="another run"):
            reconstruct(short.rows, url, **options, overwrite=True)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reconstruct(short.rows, url, **options, progress=intrude)
    assert np.isnan(open_store(url).signal[:]).all()
    reconstruct(short.rows, url, **options, resume=True)
    assert is_one_line_error(rmpi("reconstruct", short.path, *short.flags, "-o", url), 2, "already exists")
    assert rmpi("reconstruct", short.path, *short.flags, "-o", url, "--overwrite").status == 0
    replay(url, tmp_path)
    assert same_result(url, tmp_path) and np.array_equal(xarray.open_zarr(url).signal, short.signal)
    bucket.rm("results/a.zarr/signal/c.0")
    assert "signal/c.0" in open_store(url).verify()[0]


def test_overwriting_on_s3_spares_a_store_that_the_name_would_match(bucket):
    def write(url, value):
        with StoreWriter(url, {"signal": ArraySpec((1,), (1,), float, ("time",))}, {}, {}, overwrite=True) as writer:
            writer.write("signal", 0, np.array([value]))
            writer.finish()

    for name, value in (("run1", 1.0), ("run[1]", 2.0), ("run[1]", 3.0)):
        write(f"s3://results/{name}", value)
    assert [open_store(f"s3://results/{name}").read()[0] for name in ("run1", "run[1]")] == [1, 3]
    assert len(bucket.find("results/run[1]")) == len(bucket.find("results/run1"))


def test_s3_outputs_that_cannot_be_used(rmpi, bucket, short):
    bucket.pipe("results/theirs/notes.txt", b"kept")
    for url, named in (("s3://results/theirs", "not a store"), ("s3://absent/a.zarr", "cannot write")):
        assert is_one_line_error(rmpi("reconstruct", short.path, *short.flags, "-o", url, "--overwrite"), 2, named)
    assert bucket.cat("results/theirs/notes.txt") == b"kept"


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, long, tmp_path):
    victims = []

    def kill_a_busy_worker(done, total):
        busy = [worker.address for worker in cluster.scheduler.workers.values() if worker.processing]
        if done and busy and not victims:
            victims.extend(nanny.pid for nanny in cluster.workers.values() if nanny.worker_address == busy[0])
            os.kill(victims[0], signal.SIGKILL)

    reconstruct(long.path, tmp_path, **long.options, scheduler=cluster.scheduler_address, progress=kill_a_busy_worker)
    assert victims and contents(tmp_path) == contents(long.store)


def test_workers_write_an_array_in_memory_to_s3(cluster, short):
    reconstruct(short.rows, "s3://results/b.zarr", **short.options, scheduler=cluster.scheduler_address)
    assert same_result("s3://results/b.zarr", short.store)


def test_a_task_that_times_out_ends_the_run(cluster):
    with pytest.raises(RunError, match="timed out"), executor.Executor(None, cluster.scheduler_address) as pool:
        list(pool.map(exec, ["raise TimeoutError(110, 'Connection timed out')"]))


SCHEDULER = """
import asyncio, distributed
async def serve():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(serve())
"""


def test_a_lost_scheduler_is_one_line(caplog, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    with (
        started([sys.executable, "-c", SCHEDULER], text=True) as scheduler,
        pytest.raises(RunError, match="scheduler was lost"),
        executor.Executor(None, scheduler.stdout.readline().strip()) as pool,
    ):
        scheduler.kill()
        list(pool.map(abs, [1]))
    assert not [record for record in caplog.records if record.name == "distributed.client"]


def test_no_scheduler_and_no_workers(rmpi, short, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(executor, "CONNECT_SECONDS", 0.2)
    monkeypatch.setattr(executor, "NO_WORKER_SECONDS", 0.2)
    before = contents(short.store)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        done = rmpi("reconstruct", short.path, *short.flags, "-o", short.store, "--overwrite", "--scheduler", address)
    assert is_one_line_error(done, 2, address)
    for malformed in ("nonesuch://127.0.0.1:1", "127.0.0.1"):
        with pytest.raises(InputError, match="no Dask scheduler"):
            reconstruct(short.path, tmp_path, **short.options, scheduler=malformed)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty, pytest.raises(RunError, match="no worker"):
        reconstruct(short.path, short.store, **short.options, overwrite=True, scheduler=empty.scheduler_address)
    assert contents(short.store) == before

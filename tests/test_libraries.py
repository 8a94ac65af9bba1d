"""One short use of every library that we depend on. `make test-lowest` runs this on their oldest allowed versions."""

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
import threadpoolctl
import zarr

import rmpi_pipeline
from rmpi_pipeline.cli.progress import progress_bar
from rmpi_pipeline.dictionaries import Curvelet, Wavelet
from rmpi_pipeline.executor import Executor
from rmpi_pipeline.operators import dot_test

ROWS = np.random.default_rng(0).uniform(-0.5, 0.5, (200, 2)).astype(np.float32)


def test_a_stream_from_its_simulation_to_its_picture(rmpi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in (
        "simulate pulses --device caltech --samples 30000 -o capture.sigmf-meta",
        "reconstruct capture.sigmf-meta -o out.zarr --atom 512 --min-snr 15",
        "pulses out.zarr -o pulses.csv",
        "plot out.zarr",
    ):
        done = rmpi(*line.split())
        assert done.status == 0, done.err
    assert np.array_equal(zarr.open_group("out.zarr", mode="r")["signal"], rmpi_pipeline.open_store("out.zarr").read())


@pytest.mark.parametrize("suffix", ["h5", "mat", "wav", "csv"])
def test_captures(tmp_path, suffix):
    path = tmp_path / f"capture.{suffix}"
    if suffix == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("y", data=ROWS, compression="gzip")
    elif suffix == "mat":
        scipy.io.savemat(path, {"y": ROWS})
    elif suffix == "wav":
        soundfile.write(path, ROWS, 1000, "FLOAT")
    else:
        np.savetxt(path, ROWS, delimiter=",")
    np.testing.assert_allclose(rmpi_pipeline.open_capture(path).read(0, 200), ROWS, atol=1e-7)


def test_dictionaries_and_a_solver():
    assert max(dot_test(Wavelet(64, "db4")), dot_test(Curvelet((32, 32)))) < 1e-6
    assert rmpi_pipeline.solve(np.eye(2), [3, 0.5], 1, method="fista").x == pytest.approx([2, 0], abs=1e-5)


def test_workers_and_their_progress(monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with Executor(2, processes=True) as executor, progress_bar("tile") as progress:
        for done in executor.map(abs, [-1, -2]):
            progress(done, 2)
    assert done == 2 and any(library["user_api"] == "blas" for library in threadpoolctl.threadpool_info())

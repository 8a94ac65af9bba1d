from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from rmpi_pipeline import make_scene
from rmpi_pipeline.hardware.devices import load_device
from rmpi_pipeline.hardware.simulation.measure import measure
from rmpi_pipeline.stream.api import reconstruct
from rmpi_pipeline.stream.config import resolve_settings
from rmpi_pipeline.stream.plan import Plan


def tones(samples, is_complex=False):
    phases = 2 * np.pi * np.outer([1 / 64, 11 / 128, 37 / 128], np.arange(samples))
    return np.array([0.02, 0.01, 0.005]) @ (np.exp(1j * phases) if is_complex else np.cos(phases))


def pytest_collection_modifyitems(items):
    """Most of these runs are cut short or starved on purpose, and the grade says so."""
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.filterwarnings("ignore::rmpi_pipeline.RmpiWarning"))


@pytest.fixture(scope="session")
def short(tmp_path_factory):
    """Two seconds of tones through `audio-4x`, as 16-bit codes. Their result is `signal`."""
    folder, truth = tmp_path_factory.mktemp("short"), tones(96000)
    codes = np.round(measure(truth, "audio-4x", snr_db=60) * 32768).astype("<i2")
    rows = codes / np.float32(32768)
    np.save(folder / "capture.npy", rows)
    reconstruct(folder / "capture.npy", folder / "out.zarr", device="audio-4x", window=512)
    return SimpleNamespace(
        truth=truth,
        codes=codes,
        rows=rows,
        path=folder / "capture.npy",
        store=folder / "out.zarr",
        signal=reconstruct(rows, device="audio-4x", window=512).signal,
        flags=("--device", "audio-4x", "--window", 512),
        options={"device": "audio-4x", "window": 512},
    )


@pytest.fixture(scope="session")
def long(tmp_path_factory):
    """A little over three segments through `caltech`, and the store that one worker makes of them with no settings.

    Pulses join the tones across the end of the first segment, so the tuner has changes to follow.
    """
    folder, device = tmp_path_factory.mktemp("long"), load_device("caltech")
    plan = Plan(device, resolve_settings(), False)
    radio = np.array([0.02, 0.005]) @ np.cos(2 * np.pi * np.outer([301 / 3200, 929 / 3200], np.arange(3200)))
    rows = np.resize(measure(radio, device), (3 * plan.segment_rows + 77, 8))  # tones and chips both repeat
    rows[plan.segment_rows - 256 :][:512] += measure(0.02 * make_scene("pulses").between(0, 51_200), device)
    rows = (rows + 1e-4 * np.random.default_rng(0).standard_normal(rows.shape)).astype(np.float32)
    np.save(folder / "capture.npy", rows)
    reconstruct(folder / "capture.npy", folder / "out.zarr", device="caltech", workers=1)
    return SimpleNamespace(
        rows=rows,
        path=folder / "capture.npy",
        store=folder / "out.zarr",
        segment=plan.segment_rows * plan.block_size,
        flags=("--device", "caltech"),
        options={"device": "caltech"},
    )


@pytest.fixture(name="tones", scope="session")
def tones_fixture():
    return tones

"""A store of format version 1, which every later release must read and replay. Never regenerate it.

It holds 4,096 samples of a tone, through a device with a table of chips, as 16-bit codes with a gap and a clipped code.
"""

import zlib
from pathlib import Path

import numpy as np
import pytest
import xarray
from pipeline_support import snr_db

from rmpi_pipeline import open_store, replay

FROZEN = Path(__file__).with_name("frozen") / "stream-1.zarr"
TONE = 32768 / 50 * np.cos(2 * np.pi * np.arange(4096) / 64)


def test_it_reads_as_it_was_written():
    store = open_store(FROZEN)
    assert store.verify() == [] and (store.committed, store.complete, store.sample_rate) == (4096, True, 48000)
    assert zlib.crc32(store.read().tobytes()) == 3003736007
    assert np.array_equal(xarray.open_zarr(FROZEN).signal, store.read())
    assert store.gaps().tolist() == [[1920, 1984]] and store.records()["missing"].tolist() == [17]
    assert store.attributes["estimated_snr_db"] == pytest.approx(68.593, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*made by release")
def test_it_replays(tmp_path):
    summary = replay(FROZEN, tmp_path)
    assert (summary.missing, summary.clipped) == (16, 1) and snr_db(TONE[:1800], summary.signal[:1800]) > 30


@pytest.mark.parametrize("verb", ["info", "export"])
def test_the_commands_open_it(rmpi, tmp_path, verb):
    assert rmpi(verb, FROZEN, *(("--verify",) if verb == "info" else ("-o", tmp_path / "a.npy"))).status == 0

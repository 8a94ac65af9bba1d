"""A store of format version 2, which every later release must read and replay. Never regenerate it.

It holds two pictures of an edge, each a mosaic of two tiles, from binary Hadamard readings.
"""

import zlib
from pathlib import Path

import numpy as np
import pytest
import xarray

from rmpi_pipeline import info, open_store, replay

FROZEN = Path(__file__).with_name("frozen") / "frames-2.zarr"
EDGES = np.array([1.0 + (np.arange(16) > 5 + shift) * np.ones((8, 1)) for shift in range(2)])


def test_it_reads_as_it_was_written():
    store, signal = open_store(FROZEN), xarray.open_zarr(FROZEN).signal
    assert store.verify() == [] and (store.committed, store.final["frame"]) == (256, 2)
    assert zlib.crc32(store.read().tobytes()) == 2023269432
    assert signal.dims == ("frame", "y", "x") and np.array_equal(signal, store.read())
    assert [info(FROZEN)[key] for key in ("kind", "format_version")] == ["frames", 2]


@pytest.mark.filterwarnings("ignore:.*made by release")
def test_it_replays_into_the_same_layout(tmp_path):
    assert np.allclose(replay(FROZEN, tmp_path).signal, EDGES, atol=0.05)
    old, new = open_store(FROZEN), open_store(tmp_path)
    assert all(new.arrays[name].spec == old.arrays[name].spec for name in ("signal", "measurements"))

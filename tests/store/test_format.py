"""What we write by hand is what zarr and xarray read, and damage never passes for data."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.layout import ArraySpec
from rmpi_pipeline.store.reader import is_store, open_store
from rmpi_pipeline.store.writer import StoreWriter

pytestmark = pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning", "error::RuntimeWarning")
SIGNAL = np.arange(1, 101, dtype=np.float32)


@pytest.fixture
def store(tmp_path):
    arrays = {"signal": ArraySpec((100,), (32,), np.float32, ("time",))}
    with StoreWriter(tmp_path / "a.zarr", arrays, {"sample_rate": 2.0}, {}) as writer:
        writer.write("signal", 0, SIGNAL)
        writer.finish()
    return tmp_path / "a.zarr"


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16", "i1", "i8", "u2", "?", ">f4"])
def test_zarr_and_xarray_read_every_type(tmp_path, dtype):
    values = (np.arange(210).reshape(5, 6, 7) % 100 * (1 + 2j if dtype[0] == "c" else 1)).astype(dtype)
    spec = ArraySpec(values.shape, (2, 4, 7), dtype, ("line", "trace", "time"), {"unit": "V"})
    with StoreWriter(tmp_path / "a", {"signal": spec}, {"x": np.float32(2), "y": (np.nan, np.inf)}, {}) as writer:
        writer.write("signal", 0, values)
        writer.finish()
    dataset = xarray.open_zarr(tmp_path / "a")
    assert dataset.signal.dims == spec.dimensions and dataset.signal.unit == "V"
    assert (dataset.x, dataset.y, dataset.committed, dataset.complete) == (2, [None, None], 210, True)
    for found in (dataset.signal.values, zarr.open_array(tmp_path / "a/signal")[:], open_store(tmp_path / "a").read()):
        assert found.dtype == np.dtype(dtype).newbyteorder("=") and np.array_equal(found, values)
    json.loads((tmp_path / "a/zarr.json").read_text(), parse_constant=pytest.fail)


@given(data=st.data())
def test_any_writes_read_back_as_from_an_array(tmp_path_factory, data):
    shape = tuple(data.draw(st.lists(st.integers(1, 9), min_size=1, max_size=3)))
    chunks = tuple(data.draw(st.integers(2, 10)) for _ in shape)
    boxes = st.tuples(
        *(st.tuples(st.integers(0, n), st.integers(0, n)).map(lambda e: slice(*sorted(e))) for n in shape)
    )
    expected, path = np.full(shape, np.nan), tmp_path_factory.mktemp("any")
    with StoreWriter(path, {"signal": ArraySpec(shape, chunks, float, tuple("abc"[: len(shape)]))}, {}, {}) as writer:
        given_away = []
        for number, box in enumerate(data.draw(st.lists(boxes, max_size=5))):
            expected[box] = number
            given_away.append(expected[box].copy())
            writer.write("signal", tuple(part.start for part in box), given_away[-1])
            if data.draw(st.booleans()):
                writer.commit({})
        box = data.draw(boxes)
        np.testing.assert_array_equal(writer.array("signal")[box], expected[box])
    np.testing.assert_array_equal(zarr.open_group(path, mode="r")["signal"][:], expected)
    np.testing.assert_array_equal(open_store(path).signal[-1], expected[-1])
    assert all((values == number).all() for number, values in enumerate(given_away))


def test_a_growing_store_shows_only_what_is_committed(tmp_path):
    arrays = {name: ArraySpec((None,), (8,), np.float32, ("time",)) for name in ("signal", "twin")}
    with StoreWriter(tmp_path, arrays, {}, {}) as writer:
        for start in range(0, 30, 5):
            writer.write("signal", start, SIGNAL[start : start + 5])
            writer.wait()
            assert xarray.open_zarr(tmp_path).sizes["time"] == start
            writer.write("twin", start, -SIGNAL[start : start + 5])
            writer.commit({"time": start + 5})
            writer.wait()
            assert np.array_equal(zarr.open_array(tmp_path / "signal")[: start + 5], SIGNAL[: start + 5])
        writer.finish(without=("twin",))
    assert list(zarr.open_group(tmp_path, mode="r", use_consolidated=False)) == ["signal"]
    assert np.array_equal(zarr.open_array(tmp_path / "signal")[:], SIGNAL[:30])


def test_writes_that_do_not_fit_are_refused(tmp_path):
    with StoreWriter(tmp_path, {"signal": ArraySpec((100,), (32,), np.float32, ("time",))}, {}, {}) as writer:
        with pytest.raises(IndexError):
            writer.write("signal", 1, SIGNAL)
        with pytest.raises(TypeError):
            writer.write("signal", 0, 1j * SIGNAL)
        with pytest.raises(IndexError, match="whole chunks"):
            writer.target("signal").write(0, SIGNAL[:40])
        pickle.loads(pickle.dumps(writer.target("signal"))).write(64, SIGNAL[64:])
        assert np.array_equal(writer.array("signal")[64:], SIGNAL[64:])


def test_ranges(store):
    opened = open_store(store)
    assert np.array_equal(opened.read(30, 1000), SIGNAL[30:]) and len(opened.read(70, 20)) == 0
    assert [len(block) for block in opened.blocks(30, 70)] == [2, 32, 6]


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda path: path.unlink(), "is missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1]), "wrong size"),
        (lambda path: path.write_bytes(b"\1" + path.read_bytes()[1:]), "checksum"),
    ],
)
def test_a_damaged_chunk_is_found_and_never_read(store, damage, complaint):
    assert open_store(store).verify() == []
    damage(store / "signal/c.3")
    (fault,) = open_store(store).verify()
    assert "signal/c.3 (time 96 to 100)" in fault and complaint in fault
    with pytest.raises(InputError, match=complaint):
        open_store(store).read()
    assert np.array_equal(open_store(store).read(0, 96), SIGNAL[:96])


def test_lost_array_metadata_is_found(store):
    (store / "signal/zarr.json").unlink()
    assert open_store(store).verify() == ["signal/zarr.json is missing or damaged"]


def edit_attributes(store, **changes):
    document = json.loads((store / "zarr.json").read_text())
    document["attributes"].update(changes)
    (store / "zarr.json").write_text(json.dumps(document))


def test_a_newer_format_is_refused(store):
    edit_attributes(store, format_version=3)
    assert is_store(store)
    with pytest.raises(InputError, match=r"version 3.*upgrade"):
        open_store(store)


def test_metadata_cannot_point_overwrite_outside_the_store(store):
    (store.parent / "precious").write_text("kept")
    edit_attributes(store, arrays=["../precious"])
    with pytest.raises(InputError, match="damaged"):
        StoreWriter(store, {"signal": ArraySpec((1,), (1,), float, ("time",))}, {}, {}, overwrite=True).__enter__()
    assert (store.parent / "precious").read_text() == "kept"


def test_an_attribute_added_through_zarr_does_no_harm(store):
    zarr.open_group(store, mode="r+").attrs["operator"] = "bench 3"
    assert open_store(store).verify() == [] and open_store(store).attributes["operator"] == "bench 3"


def test_a_variable_added_through_xarray_does_no_harm(store):
    with warnings.catch_warnings(action="ignore"):  # that consolidated metadata is not in the specification
        xarray.Dataset({"power": ("time", SIGNAL**2)}).to_zarr(store, mode="a")
    assert "format" not in zarr.open_group(store, mode="r").attrs
    assert open_store(store).verify() == [] and open_store(store).sample_rate == 2
    (store / "signal/rmpi.json").unlink()  # as in a store of the first release
    with pytest.raises(InputError, match=r"lost rmpi's attributes.*xarray"):
        open_store(store)


def test_other_things_are_not_stores(tmp_path):
    zarr.open_group(tmp_path / "foreign", mode="w", attributes={"note": "rmpi-pipeline"})
    (tmp_path / "file").write_text("x")
    for name in ("foreign", "file", "absent", "file/below"):
        assert not is_store(tmp_path / name)
        with pytest.raises(InputError, match=name):
            open_store(tmp_path / name)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


@settings(max_examples=300)
@given(data=st.data())
def test_damaged_metadata_gives_our_own_error(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzzed.zarr"
    if not path.exists():
        with StoreWriter(path, {"signal": ArraySpec((50, 2), (32, 2), "f4", ("trace", "time"))}, {}, {}) as writer:
            writer.write("signal", 0, SIGNAL.reshape(50, 2))
            writer.finish()
        shutil.copy(path / "zarr.json", path / "sound.json")
    text = (path / "sound.json").read_text()
    if data.draw(st.integers(0, 5)):
        document = json.loads(text)
        node, key = list(places(document))[data.draw(st.integers(0, len(list(places(document))) - 1))]
        node[key] = data.draw(st.sampled_from([None, -1, 0, 3, 2**31, 10**30, 1.5, "", "float3", [], {}, [[]], True]))
        text = json.dumps(document)
    else:
        text = text[: data.draw(st.integers(0, len(text)))]
    (path / "zarr.json").write_text(text)
    try:
        opened = open_store(path)
        if not opened.verify():
            assert np.array_equal(opened.read().ravel(), SIGNAL[: opened.committed])
    except InputError as error:
        assert "\n" not in str(error)

"""Damaged and oversized files give our own one-line error, and no file leads us outside its folder."""

import functools
import io
import json
import os
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
from formats.capture_files import CODES, SAVERS, VALUES, read_all, save_sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from rmpi_pipeline import InputError
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.limits import MAX_HEADER_BYTES, MAX_METADATA_BYTES

pytestmark = pytest.mark.filterwarnings("ignore")

EXAMPLES = 10
PARSED = [name for name in SAVERS if not name.endswith((".h5", ".hdf5", "v73.mat"))]  # libhdf5 parses those

positions = st.one_of(st.integers(0, 200), st.integers(0, 12_000))
edits = st.lists(
    st.tuples(positions, st.integers(0, 8) | st.just(10**6), st.binary(max_size=8)), min_size=1, max_size=3
)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.integers(0, 70) | st.floats() | st.text(max_size=9),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "version", "optional"]), inner)
    ),
    max_leaves=3,
)
CELLS = [
    "",
    "0",
    "1",
    "2",
    "-0,5",
    "1.5",
    "1e999",
    "1e-320",
    "nan",
    "1+2j",
    "Time",
    "(ms)",
    "V",
    "Increment",
    '"',
    "#",
    "\0",
]


def reads_or_refuses(path, **options):
    try:
        capture = open_capture(path, **options)
        json.dumps(capture.describe(), allow_nan=False)
        for start in (0, max(0, capture.rows - 70)):
            assert capture.read(start, start + 70).shape == (min(70, capture.rows), capture.width)
    except InputError as error:
        assert str(error).startswith(str(path.parent)) and "\n" not in str(error) and len(str(error)) < 500


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@functools.cache
def sound_bytes(path):
    SAVERS[path.name][0](path)
    return path.read_bytes()


@pytest.mark.parametrize("name", PARSED)
@settings(max_examples=EXAMPLES)
@given(edits=edits, keeps_length=st.booleans())
def test_damaged_bytes(folder, name, edits, keeps_length):
    path = folder / name
    data = bytearray(sound_bytes(path))
    for position, removed, added in edits:
        position %= len(data) + 1
        data[position : position + (len(added) if keeps_length else removed)] = added
    path.write_bytes(data)
    reads_or_refuses(path, **SAVERS[name][1])


@settings(max_examples=3 * EXAMPLES)
@given(
    fields=st.dictionaries(
        st.sampled_from(
            ["datatype", "num_channels", "sample_rate", "offset", "dataset", "trailing_bytes", "extensions", "version"]
        ),
        json_values,
        max_size=1,
    ),
    captures=st.lists(
        st.dictionaries(
            st.sampled_from(["sample_start", "global_index", "header_bytes", "frequency"]),
            st.integers(0, 70) | json_values,
        ),
        max_size=3,
    ),
)
def test_any_values_in_sigmf_metadata(folder, fields, captures):
    reads_or_refuses(save_sigmf(folder / "values", captures=captures, **fields))


@settings(max_examples=4 * EXAMPLES)
@given(rows=st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=7), separator=st.sampled_from(",;\t "))
def test_any_cells_in_a_table(folder, rows, separator):
    (folder / "cells.csv").write_text("\n".join(map(separator.join, rows)))
    reads_or_refuses(folder / "cells.csv")


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez), ("b.npz", np.savez_compressed)])
def test_nothing_is_unpickled(tmp_path, name, save):
    save(tmp_path / name, np.array([LeavesAMark(tmp_path / "mark")] * 2))
    with pytest.raises(InputError, match=r"object|no numeric array"):
        read_all(tmp_path / name)
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize("dataset", ["../outside.bin", "{outside}", "..\\outside.bin", "link.bin", ".."])
def test_sigmf_metadata_cannot_name_a_file_outside_its_folder(tmp_path, dataset):
    (tmp_path / "inside").mkdir()
    CODES.tofile(tmp_path / "outside.bin")
    (tmp_path / "inside/link.bin").symlink_to(tmp_path / "outside.bin")
    with pytest.raises(InputError, match="core:dataset"):
        open_capture(save_sigmf(tmp_path / "inside/a", dataset=dataset.format(outside=tmp_path / "outside.bin")))


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    meta = save_sigmf(tmp_path / "a")
    link = tarfile.TarInfo("a.sigmf-data")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "a.sigmf-data")
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        archive.add(meta, meta.name)
        archive.addfile(link)
    with pytest.raises(InputError, match="no data file"):
        open_capture(tmp_path / "a.sigmf")


@pytest.mark.parametrize("route", ["link", "external", "virtual"])
def test_hdf5_cannot_draw_on_another_file(tmp_path, route):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["adc"] = VALUES
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if route == "link":
            file["adc"] = h5py.ExternalLink(other, "adc")
        elif route == "external":
            file.create_dataset("adc", (100,), "u1", external=[(other, 0, 100)])
        else:
            layout = h5py.VirtualLayout(VALUES.shape, float)
            layout[:] = h5py.VirtualSource(other, "adc", VALUES.shape)
            file.create_virtual_dataset("adc", layout)
    with pytest.raises(InputError, match=r"no numeric array|other files"):
        open_capture(tmp_path / "a.h5", variable="adc")


def test_unwritten_hdf5_chunks_do_not_read_as_zeros(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("adc", (10**12, 4), float, chunks=(60, 4))[:60] = VALUES
    with pytest.raises(InputError, match="never written in full"):
        open_capture(tmp_path / "a.h5")


def test_sizes_over_the_limits_are_refused_before_allocating(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 8)})
    (tmp_path / "shape.npy").write_bytes(header.getvalue())
    (tmp_path / "header.npy").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff")
    (tmp_path / "line.csv").write_text("1," * MAX_HEADER_BYTES + "\n1" * 999)
    os.truncate(save_sigmf(tmp_path / "meta"), MAX_METADATA_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "packed.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("adc.npy", header.getvalue() + bytes(10**5))
        archive.getinfo("adc.npy").file_size = 64 * 10**12
    messages = {
        "shape.npy": "cut short",
        "header.npy": "header is over",
        "line.csv": "line is over",
        "meta.sigmf-meta": "metadata is over",
        "packed.npz": "limit of 2 GiB",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            open_capture(tmp_path / name)

"""HDF5 files, netCDF-4 and MATLAB's -v7.3 among them, read a block at a time."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays.memory import as_rows, orient, time_axis
from rmpi_pipeline.formats.arrays.objects import MAX_ELEMENTS, may_hold_samples
from rmpi_pipeline.formats.arrays.variables import Variables, attribute_value, statements
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.containers import check_member_count
from rmpi_pipeline.formats.datatype import array_datatype, float_type
from rmpi_pipeline.formats.loaded import Slabs, check_loadable

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")}
_DEEPEST_CELL = 4


def _open(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # Locks fail on read-only and network folders.


def _text(item: Any, key: str) -> str:
    value = attribute_value(item.attrs.get(key, ""))
    return value if isinstance(value, str) else ""


def _component(dataset: h5py.Dataset) -> np.dtype | None:
    """The type of its numbers, or of their real and imaginary parts. None if it holds anything else."""
    dtype = dataset.dtype
    if dtype.names and tuple(name.lower() for name in dtype.names) in _COMPLEX_FIELDS:
        dtype = dtype[0]
    is_other = (
        _text(dataset, "MATLAB_class") in ("char", "logical")
        or any(key in dataset.attrs for key in ("MATLAB_empty", "MATLAB_object_decode"))
        or _text(dataset, "NAME").startswith("This is a netCDF dimension but not")
    )
    return dtype if dtype.kind in "iufc" and dataset.shape is not None and not is_other else None


def _statements(item: Any) -> dict[str, Any]:
    stated = statements(item.attrs)
    # HDF5's own fill value marks what was never written. A byte has no code to spare for that, nor is zero one.
    if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf" and item.dtype.itemsize > 1 and item.fillvalue:
        stated.setdefault("_FillValue", item.fillvalue)
    return stated


def _check_contained(path: Path, dataset: h5py.Dataset) -> None:
    where = f"{path}: the dataset {dataset.name!r:.60}"
    if dataset.is_virtual or dataset.external:
        raise InputError(f"{where} keeps its data in other files, which we do not follow; copy it into one file")
    if dataset.chunks:
        check_loadable(path, math.prod(dataset.chunks) * dataset.dtype.itemsize, "save it in smaller chunks")
        needed = math.prod(-(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        is_marked = "_FillValue" in _statements(dataset) and dataset.fillvalue
        is_whole = dataset.id.get_num_chunks() >= (needed / 2 if is_marked else needed)
    else:
        is_whole = dataset.id.get_storage_size() >= dataset.nbytes
    if not is_whole:
        raise InputError(f"{where} was never written in full, and the rest would read as zeros; save the written part")


class Hdf5Capture(Capture):
    def __init__(self, path: Path, dataset: h5py.Dataset, options: Options, is_matlab: bool) -> None:
        _check_contained(path, dataset)
        self.format, self.name = "MATLAB 7.3" if is_matlab else "HDF5", dataset.name
        self.path = self.data_path = path
        self.datatype = array_datatype(np.dtype(_component(dataset)), path)
        self.dtype = float_type(self.datatype.component, bool(dataset.dtype.names))
        self.clip_levels, self.word = self.datatype.clip_levels, self.datatype.word
        # MATLAB stores its arrays with the axes reversed.
        shape = dataset.shape or (1,)
        self.rows, self.width, is_transposed, self.is_flat = orient(shape[:: -1 if is_matlab else 1], options, path)
        self.axis, self.slabs = time_axis(shape, self.rows, is_transposed != is_matlab), None
        if dataset.chunks and dataset.id.get_create_plist().get_nfilters():
            length = min(dataset.chunks[self.axis], self.rows)
            check_loadable(path, length * self.width * dataset.dtype.itemsize, "save it in shorter chunks")
            self.slabs = Slabs(length, self.width, self.axis)

    def _stored(self, start: int, stop: int) -> np.ndarray:
        with damage_reported(self.data_path, "HDF5"), _open(self.data_path) as file:
            dataset = file[self.name]
            return dataset[(slice(None),) * self.axis + (slice(start, stop),)] if dataset.shape else np.ravel(dataset)

    def _read(self, start: int, stop: int) -> np.ndarray:
        block = self.slabs.read(self._stored, start, stop) if self.slabs else self._stored(start, stop)
        if block.dtype.names:
            block = block[block.dtype.names[0]] + 1j * block[block.dtype.names[1]]
        return as_rows(block, self.axis, self.dtype)

    def _details(self) -> dict[str, Any]:
        return {"datatype": self.datatype.name}


def _with_elements(name: str, item: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """A MATLAB variable, then whatever it refers to: the contents of cells, and the fields of a struct array."""
    yield name, item
    if isinstance(item, h5py.Group) and depth:
        links = (key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink))
        for key in links if depth < _DEEPEST_CELL else ():
            yield from _with_elements(f"{name}/{key}", item[key], depth + 1)
    elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) and depth < _DEEPEST_CELL:
        owner, _, leaf = name.rpartition("/")
        is_cell = _text(item, "MATLAB_class") == "cell"
        is_local = not item.is_virtual and not item.external
        for index, reference in enumerate(np.ravel(item) if is_local and item.size <= MAX_ELEMENTS else (), 1):
            element = f"{name}{{{index}}}" if is_cell else f"{owner}({index})/{leaf}"
            yield from _with_elements(element, item.file[reference], depth + 1)


def open_hdf5(path: Path, options: Options, is_matlab: bool = False) -> Capture:
    with damage_reported(path, "HDF5"), _open(path) as file:
        items: dict[str, Any] = {"": file}

        def note(name: str, item: Any) -> None:
            if not name.startswith("#"):  # where MATLAB keeps the contents of cells and objects
                for element, content in _with_elements(name, item) if is_matlab else [(name, item)]:
                    items[element] = content
                    check_member_count(path, len(items))

        file.visititems(note)  # It follows no link, to this file or another.
        arrays = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and _component(item) is not None
        }
        classes = {name: _text(item, "MATLAB_class") for name, item in items.items()}
        return Variables(
            path,
            {name: array.shape[:: -1 if is_matlab else 1] for name, array in arrays.items()},
            lambda name, options: Hdf5Capture(path, arrays[name], options, is_matlab),
            attributes={name: stated for name, item in items.items() if (stated := _statements(item))},
            coordinates=frozenset(name for name, array in arrays.items() if _text(array, "CLASS") == "DIMENSION_SCALE"),
            unreadable={
                name: f"MATLAB {kind}" + f" array of over {MAX_ELEMENTS} elements" * (kind == "cell")
                for name, kind in classes.items()
                if may_hold_samples(kind) or (kind == "cell" and items[name].size > MAX_ELEMENTS)
            },
        ).open(options)

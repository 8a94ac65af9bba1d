"""HDF5 files, MATLAB's -v7.3 among them, read a block at a time."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays.memory import orient
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.containers import check_member_count, open_arrays
from rmpi_pipeline.formats.datatype import array_datatype, float_type
from rmpi_pipeline.formats.loaded import check_loadable
from rmpi_pipeline.formats.rates import is_rate_name

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")}


def _open(path: Path) -> h5py.File:
    return h5py.File(path, "r", locking=False)  # Locks fail on read-only and network folders.


def _component(dataset: h5py.Dataset) -> np.dtype | None:
    """The type of its numbers, or of their real and imaginary parts. None if it holds anything else."""
    dtype = dataset.dtype
    if dtype.names and tuple(name.lower() for name in dtype.names) in _COMPLEX_FIELDS:
        dtype = dtype[0]
    is_other = dataset.attrs.get("MATLAB_class") in (b"char", b"logical") or "MATLAB_empty" in dataset.attrs
    return dtype if dtype.kind in "iufc" and dataset.shape is not None and not is_other else None


def _check_contained(path: Path, dataset: h5py.Dataset) -> None:
    where = f"{path}: the dataset {dataset.name!r:.60}"
    if dataset.is_virtual or dataset.external:
        raise InputError(f"{where} keeps its data in other files, which we do not follow; copy it into one file")
    if dataset.chunks:
        check_loadable(path, math.prod(dataset.chunks) * dataset.dtype.itemsize, "save it in smaller chunks")
        needed = math.prod(-(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        is_whole = dataset.id.get_num_chunks() >= needed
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
        self.clip_levels = self.datatype.clip_levels
        # MATLAB stores its arrays with the axes reversed.
        self.rows, self.width, is_transposed, self.is_flat = orient(
            dataset.shape[:: -1 if is_matlab else 1], options, path
        )
        self.is_time_last = is_transposed != is_matlab

    def _read(self, start: int, stop: int) -> np.ndarray:
        with damage_reported(self.data_path, "HDF5"), _open(self.data_path) as file:
            dataset = file[self.name]
            block = dataset[..., start:stop].T if self.is_time_last else dataset[start:stop]
            if block.dtype.names:
                block = block[block.dtype.names[0]] + 1j * block[block.dtype.names[1]]
            return block.astype(self.dtype, order="C").reshape(stop - start, self.width)

    def _details(self) -> dict[str, Any]:
        return {"datatype": self.datatype.name}


def open_hdf5(path: Path, options: Options, is_matlab: bool = False) -> Capture:
    with damage_reported(path, "HDF5"), _open(path) as file:
        items: dict[str, Any] = {"": file}

        def note(name: str, item: Any) -> None:
            items[name] = item
            check_member_count(path, len(items))

        file.visititems(note)  # It follows no link, to this file or another.
        values = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and not name.startswith("#") and _component(item) is not None
        }
        for name, item in items.items():
            for key in filter(is_rate_name, item.attrs):
                value = np.asarray(item.attrs[key])
                if value.size == 1 and value.dtype.kind in "iuf":
                    values[f"{name}@{key}"] = value

        def read_scalar(name: str) -> Any:
            if isinstance(values[name], h5py.Dataset):
                _check_contained(path, values[name])
            return values[name][()]

        shapes = {name: value.shape for name, value in values.items()}
        return open_arrays(
            path,
            shapes,
            options,
            lambda name, options: Hdf5Capture(path, values[name], options, is_matlab),
            read_scalar,
        )

"""MATLAB's .mat files. Up to -v7 a variable is loaded whole; -v7.3 is HDF5."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from rmpi_pipeline.formats.arrays import ArrayCapture
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.containers import check_member_count, open_arrays
from rmpi_pipeline.formats.loaded import Loaded, check_loadable

_NUMERIC = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def _arrays_in(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The numeric arrays in a variable. Those inside a struct are named `struct.field`."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        yield name, value
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays_in(f"{name}.{field}", value.ravel()[0][field])


def _load_variable(path: Path, name: str) -> dict[str, np.ndarray]:
    with damage_reported(path, "MATLAB"), path.open("rb") as file:
        arrays = dict(_arrays_in(name, scipy.io.loadmat(file, variable_names=[name])[name]))
    # MATLAB packs doubles that are whole numbers into small integer types, whose extremes do not mean clipping.
    if any(array.dtype.kind in "iu" for array in arrays.values()):
        with damage_reported(path, "MATLAB"), path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", np.exceptions.ComplexWarning)  # `mat_dtype` drops imaginary parts.
            declared = dict(_arrays_in(name, scipy.io.loadmat(file, variable_names=[name], mat_dtype=True)[name]))
        arrays = {
            key: array if array.dtype.kind == "c" else declared[key] for key, array in arrays.items() if key in declared
        }
    return arrays


def _load_array(path: Path, name: str) -> np.ndarray:
    return _load_variable(path, name.partition(".")[0])[name]


def open_matlab(path: Path, options: Options) -> Capture:
    with damage_reported(path, "MATLAB"), path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] == 2:
            from rmpi_pipeline.formats.hdf5 import open_hdf5

            return open_hdf5(path, options, is_matlab=True)
        variables = scipy.io.whosmat(file)
    check_member_count(path, len(variables))
    shapes = {name: tuple(map(int, shape)) for name, shape, kind in variables if kind in _NUMERIC and "." not in name}
    for name, shape, kind in variables:
        if kind == "struct" and shape == (1, 1) and "." not in name:
            shapes.update({key: array.shape for key, array in _load_variable(path, name).items()})

    def open_array(name: str, options: Options) -> Capture:
        check_loadable(path, 8 * math.prod(shapes[name]), "save it with -v7.3")
        return ArrayCapture(Loaded(_load_array, path, name), options, "MATLAB", path)

    return open_arrays(path, shapes, options, open_array, lambda name: _load_array(path, name))

"""Classic and 64-bit offset netCDF files. netCDF-4 is HDF5."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from rmpi_pipeline.formats.arrays.memory import as_rows, orient, time_axis
from rmpi_pipeline.formats.arrays.variables import Variables, statements
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.datatype import array_datatype

# What the library writes where nothing was, unless _FillValue says otherwise.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36}


class NetcdfCapture(Capture):
    format = "netCDF"

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], stored: np.dtype, options: Options) -> None:
        self.path = self.data_path = path
        self.name, self.datatype = name, array_datatype(stored, path)
        self.dtype, self.clip_levels, self.word = self.datatype.dtype, self.datatype.clip_levels, self.datatype.word
        self.rows, self.width, is_transposed, self.is_flat = orient(shape or (1,), options, path)
        self.index = (slice(None),) * time_axis(shape or (1,), self.rows, is_transposed)

    def _read(self, start: int, stop: int) -> np.ndarray:
        # The map is closed each time, so that resident memory stays flat. No view of it may outlive that.
        with damage_reported(self.data_path, "netCDF"), netcdf_file(self.data_path, mmap=True) as file:
            rows = (*self.index, slice(start, stop))
            return as_rows(np.atleast_1d(file.variables[self.name].data)[rows], len(self.index), self.dtype)

    def _details(self) -> dict[str, Any]:
        return {"datatype": self.datatype.name}


def open_netcdf(path: Path, options: Options) -> Capture:
    with damage_reported(path, "netCDF"), netcdf_file(path, mmap=True) as file:
        types = {name: each.data.dtype for name, each in file.variables.items() if each.data.dtype.kind in "if"}
        shapes = {name: file.variables[name].shape for name in types}
        attributes = {name: statements(file.variables[name]._attributes) for name in types}
        coordinates = frozenset(name for name in types if file.variables[name].dimensions == (name,))
        attributes[""] = statements(file._attributes)
    for name, stored in types.items():
        if fill := _DEFAULT_FILLS.get(stored.str[1:]):
            attributes[name].setdefault("_FillValue", fill)

    def open_array(name: str, options: Options) -> Capture:
        return NetcdfCapture(path, name, shapes[name], types[name], options)

    return Variables(path, shapes, open_array, attributes, coordinates).open(options)

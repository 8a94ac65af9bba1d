"""NumPy's .npz archives. Those from `savez` are read in place; those from `savez_compressed` are loaded."""

import zipfile
from pathlib import Path

import numpy as np

from rmpi_pipeline.formats.archives import list_members
from rmpi_pipeline.formats.arrays.npy import open_image, read_header
from rmpi_pipeline.formats.arrays.variables import Variables
from rmpi_pipeline.formats.base import Capture, Options, damage_reported


def open_npz(path: Path, options: Options) -> Capture:
    members, headers = list_members(path, ".npz"), {}
    with damage_reported(path, ".npz"), zipfile.ZipFile(path) as archive:
        for name in members:
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    headers[name.removesuffix(".npy")] = read_header(file, path)

    units = {name: np.datetime_data(header.dtype)[0] for name, header in headers.items() if header.dtype.kind in "mM"}
    for name in units:  # NumPy's dates are counts of their unit.
        headers[name] = headers[name]._replace(dtype=np.dtype(headers[name].dtype.byteorder + "i8"))

    def open_array(name: str, options: Options) -> Capture:
        member, header = members[f"{name}.npy"], headers[name]
        size = len(member.unpacked.value) if member.unpacked else member.size
        capture = open_image(".npz", path, header, member.offset, size, options)
        capture.unpacked = member.unpacked
        return capture

    shapes = {name: header.shape for name, header in headers.items() if header.dtype.kind in "iufc"}
    attributes = {name: {"units": unit} for name, unit in units.items()}
    return Variables(path, shapes, open_array, attributes, frozenset(units)).open(options)

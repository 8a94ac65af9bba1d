"""Writes an array of known shape a block at a time, as .npy or SigMF."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.formats.datatype import sigmf_datatype
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter


class NpyWriter(NamedTuple):
    path: Path
    append: Callable[[np.ndarray], object]


@contextmanager
def array_writer(
    path: Path, shape: tuple[int, ...], datatype: str, overwrite: bool, **metadata: Any
) -> Iterator[NpyWriter | SigmfWriter]:
    """The format follows the suffix. `datatype` is a SigMF name, of floats for .npy; only SigMF keeps `metadata`."""
    if path.suffix.lower() != ".npy":
        with SigmfWriter(
            path, width=math.prod(shape[1:]), datatype=datatype, overwrite=overwrite, **metadata
        ) as writer:
            yield writer
        return
    coding = sigmf_datatype(datatype)
    header = {"descr": coding.dtype.newbyteorder("<").str, "fortran_order": False, "shape": tuple(map(int, shape))}
    with atomic_output(path, overwrite) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        yield NpyWriter(path, lambda block: file.write(coding.encode(block)))

"""An open SEG-Y or SU file: its traces and header fields, read by offset."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import damage_reported
from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy import samples as segy_samples
from rmpi_pipeline.formats.segy.headers import HEADER_BYTES, Key
from rmpi_pipeline.formats.segy.samples import FORMATS, Order
from rmpi_pipeline.formats.traces import Traces, runs

_EXTENSION_1_NAMES = [b"SEG00001", "SEG00001".encode("cp037"), bytes(8)]
LARGEST_WEIGHTING = 64  # anything beyond is some other use of those bytes


@dataclass(frozen=True)
class Layout:
    """Where the traces lie, and how they are coded."""

    is_su: bool
    order: Order
    code: int
    samples: int
    start: int = 0  # of the first trace
    header_bytes: int = HEADER_BYTES  # with any extensions

    @property
    def record_bytes(self) -> int:
        return self.header_bytes + self.samples * FORMATS[self.code][1]


class SegyFile(Traces):
    path: Path
    stated_code: int | None = None  # the header's format code, where the layout has another
    likelier_code: int | None = None  # what the samples look like, where they are too few to overrule the header

    def __init__(self, path: Path, layout: Layout, count: int, microseconds: float) -> None:
        self.label, self.path, self.layout, self.count = str(path), path.absolute(), layout, count
        self.samples, self.dtype = layout.samples, segy_samples.decoded_dtype(layout.code)
        self.sample_interval = microseconds / 1e6 or None

    def records(self, indices: np.ndarray) -> np.ndarray:
        """The bytes of those traces, headers and all, a row each."""
        records = np.empty((len(indices), self.layout.record_bytes), np.uint8)
        with damage_reported(self.path, "seismic"), self.path.open("rb") as file:
            for run in runs(indices):
                file.seek(self.layout.start + int(indices[run.start]) * self.layout.record_bytes)
                if file.readinto(records[run].data) != records[run].nbytes:
                    raise InputError(f"{self.label}: became shorter while it was being read; run again")
        return records

    def decode(self, records: np.ndarray) -> np.ndarray:
        values = segy_samples.decode(records[:, self.layout.header_bytes :], self.layout.code, self.layout.order)
        return values if FORMATS[self.layout.code][0] == "f" else values * self.weights(records).astype(values.dtype)

    def weights(self, records: np.ndarray) -> np.ndarray:
        """(traces, 1): the volts in one count of an integer sample, 2^-N by bytes 169-170. Floats have no counts."""
        exponents = headers.WEIGHTING.get(records, self.layout.order)
        counts = (FORMATS[self.layout.code][0] != "f") & (abs(exponents) <= LARGEST_WEIGHTING)
        return np.ldexp(1.0, -exponents * counts)[:, None]

    @cached_property
    def is_weighted(self) -> bool:
        return bool((self.weights(self.records(self.sampled())) != 1).any())

    def measure(self, key: Key, records: np.ndarray) -> np.ndarray:
        """A field in its own unit: after its scalar, or from the header extension where that has it."""
        order = self.layout.order
        values = key.get(records, order).astype(float)
        if key in headers.SCALARS:
            values *= headers.scale_of(headers.SCALARS[key].get(records, order))
        if key in headers.EXTENDED and (is_extended := self.has_extension_1(records)).any():
            exact = headers.EXTENDED[key].get(records, order)
            values = np.where(is_extended & (exact != 0) & (abs(exact) < 1e15), exact, values)
        return values

    def has_extension_1(self, records: np.ndarray) -> np.ndarray:
        if self.layout.header_bytes == HEADER_BYTES:
            return np.zeros(len(records), bool)
        names = records[:, None, 2 * HEADER_BYTES - 8 : 2 * HEADER_BYTES]
        return (names == np.frombuffer(b"".join(_EXTENSION_1_NAMES), np.uint8).reshape(-1, 8)).all(2).any(1)

    def sampled(self) -> np.ndarray:
        """The indices of a few traces from all over the file."""
        return np.unique(np.linspace(0, self.count - 1, 32).astype(int))

    def read(self, indices: np.ndarray) -> np.ndarray:
        return self.decode(self.records(indices))

    def surroundings(self) -> tuple[bytes, bytes]:
        """The bytes before the first trace and after the last."""
        with self.path.open("rb") as file:
            head = file.read(self.layout.start)
            file.seek(self.count * self.layout.record_bytes, os.SEEK_CUR)
            return head, file.read()

    def describe(self) -> dict[str, Any]:
        return {
            "format": "SU" if self.layout.is_su else "SEG-Y",
            "byte_order": self.layout.order + "-endian" * (self.layout.order != "pair-swapped"),
            "sample_type": segy_samples.format_name(self.layout.code),
        }

"""LabVIEW's TDMS files, read through npTDMS, which applies their scaling."""

import logging
import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import warn
from rmpi_pipeline.formats.arrays.variables import Variables, statements
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.containers import check_member_count
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.instruments.traces import library
from rmpi_pipeline.formats.loaded import Slabs, check_loadable


class _Reader:
    """The open file, since its list of segments takes long to read. A copy opens it again."""

    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, threading.Lock()
        self._file: Any = None

    def opened(self) -> Any:
        if self._file is None:
            nptdms = library("nptdms", self.path, "a LabVIEW TDMS file")
            library("nptdms.log", self.path, "a LabVIEW TDMS file").log_manager.set_level(logging.ERROR)
            self._file = nptdms.TdmsFile.open(str(self.path))
            weakref.finalize(self, self._file.close)
        return self._file

    def read(self, group: str, channel: str, start: int, stop: int) -> np.ndarray:
        with self._lock, damage_reported(self.path, "TDMS"):
            values = self.opened()[group][channel].read_data(start, stop - start)
            if len(values) != stop - start:
                raise EOFError(f"{channel} ends early")
            return values

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self.path,)


class _Channel(Capture):
    format, width = "TDMS", 1

    def __init__(self, reader: _Reader, channel: Any) -> None:
        self.reader, self.path, self.group, self.name = reader, reader.path, channel.group_name, channel.name
        self.rows, self.names, self.origin = len(channel), [channel.name], None
        if channel.dtype.kind == "M":
            self.dtype, self.origin = np.dtype(float), reader.read(self.group, self.name, 0, 1)[0]
        else:
            datatype = array_datatype(channel.dtype, self.path)
            self.dtype, self.clip_levels, self.word = datatype.dtype, datatype.clip_levels, datatype.word
        # npTDMS loads a whole chunk, which is what one call wrote, to give any part of it.
        chunk_rows = max(1, len(next(channel.data_chunks(), ())))
        check_loadable(reader.path, chunk_rows * channel.dtype.itemsize, "write it in shorter segments")
        self.slabs = Slabs(chunk_rows, 1)

    def _stored(self, start: int, stop: int) -> np.ndarray:
        return self.reader.read(self.group, self.name, start, min(stop, self.rows))

    def _read(self, start: int, stop: int) -> np.ndarray:
        values = self.slabs.read(self._stored, start, stop)
        if self.origin is not None:
            values = (values - self.origin) / np.timedelta64(1, "s")
        return values.astype(self.dtype)[:, None]


def open_tdms(path: Path, options: Options) -> Capture:
    reader = _Reader(path)
    with damage_reported(path, "TDMS"):
        file = reader.opened()
        found = (channel for group in file.groups() for channel in group.channels())
        channels = {
            f"{each.group_name}/{each.name}": each for each in found if len(each) and each.dtype.kind in "iufcM"
        }
        check_member_count(path, len(channels))
        if file.file_status.incomplete_final_segment:
            warn(f"{path}: its last segment is incomplete, so it was cut short or never closed; reading what is there")
        owners = {"": file, **{group.name: group for group in file.groups()}, **channels}
        attributes = {name: statements(owner.properties) for name, owner in owners.items()}
        for name, channel in channels.items():
            # LabVIEW writes an increment of 1 for an array that has no timing.
            if channel.properties.get("wf_increment") == 1:
                del attributes[name]["wf_increment"]
        clocks = frozenset(name for name, channel in channels.items() if channel.dtype.kind == "M")
        attributes |= {name: {"units": "s"} for name in clocks}
        shapes = {name: (len(channel),) for name, channel in channels.items()}
        return Variables(
            path, shapes, lambda name, _: _Channel(reader, channels[name]), attributes, clocks, is_each_a_channel=True
        ).open(options)

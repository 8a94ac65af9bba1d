"""Rigol's `.wfm` files, whose many unpublished layouts RigolWFM knows. It loads a file whole."""

from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.instruments.traces import as_channels, labelled, library, not_samples
from rmpi_pipeline.formats.limits import MAX_WFM_BYTES
from rmpi_pipeline.formats.loaded import Loaded
from rmpi_pipeline.formats.rates import rate_of_interval
from rmpi_pipeline.formats.spans import Span

_VOLTS = np.dtype(np.float32)


def _channels(path: Path) -> list[Any]:
    wfm = library("RigolWFM.wfm", path, "a Rigol waveform")
    if path.stat().st_size > MAX_WFM_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_WFM_BYTES >> 20} MiB for this format; save it as .bin")
    with damage_reported(path, "Rigol waveform"):
        channels = wfm.Wfm.from_file(str(path)).channels
    return [each for each in channels if each.volts is not None and len(each.volts) > 1]


def _volts(path: Path, index: int) -> bytes:
    return _channels(path)[index].volts.astype(_VOLTS).tobytes()


def open_rigol(path: Path, options: Options) -> Capture:
    traces = []
    for index, channel in enumerate(_channels(path)):
        trace = BinaryCapture("Rigol waveform", path, array_datatype(_VOLTS, path), 1)
        trace.unpacked = Loaded(_volts, path, index)
        trace.unpacked.value = channel.volts.astype(_VOLTS).tobytes()
        trace.place([Span(0, len(channel.volts), 0)])
        unit = getattr(channel.unit, "name", "").upper()
        traces.append(
            labelled(trace, channel.name.replace(" ", ""), unit, rate_of_interval(channel.seconds_per_point, 7))
        )
    if not traces:
        raise not_samples(path, "only logic channels")
    return as_channels(traces, options)

"""Rigol's `.wfm` files, whose many unpublished layouts RigolWFM knows. It loads a file whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.datatype import array_datatype
from rmpi_pipeline.formats.instruments.traces import as_channels, labelled, library, not_samples
from rmpi_pipeline.formats.limits import MAX_WFM_BYTES
from rmpi_pipeline.formats.loaded import Loaded
from rmpi_pipeline.formats.rates import rate_of_interval
from rmpi_pipeline.formats.scaling import Scaled
from rmpi_pipeline.formats.spans import Span


class _Trace(NamedTuple):
    name: str
    unit: str
    interval: float
    codes: np.ndarray
    scale: float = 1.0
    offset: float = 0.0


def _traces(path: Path) -> Iterator[_Trace]:
    wfm = library("RigolWFM.wfm", path, "a Rigol waveform")
    if path.stat().st_size > MAX_WFM_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_WFM_BYTES >> 20} MiB for this format; save it as .bin")
    with damage_reported(path, "Rigol waveform"):
        waveform = wfm.Wfm.from_file(str(path))
    for channel in waveform.channels:
        if (volts := channel.volts) is None or len(volts) < 2:
            continue
        labels = channel.name.replace(" ", ""), getattr(channel.unit, "name", "").upper(), channel.seconds_per_point
        # The 8-bit scopes' own codes are kept, since their ends show clipping. For others `raw` is only a picture.
        if waveform.parser_name.startswith("wfm") and np.ptp(volts) > 0:
            low, high = channel.raw.argmin(), channel.raw.argmax()
            scale = (volts[high] - volts[low]) / (int(channel.raw[high]) - int(channel.raw[low]))
            yield _Trace(*labels, channel.raw, scale, volts[low] - scale * channel.raw[low])
        else:
            yield _Trace(*labels, volts.astype(np.float32))


def _codes(path: Path, index: int) -> bytes:
    return list(_traces(path))[index].codes.tobytes()


def open_rigol(path: Path, options: Options) -> Capture:
    channels = []
    for index, trace in enumerate(_traces(path)):
        codes = BinaryCapture("Rigol waveform", path, array_datatype(trace.codes.dtype, path), 1)
        codes.unpacked = Loaded(_codes, path, index)
        codes.unpacked.value = trace.codes.tobytes()
        codes.place([Span(0, len(trace.codes), 0)])
        rate = rate_of_interval(trace.interval, 7)
        channels.append(labelled(Scaled(codes, trace.scale, trace.offset), trace.name, trace.unit, rate))
    if not channels:
        raise not_samples(path, "only logic channels")
    return as_channels(channels, options)

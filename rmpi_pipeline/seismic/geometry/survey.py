"""One pass over an input: which traces are live, what their headers say, and a checksum."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.formats.segy.headers import Key
from rmpi_pipeline.formats.segy.reader import open_segy
from rmpi_pipeline.formats.segy.samples import FORMAT_CODES, FORMATS, format_name
from rmpi_pipeline.formats.trace_arrays import ArrayTraces, MemoryTraces, NpyTraces, ZarrTraces
from rmpi_pipeline.formats.traces import SHORTEST_NULL_RUN, Traces, without_nulls
from rmpi_pipeline.store.checksum import checksum_of

Source = str | os.PathLike[str] | np.ndarray
Listed = str | Sequence[int] | np.ndarray

POSITION_KEYS = (headers.INLINE, headers.CROSSLINE, headers.CDP, headers.FIELD_RECORD, headers.CHANNEL, headers.OFFSET)
STATIONS = (headers.SOURCE_X, headers.SOURCE_Y, headers.GROUP_X, headers.GROUP_Y)
# Where writers put bins that had no standard place before revision 1, the likeliest first.
OTHER_BIN_KEYS = tuple(map(headers.parse_key, (21, 9, 221, 17, 13, 25, 181, 185, 5, 1)))


class State(IntEnum):
    LIVE = 0
    DEAD = 1  # flagged, listed, or without one usable sample
    DAMAGED = 2  # some samples are NaN or infinite; the others are kept
    AUXILIARY = 3  # not seismic data
    ABSENT = 4  # a place in a grid for which the input has no trace


@dataclass(frozen=True)
class Survey:
    traces: Traces
    states: np.ndarray
    fields: dict[Key, np.ndarray]
    is_blank: np.ndarray  # dead, and with nothing in the header to place it by
    checksum: int
    exact: dict[Key, np.ndarray]  # where asked for: the coordinates and the offset, scaled and unrounded

    def has_exact(self, key: Key) -> bool:
        return bool(self.exact[key].strides[0] or self.exact[key][0])

    def has(self, key: Key) -> bool:
        """Whether any trace has a value there. A field that never varies is stored once, so this is quick."""
        return bool(self.fields[key].strides[0] or self.fields[key][0])

    def stations(self, traces: np.ndarray | slice) -> np.ndarray:
        """(traces, 4): source x and y, and receiver x and y, after the coordinate scalar."""
        scale = headers.scale_of(self.fields[headers.COORDINATE_SCALAR][traces])
        return np.stack([self.fields[key][traces] * scale for key in STATIONS], 1)


def open_traces(source: Source, sample_format: str | None = None) -> Traces:
    """The format is found from the content. `sample_format` overrides what a SEG-Y file says of its samples."""
    if sample_format is not None and sample_format not in FORMAT_CODES:
        raise InputError(f"{sample_format!r} is not a sample format; choose from {', '.join(FORMAT_CODES)}")
    traces = _open(source, FORMAT_CODES.get(sample_format or ""))
    if sample_format and not (isinstance(traces, SegyFile) and not traces.layout.is_su):
        raise InputError(f"{traces.label}: is not SEG-Y, so its sample format is in no doubt; drop --sample-format")
    if isinstance(traces, SegyFile) and traces.stated_code and not sample_format:
        warn(
            f"{traces.label}: its format code {traces.stated_code} says {format_name(traces.stated_code)}, but the "
            f"samples look like {format_name(traces.layout.code)} and are read so; --sample-format overrides this"
        )
    elif isinstance(traces, SegyFile) and traces.likelier_code:
        warn(
            f"{traces.label}: is read as {format_name(traces.layout.code)}, as its format code says, but the samples "
            f"look like {format_name(traces.likelier_code)}; if they are, give --sample-format"
        )
    return traces


def _open(source: Source, code: int | None) -> Traces:
    if not isinstance(source, str | os.PathLike):
        return MemoryTraces(np.asanyarray(source))
    path = Path(source)
    if path.is_dir() and not any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        raise InputError(f"{path}: is a folder, not a zarr store; name the files in it, as in {path / '*.sgy'}")
    if "://" in str(source) or path.is_dir():
        return ZarrTraces(os.fspath(source))
    if not path.is_file():
        raise InputError(f"{path}: no such file; give a SEG-Y, SU, .npy or zarr input")
    try:
        with path.open("rb") as file:
            is_npy = file.read(6) == np.lib.format.MAGIC_PREFIX
        return NpyTraces(path) if is_npy or path.suffix.lower() == ".npy" else open_segy(path, code)
    except PermissionError:
        raise InputError(f"{path}: permission to read is denied; change its permissions") from None


def take_survey(
    traces: Traces, keys: Sequence[Key] = (), listed: Listed | None = None, with_exact: bool = False
) -> Survey:
    states, checksum = np.empty(traces.count, np.uint8), 0
    is_listed = _listed_mask(listed, traces)
    wanted = {*POSITION_KEYS, *OTHER_BIN_KEYS, *STATIONS, *keys}
    wanted |= {headers.TRACE_CODE, headers.SAMPLES, headers.DELAY, headers.WEIGHTING, headers.COORDINATE_SCALAR}
    wanted |= {headers.TIME_SCALAR, headers.COORDINATE_UNITS, *headers.STATICS}
    is_constant = np.zeros(traces.count, bool)
    fields: dict[Key, np.ndarray] = {
        key: np.empty(traces.count, np.int32) for key in wanted if isinstance(traces, SegyFile)
    }
    exact: dict[Key, np.ndarray] = {
        key: np.zeros(traces.count) for key in (*headers.COORDINATES, headers.OFFSET) if fields and with_exact
    }
    for block in traces.blocks():
        if isinstance(traces, SegyFile):
            content = traces.records(block)
            values = traces.decode(content)
            for key, field in fields.items():
                field[block] = key.get(content, traces.layout.order)
            for key, measured in exact.items():
                measured[block] = 0 if traces.layout.is_su and key.byte > 180 else traces.measure(key, content)
        else:
            content = values = traces.read(block)
        checksum = checksum_of(content, checksum)
        is_finite = np.isfinite(without_nulls(values))
        is_constant[block] = (values == values[:, :1]).all(1)
        has_signal = (is_finite & (values != 0)).any(1)
        states[block] = np.where(has_signal, np.where(is_finite.all(1), State.LIVE, State.DAMAGED), State.DEAD)
    if traces.samples >= SHORTEST_NULL_RUN and (~is_constant & (states == State.LIVE)).any():
        states[is_constant] = State.DEAD  # filled with a null value, or stuck
    if isinstance(traces, SegyFile):
        checksum = checksum_of(np.frombuffer(b"".join(traces.surroundings()), np.uint8), checksum)
        _apply_headers(traces, fields, states)
    states[is_listed] = State.DEAD
    is_blank = states == State.DEAD
    for key in (*POSITION_KEYS, *keys) if fields else ():
        is_blank &= fields[key] == 0
    tables: list[dict[Key, np.ndarray]] = [fields, exact]
    for table in tables:
        for key, field in table.items():
            if (field == field[0]).all():  # most fields are unused, and need no memory
                table[key] = np.broadcast_to(field[0], traces.count)
    return Survey(traces, states, fields, is_blank, checksum, exact)


def _apply_headers(traces: SegyFile, fields: dict[Key, np.ndarray], states: np.ndarray) -> None:
    lengths, codes = fields[headers.SAMPLES], fields[headers.TRACE_CODE]
    # Cropping often leaves every trace header with the old length, so only disagreement among them is a fault.
    if len(np.unique(lengths[(lengths != 0) & (lengths != traces.samples)])) > (traces.samples not in lengths):
        raise InputError(f"{traces.label}: its trace headers give different lengths; export traces of one length")
    states[np.isin(codes, (headers.DEAD_CODE, headers.DUMMY_CODE))] = State.DEAD
    is_auxiliary = np.isin(codes, headers.AUXILIARY_CODES)
    if is_auxiliary.mean() < 0.5:
        states[is_auxiliary] = State.AUXILIARY
    if FORMATS[traces.layout.code][0] == "f" and len(np.unique(fields[headers.WEIGHTING][states == State.LIVE])) > 1:
        warn(
            f"{traces.label}: its traces have unequal weighting factors (bytes 169-170), which are applied to integer "
            "samples only; if these floats need them, apply them first"
        )


def warn_of_delays(survey: Survey, gathers: Sequence[np.ndarray]) -> None:
    """`gathers` holds the indices of each gather's live traces."""
    delays = survey.fields.get(headers.DELAY)
    if delays is not None and any(len(np.unique(delays[live])) > 1 for live in gathers):
        warn(
            f"{survey.traces.label}: traces of one gather start at different times (bytes 109-110), and are "
            "interpolated as if they did not; shift them to one start time first"
        )


def _listed_mask(listed: Listed | None, traces: Traces) -> np.ndarray:
    mask = np.zeros(traces.count, bool)
    if listed is None:
        return mask
    if isinstance(listed, str):
        spans = [re.fullmatch(r"(\d{1,12})(?:-(\d{1,12}))?", word) for word in re.findall(r"[^,\s]+", listed)]
        if not all(spans):
            raise InputError(f"--missing {listed[:40]!r} is not a list of traces; give numbers and ranges, as 3,10-14")
        ranges = [(int(span[1]), int(span[2] or span[1])) for span in spans if span]
    else:
        array = np.asarray(listed)
        shapes = [(traces.count,), traces.shape if isinstance(traces, ArrayTraces) else None]
        if array.dtype == bool and array.shape in shapes:
            return array.ravel()
        if array.size and (array.ndim != 1 or array.dtype.kind not in "iu"):
            raise InputError(f"{traces.label}: `missing` does not fit; give trace numbers, or one bool for each trace")
        ranges = [(number, number) for number in array.tolist()]
    for first, last in ranges:
        if not 0 <= first <= last < traces.count:
            named = first if first == last else f"{first}-{last}"
            raise InputError(f"{traces.label}: has no trace {named}; list traces from 0 to {traces.count - 1}")
        mask[first : last + 1] = True
    return mask

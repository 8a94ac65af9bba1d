"""What the instruments' readers share: one channel's run of codes, and the optional libraries."""

import importlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrange import find_columns
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.datatype import Datatype
from rmpi_pipeline.formats.derived import SideBySide
from rmpi_pipeline.formats.headings import known_unit
from rmpi_pipeline.formats.spans import Span


def library(name: str, path: Path, kind: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f'{path}: is {kind}, whose reader is not installed; run pip install "rmpi-pipeline[instruments]"'
        ) from None


def text_of(field: bytes) -> str:
    """A header's field of fixed length."""
    return "".join(filter(str.isprintable, field.partition(b"\0")[0].decode("latin-1"))).strip()


def stored_trace(format: str, path: Path, stored: np.dtype, offset: int, count: int, is_iq: bool = False) -> Capture:
    """`count` codes from byte `offset`."""
    if count < 0 or not 0 <= offset <= path.stat().st_size - count * stored.itemsize:
        raise InputError(f"{path}: is cut short, as its samples run past its end; save or copy it again")
    capture = BinaryCapture(format, path, Datatype(stored.name, stored, is_paired=is_iq), 1)
    capture.place([Span(0, count // (1 + is_iq), offset)])
    return capture


def labelled(trace: Capture, name: str, unit: str, rate: float | None, segment: int | None = None) -> Capture:
    trace.names, trace.units, trace.sample_rate, trace.segment = [name], [known_unit(unit)[0]], rate, segment
    return trace


def not_samples(path: Path, what: str) -> InputError:
    return InputError(f"{path}: holds {what}, not samples at even times; save a channel in the normal acquisition mode")


def as_channels(traces: Sequence[Capture], options: Options) -> Capture:
    """Side by side. Traces that `--columns` leaves out, such as a spectrum, need not match the others."""
    names = [name for trace in traces for name in trace.names or ()]
    if options.columns:
        picked = find_columns(options.columns, names, len(names), traces[0].label)
        traces = [trace if index in picked else traces[picked[0]] for index, trace in enumerate(traces)]
    return (
        traces[0] if len(traces) == 1 else SideBySide(traces, names, "pick those that belong together with --columns")
    )

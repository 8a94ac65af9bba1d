"""Draws a store, or a seismic file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.hardware.calibration.result import Calibration
from rmpi_pipeline.views.figure import Picture
from rmpi_pipeline.views.info import is_seismic_file
from rmpi_pipeline.views.plot_regularised import draw_regularised, is_regularised
from rmpi_pipeline.views.plot_response import draw_responses
from rmpi_pipeline.views.plot_seismic import Section, choose_box, draw_section, stored_section, true_traces
from rmpi_pipeline.views.plot_shaped import draw_shaped
from rmpi_pipeline.views.plot_stream import draw_stream
from rmpi_pipeline.views.selection import (
    StoreLike,
    as_store,
    frame_range,
    require_samples,
    sample_range,
    short_name,
    stream_range,
)

_SUFFIXES = (".png", ".pdf", ".svg")


def plot(
    store: StoreLike | Calibration,
    output: str | os.PathLike[str] | None = None,
    *,
    truth: str | os.PathLike[str] | np.ndarray | None = None,
    start: float | None = None,
    stop: float | None = None,
    frame: int | None = None,
    gather: int | None = None,
    line: int | None = None,
    first_trace: int | None = None,
    title: str | None = None,
    overwrite: bool = False,
    **capture_options: Any,
) -> Picture:
    """Returns a matplotlib figure of a store or a seismic file, and saves it if `output` is a .png, .pdf or .svg.

    Given what `calibrate` returns, it draws the fitted response beside the nominal one.

    truth: the true signal from the start of the stream, or the complete traces. It adds the error.
    start, stop: the range to show, in seconds.
    frame: the one picture or record to show, counted from 0.
    gather, line, first_trace: where the section of a seismic store lies, counted from 0; by default in the middle.
    capture_options: how to read a stream's `truth`, as for `open_capture`.
    """
    if output is not None:
        check_picture(output, overwrite)
    place = {"gather": gather, "line": line, "trace": first_trace}
    has_box = any(index is not None for index in place.values())
    if isinstance(store, Calibration):
        picture = draw_responses(store, title)
    elif isinstance(store, str | os.PathLike) and "://" not in str(store) and Path(store).is_file():
        if truth is not None or has_box or frame is not None:
            raise InputError(
                f"{store}: --truth, --frame, --gather, --line and --first-trace need a store; leave them out"
            )
        picture = _draw(_file_section(Path(store)), str(store), start, stop, title)
    else:
        source = as_store(store)
        require_samples(source)
        has_range = has_box or start is not None or stop is not None
        if frames := frame_range(source, frame, has_range):
            picture = draw_shaped(source, frames, truth, title or short_name(source.location))
        elif source.kind == "seismic":
            box = choose_box(source, place)
            section = stored_section(source, box, None if truth is None else true_traces(truth, source, box))
            if is_regularised(source):
                span = sample_range(source.location, section.values.shape[1], section.sample_rate, start, stop)
                picture = draw_regularised(source, box, section, span, title or short_name(source.location))
            else:
                picture = _draw(section, source.location, start, stop, title)
        elif has_box:
            raise InputError(f"{source.location}: is a stream, which has no lines or traces; use --start and --stop")
        else:
            true = None if truth is None else open_capture(truth, channels=1, **capture_options)
            picture = draw_stream(source, stream_range(source, start, stop), true, title or short_name(source.location))
    if output is not None:
        with atomic_output(output, overwrite) as partial:
            partial.write_bytes(picture.encoded(partial.suffix[1:].lower()))
    return picture


def check_picture(output: str | os.PathLike[str], overwrite: bool) -> None:
    if Path(output).suffix.lower() not in _SUFFIXES:
        raise InputError(f"{output}: cannot draw in that format; end the name with one of {', '.join(_SUFFIXES)}")
    check_output(output, overwrite)


def _draw(section: Section, label: str, start: float | None, stop: float | None, title: str | None) -> Picture:
    span = sample_range(label, section.values.shape[1], section.sample_rate, start, stop)
    return draw_section(section, span, title or short_name(label))


def _file_section(path: Path) -> Section:
    from rmpi_pipeline.seismic.describe import read_section

    if not is_seismic_file(path) and path.suffix.lower() != ".npy":
        raise InputError(f"{path}: is neither a store nor a seismic file; to see a capture, run rmpi reconstruct first")
    values, is_missing, rate = read_section(path)
    return Section(values, is_missing, False, rate, f"{is_missing.sum():,} of {len(values):,} traces missing")

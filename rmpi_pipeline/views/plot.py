"""Draws a store, a raw capture, a seismic file or a calibration."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays.npy import read_header
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.hardware.calibration.result import Calibration
from rmpi_pipeline.hardware.devices import DeviceLike
from rmpi_pipeline.views.figure import Picture
from rmpi_pipeline.views.info import is_seismic_file
from rmpi_pipeline.views.plot_capture import draw_capture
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
_MOST_CAPTURE_COLUMNS = 32


def plot(
    store: StoreLike | np.ndarray | Calibration,
    output: str | os.PathLike[str] | None = None,
    *,
    device: DeviceLike | None = None,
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
    """Returns a matplotlib figure of a store, a raw capture or a seismic file, and saves it if `output` is given.

    A capture is a file or an array (time, channel), and the figure shows its levels, its clipping and each channel's
    spectrum. A real 2-D .npy file of more than 32 columns is taken for seismic traces, unless `device` or one of the
    `capture_options` is given. Given what `calibrate` returns, it draws the fitted response beside the nominal one.

    output: a name that ends in .png, .pdf or .svg.
    device: the device that made a capture, which gives its row length, rate and full scale. It may be left out.
    truth: the true signal from the start of the stream, or the complete traces. It adds the error.
    start, stop: the range to show, in seconds.
    frame: the one picture or record to show, counted from 0.
    gather, line, first_trace: where the section of a seismic store lies, counted from 0; by default in the middle.
    capture_options: how to read a capture, or a stream's `truth`, as for `open_capture`.
    """
    if output is not None:
        check_picture(output, overwrite)
    place = {"gather": gather, "line": line, "trace": first_trace}
    has_box = any(index is not None for index in place.values())
    reading = {name: value for name, value in capture_options.items() if value is not None}
    if isinstance(store, Calibration):
        picture = draw_responses(store, title)
    elif isinstance(store, np.ndarray) or _is_file(store):
        label = "the array" if isinstance(store, np.ndarray) else str(store)
        if truth is not None or has_box or frame is not None:
            raise InputError(
                f"{label}: is not a store, and --truth, --frame, --gather, --line and --first-trace need one; "
                "leave them out"
            )
        if isinstance(store, np.ndarray) or device is not None or reading or not _holds_traces(Path(label)):
            picture = draw_capture(store, device, reading, start, stop, title or short_name(label))
        else:
            picture = _draw(_file_section(Path(label)), label, start, stop, title)
    else:
        source = as_store(store)
        if device is not None or "channels" in reading:
            raise InputError(
                f"{source.location}: is a store, and --device and --channels are for a capture; leave them out"
            )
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
            true = None if truth is None else open_capture(truth, channels=1, **reading)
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


def _is_file(target: object) -> bool:
    """A SigMF recording may be named without its suffix. A name that is not there is a store's only if it says so."""
    if not isinstance(target, str | os.PathLike) or "://" in str(target):
        return False
    return Path(target).is_file() or not (Path(target).is_dir() or Path(target).suffix == ".zarr")


def _holds_traces(path: Path) -> bool:
    """A 2-D array could be either, but no seismic trace is as short as a converter's row."""
    if not path.is_file():
        return False
    if is_seismic_file(path) or path.suffix.lower() != ".npy":
        return is_seismic_file(path)
    with path.open("rb") as file:
        header = read_header(file, path)
    lengths = [length for length in header.shape if length != 1]
    return len(lengths) == 2 and lengths[1] > _MOST_CAPTURE_COLUMNS and header.dtype.kind != "c"


def _file_section(path: Path) -> Section:
    from rmpi_pipeline.seismic.describe import read_section

    values, is_missing, rate = read_section(path)
    caption = f"{is_missing.sum():,} of {len(values):,} traces missing"
    if not is_seismic_file(path):
        caption += " (drawn as seismic data; for a capture, pass --device or --channels)"
    return Section(values, is_missing, False, rate, caption)

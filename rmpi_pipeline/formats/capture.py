"""Opens a capture of any format."""

import importlib
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.arrange import arrange
from rmpi_pipeline.formats.arrays.memory import ArrayCapture
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.codes import Recoded, has_code_options
from rmpi_pipeline.formats.derived import Excerpt, choose_segment
from rmpi_pipeline.formats.foreign import foreign_format
from rmpi_pipeline.formats.limits import MAX_LOST_PER_STORED, MAX_LOST_VALUES, MAX_WIDTH
from rmpi_pipeline.formats.radio.names import RADIO_SUFFIXES, stated_in_name
from rmpi_pipeline.formats.raw import RawCapture

__all__ = ["Capture", "open_capture"]

# WAV rounds its rate to a whole number, and a time column is printed to a few digits.
_RATE_TOLERANCE = 1e-3


class _Format(NamedTuple):
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None  # a pattern for the start of the file
    options: tuple[str, ...] = ()


_TIMES, _ARRAYS = ("time_column",), ("time_column", "channels_in")
_CONTAINERS = (*_ARRAYS, "variable")
_PARTICULAR_OPTIONS = ("datatype", "header_bytes", "variable", "time_column", "decimal", "channels_in")

# Each module has a function `open_KEY(path, options)`, and is imported only when a file needs it.
_FORMATS = {
    "npy": _Format("arrays.npy", (".npy",), rb"\x93NUMPY", _ARRAYS),
    "sigmf": _Format("sigmf.reader", (".sigmf-meta", ".sigmf-data"), options=_TIMES),
    "sigmf_archive": _Format(
        "sigmf.archive", (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"), options=(*_TIMES, "variable")
    ),
    "npz": _Format("arrays.npz", (".npz",), rb"PK\x03\x04.{26}[ -~]{1,200}\.npy", _CONTAINERS),
    "audio": _Format(
        "audio", (".wav", ".rf64", ".w64", ".flac", ".aif", ".aiff"), rb"RIF[FX]|RF64|fLaC|FORM....AIF|riff\.\x91"
    ),
    "octave": _Format("arrays.octave", (), rb"(# Created by Octave[^\n]*\n)?# name: .{1,99}\n# type: ", _CONTAINERS),
    "matlab": _Format("arrays.matlab", (".mat",), rb"MATLAB ", _CONTAINERS),
    "hdf5": _Format("arrays.hdf5", (".h5", ".hdf5", ".hdf"), rb"\x89HDF\r\n\x1a\n", _CONTAINERS),
    "netcdf": _Format("arrays.netcdf", (".nc",), rb"CDF[\x01\x02]", _CONTAINERS),
    "gnuradio": _Format("radio.gnuradio", (), rb"[\x07\x09]\x07\x02\x00.{,140}rx_rate", _TIMES),
    "keysight": _Format("instruments.keysight", (), rb"(AG|RG)(10|0[1-3]).{8}(.{4})?[\x80-\xff]\0\0\0"),
    "lecroy": _Format("instruments.lecroy", (".trc",), rb"[ -~]{,40}WAVEDESC"),
    "isf": _Format("instruments.isf", (".isf",), rb"(?i):WFM(OUT)?P(RE)?:"),
    "tektronix": _Format("instruments.tektronix", (), rb"(\x0f\x0f|\xf0\xf0):WFM#00[1-3]"),
    "rigol": _Format("instruments.rigol", (".wfm",)),
    "tdms": _Format("instruments.tdms", (".tdms",), rb"TDSm", (*_TIMES, "variable")),
    "workbook": _Format(
        "instruments.workbook", (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), options=(*_CONTAINERS, "decimal")
    ),
    "table": _Format("table.reader", (".csv", ".tsv", ".txt"), options=(*_ARRAYS, "decimal")),
}


def open_capture(
    source: str | os.PathLike[str] | np.ndarray | Capture,
    *,
    datatype: str | None = None,
    header_bytes: int = 0,
    columns: str | Sequence[str | int] | None = None,
    variable: str | None = None,
    time_column: str | int | None = None,
    decimal: str | None = None,
    iq: bool = False,
    interleaved: bool = False,
    channels_in: str | None = None,
    segment: int | None = None,
    code_bits: int | None = None,
    coding: str | None = None,
    left_justified: bool = False,
    channels: int | None = None,
    row_rate: float | None = None,
    growing: bool = False,
) -> Capture:
    """Opens a capture in any format, to be read in parts with `read(start, stop)`.

    source: a file, or an array shaped (time, channel).
    datatype: how the samples of a raw file are coded, such as "ri16_le".
    header_bytes: how many bytes to skip at the start of a raw file.
    columns: the channels to keep, by heading or by position from 1, as in "CH1,CH3" or "2-9".
    variable: the array or recording to read, in a file that holds several.
    time_column: the time or index column of a table or an array. With "none", any times in the file are ignored.
    decimal: a text table's decimal mark.
    iq: neighbouring real columns are I and Q.
    interleaved: a single column holds the channels in turn.
    channels_in: "rows" if the array or table is transposed and "columns" if it is not, where its shape leaves that
        open.
    segment: which acquisition to read from a scope's segmented memory, or which stretch between gaps, counted from 1.
    code_bits, coding, left_justified: ADC codes have this many bits, are "offset" binary or "twos" complement, and lie
        in the top bits of their word.
    channels: the width that the caller needs. It shapes raw and 1-D data, and any other width is refused.
    row_rate: the rows per second that the caller expects. A file that states another rate gets a warning.
    growing: the file is still being written, so it may be empty or end within a row. `refresh()` finds new rows.
    """
    if header_bytes < 0:
        raise InputError(f"--header-bytes is {header_bytes}; give 0 or more")
    if channels is not None and not 1 <= channels <= MAX_WIDTH:
        raise InputError(f"cannot read {channels} channels; give 1 to {MAX_WIDTH}")
    if channels_in not in (None, "rows", "columns"):
        raise InputError(f"--channels-in is {channels_in!r}; give rows or columns")
    if segment is not None and (segment < 1 or growing):
        raise InputError(f"--segment is {segment}; give 1 or more, and only for a file that is finished")
    if time_column is not None:
        time_column = "none" if str(time_column).casefold() == "none" else str(time_column)
    words = columns.split(",") if isinstance(columns, str) else [] if columns is None else columns
    options = Options(
        datatype=datatype,
        header_bytes=header_bytes,
        columns=tuple(str(word).strip() for word in words) or None,
        variable=variable,
        time_column=time_column,
        decimal=decimal,
        iq=iq,
        interleaved=interleaved,
        channels_in=channels_in,
        segment=segment,
        code_bits=code_bits,
        coding=coding,
        left_justified=left_justified,
        channels=channels,
        growing=growing,
    )
    if isinstance(source, Capture):
        capture = source
    elif isinstance(source, str | os.PathLike):
        capture = _open_file(Path(source), options)
    else:
        capture = ArrayCapture(np.asanyarray(source), options)
    if capture.width > MAX_WIDTH:
        raise InputError(
            f"{capture.label}: has {capture.width} channels, over the limit of {MAX_WIDTH}; check the file"
        )
    if growing:
        capture.refresh()
    elif not capture.width or capture.rows == sum(stop - start for start, stop in capture.gaps):
        raise InputError(f"{capture.label}: holds no samples; check that it is the right file")
    if segment and not capture.segment:
        runs = capture.runs()
        capture = Excerpt(capture, *runs[choose_segment(capture.label, len(runs), segment)])
        capture.segment = segment
    if channels:
        _check_losses(capture)
    capture = arrange(capture, options)
    if has_code_options(options):
        capture = Recoded(capture, options)
    if row_rate and capture.sample_rate and not math.isclose(capture.sample_rate, row_rate, rel_tol=_RATE_TOLERANCE):
        warn(
            f"{capture.label}: states a sample rate of {capture.sample_rate:.7g} Hz, but the device samples at "
            f"{row_rate:.7g} Hz; the device's rate is used, so check its nyquist_rate"
        )
    return capture


def _check_losses(capture: Capture) -> None:
    """Lost rows take as long to work through as any others, so a tiny file could otherwise run for days."""
    lost = sum(stop - start for start, stop in capture.gaps)
    if lost * capture.width > MAX_LOST_VALUES and lost > MAX_LOST_PER_STORED * (capture.rows - lost):
        raise InputError(
            f"{capture.label}: has {lost:,} lost rows and only {capture.rows - lost:,} recorded ones; "
            f"read one stretch at a time, with --segment 1 to {len(capture.runs())}"
        )


def _open_file(path: Path, options: Options) -> Capture:
    path = _existing_file(path)
    name = _identify(path, options)
    accepted = ("datatype", "header_bytes") if name == "raw" else _FORMATS[name].options
    for option in _PARTICULAR_OPTIONS:
        if getattr(options, option) and option not in accepted:
            raise InputError(f"{path}: --{option.replace('_', '-')} does not apply to this kind of file; leave it out")
    if name == "raw":
        return RawCapture(path, options)
    return getattr(importlib.import_module(f"{__package__}.{_FORMATS[name].module}"), f"open_{name}")(path, options)


def _existing_file(path: Path) -> Path:
    """A SigMF recording may be named without its suffix."""
    if (path / "zarr.json").is_file():
        raise InputError(f"{path}: is a store, not a capture; solve it again with rmpi replay, or rmpi export it first")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a capture file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a pipe or a device; save it to a file, or send it to `rmpi reconstruct -`")
    for candidate in (path, Path(f"{path}.sigmf-meta")):
        if candidate.is_file():
            return candidate
    raise InputError(f"{path}: no such file; check the name")


def _identify(path: Path, options: Options) -> str:
    """By signature first, since files get renamed. A datatype and a header size together override both."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its permissions") from None
    suffix = path.suffix.lower()
    if options.datatype and (options.header_bytes or suffix == ".sigmf-data"):
        return "raw"
    signed = next((name for name in _FORMATS if _has_signature(name, head) and suffix != ".sigmf-data"), None)
    if signed == "gnuradio" or (not options.datatype and _has_detached_headers(path)):
        return "gnuradio"
    if suffix in RADIO_SUFFIXES:
        return "raw"
    if signed:
        return signed
    named = next((name for name, format in _FORMATS.items() if path.name.lower().endswith(format.suffixes)), None)
    is_text = _is_text(head)
    if named in ("matlab", "workbook") and is_text and not head.lstrip().startswith(b"<"):
        return "table"  # MATLAB's `save -ascii`, and loggers that name text so that Excel opens it
    if named in ("sigmf", "sigmf_archive", "npz", "workbook") or (named == "table" and is_text):
        return named
    foreign = foreign_format(path, head)
    if options.datatype and (not named or _FORMATS[named].module.startswith("instruments")):
        if foreign:
            warn(f"{path}: seems to be {foreign.name}, yet is read as raw samples; if it is, {foreign.remedy}")
        return "raw"
    if foreign:
        raise foreign.refusal(path)
    if named or is_text:
        return named or "table"
    if stated_in_name(path).datatype:
        return "raw"
    raise InputError(
        f"{path}: is not in a format that can be recognised; if it holds raw samples, pass --datatype, such as ri16_le"
    )


def _has_signature(name: str, head: bytes) -> bool:
    pattern = _FORMATS[name].signature
    return bool(pattern and re.match(pattern, head, re.DOTALL))


def _has_detached_headers(path: Path) -> bool:
    try:
        with Path(f"{path}.hdr").open("rb") as file:
            return _has_signature("gnuradio", file.read(256))
    except OSError:
        return False


def _is_text(head: bytes) -> bool:
    encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "latin-1"
    lines = head.decode(encoding, "replace").replace("\t", " ").splitlines()
    has_rows = len(lines) > 1 or re.search(r"([-+.\deE]+[,; ]+){64}", "".join(lines)[-2048:])
    return bool(has_rows) and all(character >= " " for line in lines for character in line)

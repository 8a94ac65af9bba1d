"""Opens a capture of any format."""

import importlib
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.arrange import arrange
from rmpi_pipeline.formats.arrays.memory import ArrayCapture
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.limits import MAX_WIDTH
from rmpi_pipeline.formats.raw import RADIO_SUFFIXES, RawCapture

__all__ = ["Capture", "open_capture"]

# WAV rounds its rate to a whole number, and a time column is printed to a few digits.
_RATE_TOLERANCE = 1e-3


class _Format(NamedTuple):
    module: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    options: tuple[str, ...] = ()


# Each module has a function `open_KEY(path, options)`, and is imported only when a file needs it.
_FORMATS = {
    "npy": _Format("arrays.npy", (".npy",), (b"\x93NUMPY",)),
    "sigmf": _Format("sigmf.reader", (".sigmf-meta", ".sigmf-data")),
    "sigmf_archive": _Format(
        "sigmf.archive", (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"), options=("variable",)
    ),
    "npz": _Format("arrays.npz", (".npz",), options=("variable",)),
    "audio": _Format(
        "audio", (".wav", ".rf64", ".w64", ".flac", ".aif", ".aiff"), (b"RIFF", b"RIFX", b"RF64", b"fLaC")
    ),
    "matlab": _Format("arrays.matlab", (".mat",), (b"MATLAB ",), ("variable",)),
    "hdf5": _Format("arrays.hdf5", (".h5", ".hdf5", ".hdf"), (b"\x89HDF\r\n\x1a\n",), ("variable",)),
    "table": _Format("table.reader", (".csv", ".tsv", ".txt"), options=("time_column", "decimal")),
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
    channels: int | None = None,
    row_rate: float | None = None,
    growing: bool = False,
) -> Capture:
    """Opens a file or an array (time, channel), to be read a block at a time with `read(start, stop)`.

    datatype, header_bytes: how a raw file is coded, such as "ri16_le", and how many bytes to skip first.
    columns: the channels to keep, by heading or by position from 1, as in "CH1,CH3" or "2-9".
    variable: the array or recording to read, in a file that holds several.
    time_column, decimal: a text table's time or index column (or "none"), and its decimal mark.
    iq: neighbouring real columns are I and Q.
    interleaved: a single column holds the channels in turn.
    channels: the width that the caller needs. It shapes raw and 1-D data, and any other width is refused.
    row_rate: the rows a second that the caller expects. A file that states another rate gets a warning.
    growing: the file is still being written, so it may be empty or end in mid-row. `refresh()` finds new rows.
    """
    if header_bytes < 0:
        raise InputError(f"--header-bytes is {header_bytes}; give 0 or more")
    if channels is not None and not 1 <= channels <= MAX_WIDTH:
        raise InputError(f"cannot read {channels} channels; give 1 to {MAX_WIDTH}")
    words = columns.split(",") if isinstance(columns, str) else [] if columns is None else columns
    options = Options(
        datatype=datatype,
        header_bytes=header_bytes,
        columns=tuple(str(word).strip() for word in words) or None,
        variable=variable,
        time_column=None if time_column is None else str(time_column),
        decimal=decimal,
        iq=iq,
        interleaved=interleaved,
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
    capture = arrange(capture, options)
    if row_rate and capture.sample_rate and not math.isclose(capture.sample_rate, row_rate, rel_tol=_RATE_TOLERANCE):
        warn(
            f"{capture.label}: states a sample rate of {capture.sample_rate:.7g} Hz, but the device samples at "
            f"{row_rate:.7g} Hz; going by the device, so check its nyquist_rate"
        )
    return capture


def _open_file(path: Path, options: Options) -> Capture:
    path = _existing_file(path)
    name = _identify(path, options)
    accepted = ("datatype", "header_bytes") if name == "raw" else _FORMATS[name].options
    for option in ("datatype", "header_bytes", "variable", "time_column", "decimal"):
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
    if suffix in RADIO_SUFFIXES:
        return "raw"
    for name, format in _FORMATS.items():
        if head.startswith(format.signatures) and suffix != ".sigmf-data":
            return name
    for name, format in _FORMATS.items():
        if path.name.lower().endswith(format.suffixes):
            return name
    if options.datatype:
        return "raw"
    if _is_text(head):
        return "table"
    raise InputError(f"{path}: is in no format that describes itself; for raw samples pass --datatype, such as ri16_le")


def _is_text(head: bytes) -> bool:
    encoding = "utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "latin-1"
    lines = head.decode(encoding, "replace").replace("\t", " ").splitlines()
    return len(lines) > 1 and all(character >= " " for line in lines for character in line)

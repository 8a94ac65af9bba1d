"""Tables that give each channel a line. They are turned round in memory, and then read like any other."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrays.memory import MOST_CHANNELS, has_channels_in_rows
from rmpi_pipeline.formats.base import Options
from rmpi_pipeline.formats.limits import MAX_HEADER_BYTES, MAX_TURNED_BYTES
from rmpi_pipeline.formats.loaded import Loaded
from rmpi_pipeline.formats.table.dialect import Dialect, detect_dialect
from rmpi_pipeline.formats.table.layout import is_comment
from rmpi_pipeline.formats.table.text import TextFile

_FEWEST_SAMPLES = 16  # in a line, to turn a table without being told to
_SAMPLE_CHARACTERS = 2000
_FILLED_CELL = re.compile(r"[^,;|\s]+")


def turned(text: TextFile, options: Options) -> tuple[TextFile, str] | None:
    """The table with a line for each sample, and its decimal mark; or None if it has that form already."""
    is_told = options.channels_in == "rows"
    if not is_told and (options.channels_in or not _has_few_long_lines(text)):
        return None
    if text.size > MAX_TURNED_BYTES:
        raise InputError(
            f"{text.path}: gives each channel a line, and is over the limit of {MAX_TURNED_BYTES >> 20} MiB for that; "
            "save one row of measurements per line"
        )
    with text.open() as file:
        lines = text.split(file.read())
    dialect = detect_dialect([line[:_SAMPLE_CHARACTERS] for line in lines], options.decimal, text.path)
    long = _long_lines(lines)
    if not is_told:
        starts = [dialect.split(lines[index][:_SAMPLE_CHARACTERS])[:_FEWEST_SAMPLES] for index in long]
        if not long or any(sum(dialect.number(cell) is None for cell in start) > 4 for start in starts):
            return None  # One of them is a row of headings.
        cells = sum(1 for _ in _cells(lines[long[0]], dialect))
        if cells < max(_FEWEST_SAMPLES, 2 * len(long), (options.channels or 0) * (1 + options.iq) + 4):
            return None
        is_labelled = len({start[0] for start in starts if re.match(r"[^\W\d]", start[0])}) == len(long)
        is_plain = len(lines[long[0]]) > MAX_HEADER_BYTES or (is_labelled and cells > MOST_CHANNELS)
        if not (is_plain or has_channels_in_rows(len(long), cells, options)):
            return None
    return TextFile(text.path, Loaded(_turn, text.path, (text, dialect))), dialect.decimal


def _has_few_long_lines(text: TextFile) -> bool:
    feeds = returns = 0
    with text.open() as file:
        while data := file.read(2**16):
            feeds, returns = feeds + data.count(b"\n"), returns + data.count(b"\r")
            if max(feeds, returns) > 4 * MOST_CHANNELS:
                return False
        file.seek(0)
        head = file.read(2**16).replace(b"\0", b"")
    return any(len(re.findall(rb"[,;|\s]+", line)) >= _FEWEST_SAMPLES - 1 for line in head.splitlines())


def _long_lines(lines: list[str]) -> list[int]:
    """Those that hold samples, and not a title or a setting."""
    sizes = [0 if is_comment(line) else sum(1 for _ in islice(_FILLED_CELL.finditer(line), 1000)) for line in lines]
    least = max(sizes) / 4
    return [index for index, size in enumerate(sizes) if size > least]


def _cells(line: str, dialect: Dialect) -> Iterator[str]:
    if dialect.separator == " ":
        return (cell[0] for cell in re.finditer(r'"[^"]*"|\S+', line))
    mark = re.escape(dialect.separator)
    return (cell[1] for cell in re.finditer(rf'(?:^|{mark})( *"[^"]*" *|[^{mark}]*)', line))


def _turn(path: Path, source: tuple[TextFile, Dialect]) -> bytes:
    text, dialect = source
    with text.open() as file:
        lines = text.split(file.read())
    long = _long_lines(lines)
    preamble = (line.rstrip(dialect.separator) for line in lines[: min(long, default=0)])
    result = bytearray("".join(f"{line}\n" for line in preamble).encode())
    try:
        for row in zip(*(_cells(lines[index], dialect) for index in long), strict=True):
            result += f"{dialect.separator.join(row)}\n".encode()
    except ValueError:
        raise InputError(f"{path}: its channels' lines differ in length; mend them, or pad them with NaN") from None
    return bytes(result)

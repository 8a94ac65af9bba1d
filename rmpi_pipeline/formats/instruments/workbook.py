"""Excel and OpenDocument workbooks. python-calamine loads a sheet whole, which is then read as a text table."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, Options, damage_reported
from rmpi_pipeline.formats.containers import choose_member
from rmpi_pipeline.formats.instruments.traces import library
from rmpi_pipeline.formats.limits import MAX_SHEET_CELLS
from rmpi_pipeline.formats.loaded import Loaded, check_loadable
from rmpi_pipeline.formats.table.reader import TableCapture
from rmpi_pipeline.formats.table.text import TextFile

_LAST_CELL = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    calamine = library("python_calamine", path, "an Excel workbook")
    with damage_reported(path, "Excel workbook"):
        if zipfile.is_zipfile(path):
            _check_size(path)
        with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as workbook:
            yield workbook


def _check_size(path: Path) -> None:
    """A sheet takes memory for every cell up to its last, even if they are empty."""
    with zipfile.ZipFile(path) as archive:
        check_loadable(path, sum(item.file_size for item in archive.infolist()), "save it as CSV")
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as sheet:
                last = _LAST_CELL.search(sheet.read(4096))
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(last[1][::-1])) if last else 0
            if last and columns * int(last[2]) > MAX_SHEET_CELLS:
                raise InputError(f"{path}: has a sheet of over {MAX_SHEET_CELLS:,} cells; save the samples as CSV")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        return repr(value.total_seconds())
    if type(value) is datetime.date:  # as a time at midnight comes
        return f"{value} 00:00:00"
    return " ".join(str(value).replace('"', " ").split())


def _text(sheet: Any) -> bytes:
    """A line for each row from the first, so that messages give the sheet's own row numbers."""
    rows = sheet.to_python(skip_empty_area=True)
    lines = ("\t".join(map(_cell, row)) + "\t\n" for row in rows)
    return ("\n" * (sheet.start or (0,))[0] + "".join(lines)).encode()


def _sheet_text(path: Path, name: str) -> bytes:
    with _opened(path) as workbook:
        return _text(workbook.get_sheet_by_name(name))


def open_workbook(path: Path, options: Options) -> Capture:
    with _opened(path) as workbook:
        names = [each.name for each in workbook.sheets_metadata if "WorkSheet" in str(each.typ)]
        if options.variable:
            names = [choose_member(path, names, options.variable, "sheet")]
        texts = {name: _text(workbook.get_sheet_by_name(name)) for name in names}
    # A sheet of notes or settings has few numbers beside one of samples.
    counts = {name: sum(1 for _ in re.finditer(rb"\d\t", text)) for name, text in texts.items()}
    names = [name for name, count in counts.items() if count > min(max(counts.values()) // 10, 100)]
    name = choose_member(path, names, None, "sheet of numbers")
    made = Loaded(_sheet_text, path, name)
    made.value = texts[name]
    capture = TableCapture(TextFile(path, made), options)
    capture.format, capture.variable = "workbook", name
    return capture

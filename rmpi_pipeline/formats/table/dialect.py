"""How a text table spells its cells: the separator, the decimal mark, numbers and missing values."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.headings import PREFIX, PREFIXES

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", " ": "spaces"}

_MISSING = re.compile(r"[+-]?(∞|nan\(\w*\)|1\.#(inf|ind|qnan)\d*)|n/?a|null|none|-{2,}", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?])")
_HEXADECIMAL = re.compile(r"-?0[xX][\da-fA-F]{1,13}", re.ASCII)
_WITH_UNIT = re.compile(rf"(.*\d) ?({PREFIX})(?:[VAs]|Hz|Sa?/s)")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' \xa0\u202f]\d{3})+(,\d*)?"),
}
_POINT_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_BELOW_A_THOUSAND = re.compile(r"[+-]?[1-9]\d{0,2}")
_SAMPLE_CHARACTERS = 40_000
_LONGEST_NUMBER = 100


@dataclass(frozen=True)
class Dialect:
    separator: str  # " " stands for any run of white space
    decimal: str

    def split(self, line: str) -> list[str]:
        if self.separator == " ":
            return [cell.strip('"') for cell in line.split()]
        if '"' in line and len(line) < csv.field_size_limit():
            return [cell.strip() for cell in next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))]
        return [cell.strip() for cell in line.split(self.separator)]

    def number(self, cell: str) -> float | complex | None:
        """NaN for a word that marks a missing value, and None for any other text or an empty cell."""
        if not 0 < len(cell) < _LONGEST_NUMBER:
            return None
        try:
            return float(self._plain(cell))
        except ValueError:
            pass
        if _MISSING.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell):
            return math.nan
        if _HEXADECIMAL.fullmatch(cell):
            return float(int(cell, 16))
        cell, scale = cell.replace("\N{MINUS SIGN}", "-"), 1.0
        if parts := _WITH_UNIT.fullmatch(cell):
            cell, scale = parts[1], PREFIXES[parts[2]]
        if grouped := _GROUPED[self.decimal].fullmatch(cell):
            cell = cell.replace(grouped[1][0], "")
        try:
            if re.search(r"\d[ij]\)?$", cell):
                return complex(self._plain(cell).replace("i", "j").replace("+-", "-"))
            return float(self._plain(cell)) * scale
        except ValueError:
            return None

    def _plain(self, cell: str) -> str:
        """As Python spells it; or as nothing that Python reads, where Python is more lenient than we are."""
        if "_" in cell or (self.decimal == "," and ("." in cell or cell.endswith(","))):
            return "?"
        return cell.replace(",", ".") if self.decimal == "," else cell


def detect_dialect(lines: list[str], decimal: str | None, path: Path) -> Dialect:
    """The dialect in which the most digits belong to numbers."""
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}; give '.' or ','")
    sample = lines[:: 1 + sum(map(len, lines)) // _SAMPLE_CHARACTERS]
    text = "".join(sample)
    marks = [decimal] if decimal else ".," if "," in text else "."
    separators = [separator for separator in SEPARATORS if separator in text or separator == " "]
    dialects = (Dialect(separator, mark) for mark in marks for separator in separators)
    # A comma can be both the separator and the decimal mark only inside quotes.
    readings: dict[Dialect, list[str]] = {each: [] for each in dialects if each != Dialect(",", ",") or '"' in text}
    scores = dict.fromkeys(readings, 0)
    for dialect, numbers in readings.items():
        for line in sample:
            for cell in dialect.split(line):
                if (number := dialect.number(cell)) is not None:
                    numbers.append(repr(number))
                    scores[dialect] += sum(map(str.isdecimal, cell))
    best = [dialect for dialect, score in scores.items() if score == max(scores.values())]
    rivals = [other for other in best if other.decimal != best[0].decimal and readings[other] != readings[best[0]]]
    if rivals:
        return _settle_comma(best[0], rivals[0], lines, path)
    if not decimal and best[0].decimal == "." and best[0].separator != ",":
        _refuse_points_that_may_group(best[0], lines, path)
    return best[0]


def _refuse_points_that_may_group(dialect: Dialect, lines: list[str], path: Path) -> None:
    """Codes such as 377 and 1.921 in one column, where no other number shows that the point marks a fraction."""
    small: dict[tuple[int, int], set[str]] = {}
    examples: dict[tuple[int, int], str] = {}
    for number, line in enumerate(lines, 1):
        cells = dialect.split(line)
        for index, cell in enumerate(cells):
            column = index, len(cells)
            if _BELOW_A_THOUSAND.fullmatch(cell):
                small.setdefault(column, set()).add(cell)
            elif _POINT_GROUPED.fullmatch(cell):
                examples.setdefault(column, f"line {number}: {cell}")
            elif "." in cell and dialect.number(cell) is not None:
                return
    for column, example in examples.items():
        if len(small.get(column, ())) > 2:  # Fewer may be a heading, a setting or a mark for no reading.
            raise _two_readings(path, example, "a count of thousands")


def _settle_comma(point: Dialect, comma: Dialect, lines: list[str], path: Path) -> Dialect:
    """Both read every number: 12,345 is a fraction, or else two cells or a count of thousands."""
    is_quoted = comma.separator == ","
    pattern = re.compile(r'(?<=")[+-]?\d+,\d+' if is_quoted else r"-?\d+,\d+")
    examples = [(index, found) for index, line in enumerate(lines) if (found := pattern.search(line))]
    if not examples:
        return point
    index, example = examples[0]
    may_be_cells = point.separator == "," and not is_quoted
    if may_be_cells:
        if any(re.search(r"-0,|,0\d", found[0]) for _, found in examples):  # Nobody writes an integer so.
            return comma
        if heading := next((line for line in reversed(lines[:index]) if re.search(r"[^\W\d]", line)), None):
            return point if "," in heading else comma
    other = "two cells" if may_be_cells else "a count of thousands"
    raise _two_readings(path, f"line {index + 1}: {example[0]:.30}", other)


def _two_readings(path: Path, example: str, other: str) -> InputError:
    return InputError(f"{path}: {example} may be a fraction, or else {other}; pass --decimal , or --decimal .")

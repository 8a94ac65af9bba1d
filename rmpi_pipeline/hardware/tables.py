"""The tables of a device: written in place, in a .npy or text file beside it, or packed for JSON."""

import base64
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.textfiles import read_text

MAX_TABLE_ENTRIES = 1 << 24
MAX_TEXT_TABLE_BYTES = 1 << 25
_PACKED_TYPES = {"bits": "u1", "int32": "<i4", "float64": "<f8", "complex128": "<c16"}
_LONGEST_PLAIN_LIST = 256
# A spreadsheet's #N/A or #DIV/0! stands for a lost number. Skipping it as a comment would shift the table.
_SHEET_ERROR = r"#(N/?[AV]\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"(?!{_SHEET_ERROR})#.*")
_LIKE_DATA = re.compile(rf"\s*([-+]?\.?\d|{_SHEET_ERROR}|(?i:n/?a|null|none)\s*$)")
_EMPTY_CELL = re.compile(r'^[ \t]*""[ \t\r]*$', re.MULTILINE)  # how pandas writes a missing value in a single column
_ONE_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


def read_table(
    value: Any,
    folder: Path | None,
    label: str,
    most_entries: int = MAX_TABLE_ENTRIES,
    kinds: str = "iuf",
    is_whole: bool = False,
) -> np.ndarray:
    """Finite numbers of these NumPy kinds, in at most two dimensions. Without a folder, a file name is refused.

    `is_whole` says that they are indices, in which a comma cannot be a decimal one.
    """
    if isinstance(value, str):
        value = float(value) if _is_number(value) else _read_file(value, folder, label, is_whole)
    elif isinstance(value, dict):
        value = _unpack(value, label)
    try:
        table = np.asarray(value)
    except ValueError:
        raise InputError(f"{label}: its rows differ in length; give every row the same count") from None
    if table.dtype.kind not in kinds or table.ndim > 2 or table.size == 0:
        raise InputError(
            f"{label}: must be {'numbers' if 'c' in kinds else 'real numbers'}, in a list or a list of lists"
        )
    if table.size > most_entries:
        raise InputError(f"{label}: has {table.size:,} entries; the limit is {most_entries:,}")
    if not np.isfinite(table).all():
        raise InputError(f"{label}: holds NaN or infinity; give finite numbers")
    return np.array(table)


def _read_file(name: str, folder: Path | None, label: str, is_whole: bool) -> np.ndarray:
    if folder is None:
        raise InputError(f"{label}: names a file, which only a device file may do; give the device file itself")
    path = folder / name.strip().replace("\\", "/")
    try:
        with path.open("rb") as file:
            is_npy = file.read(6) == np.lib.format.MAGIC_PREFIX
    except (OSError, ValueError):
        raise InputError(f"{label}: cannot read {str(path)!r:.200}; paths are relative to the device file") from None
    if not is_npy:
        return parse_text_table(read_text(path, MAX_TEXT_TABLE_BYTES), path, is_whole)
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.load(path, mmap_mode="r", allow_pickle=False)  # mapped, so its size is checked before it is read
    except Exception:  # NumPy's header parser raises many kinds
        raise InputError(f"{path}: is damaged or holds Python objects; save a plain array with numpy.save") from None


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def parse_text_table(text: str, source: object, is_whole: bool = False) -> np.ndarray:
    """Rows of numbers, after any headings. Commas separate, unless semicolons, tabs or spaces already do."""
    if empty := _EMPTY_CELL.search(text):
        number = text.count("\n", 0, empty.start()) + 1
        raise InputError(f"{source}: line {number} is an empty cell; give its number, or delete the line")
    lines = [_COMMENT.sub("", line) for line in re.sub("[\"']", "", text).replace("\u2212", "-").split("\n")]
    numeric = [line.strip() for line in lines if _LIKE_DATA.match(line)]
    may_be_decimal = not is_whole and len(numeric) > 2 and all(map(_ONE_COMMA.fullmatch, numeric))
    if may_be_decimal and not set(numeric) <= {"1,1", "-1,1"}:
        raise InputError(f"{source}: {numeric[0]!r:.40} may be one number or two; write numbers with decimal points")
    rows: list[np.ndarray] = []
    for number, line in enumerate(lines, 1):
        line = line.strip().rstrip(",; \t")
        if not line:
            continue
        if ";" in line or ("\t" in line and not re.search(r",\s", line)):
            cells = re.split(";" if ";" in line else "\t", line.replace(",", "."))
        else:
            cells = line.split(",") if "," in line else line.split()
        try:
            rows.append(np.array(cells, float))
        except ValueError:
            if not rows and not any(map(_LIKE_DATA.match, cells)):
                continue
            cell = next((cell for cell in cells if not _is_number(cell)), line)
            raise InputError(f"{source}: line {number}: {cell!r:.40} is not a number; keep only numbers") from None
        if len(rows[-1]) != len(rows[0]):
            raise InputError(
                f"{source}: line {number} has {len(rows[-1])} numbers where the first row has {len(rows[0])}; "
                "give every row the same count, and use decimal points"
            )
    if not rows:
        raise InputError(f"{source}: holds no numbers; give a .npy file or rows of numbers")
    return np.stack(rows)


def pack(table: np.ndarray) -> Any:
    """A JSON-safe form that `read_table` restores exactly."""
    if table.size <= _LONGEST_PLAIN_LIST and table.dtype.kind != "c":
        return table.tolist()
    kind = "bits" if table.dtype == np.int8 else {"f": "float64", "c": "complex128"}.get(table.dtype.kind, "int32")
    data = np.packbits(table < 0) if kind == "bits" else table.astype(_PACKED_TYPES[kind])
    return {"type": kind, "shape": list(table.shape), "base64": base64.b64encode(data.tobytes()).decode()}


def _unpack(packed: dict[str, Any], label: str) -> np.ndarray:
    try:
        shape = packed["shape"]
        if len(shape) > 2 or not all(type(length) is int and length > 0 for length in shape):
            raise ValueError(shape)
        size = math.prod(shape)
        data = np.frombuffer(base64.b64decode(packed["base64"], validate=True), _PACKED_TYPES[packed["type"]])
        if packed["type"] == "bits" and len(data) == -(-size // 8) and size <= MAX_TABLE_ENTRIES:
            data = 1 - 2 * np.unpackbits(data, count=size).view(np.int8)
        return data.reshape(shape)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{label}: is not a list, a file name or a sound packed table; give a device file") from None


def frozen(array: np.ndarray, dtype: type) -> np.ndarray:
    array = np.array(array, dtype, order="C")
    array.flags.writeable = False
    return array


def index_list(table: np.ndarray, size: int, label: str, repeats: bool = False) -> np.ndarray:
    """Checks a table of positions below `size`."""
    if table.ndim == 2 and 1 not in table.shape:
        raise InputError(f"{label}: has shape {table.shape}; give one row or one column of indices")
    if (table != np.floor(table)).any() or table.min() < 0 or table.max() >= size:
        raise InputError(
            f"{label}: runs from {table.min():.10g} to {table.max():.10g}; give whole numbers from 0 to {size - 1}"
        )
    indices = frozen(table.ravel(), np.int64)
    counts = np.bincount(indices)
    if counts.max() > 1 and not repeats:
        raise InputError(f"{label}: lists {counts.argmax()} more than once; give each index once")
    return indices

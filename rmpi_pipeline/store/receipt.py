"""Marks a file as our own output, so that `--overwrite` can tell it from data that cannot be made again.

SEG-Y and .npy have no room for a note of ours. It goes in an extended attribute, or where there are none, in a
hidden file beside the output. It names the file's size and time, so other data copied over the output is not ours.
"""

import contextlib
import json
from pathlib import Path
from typing import Any

from rmpi_pipeline import system
from rmpi_pipeline.atomic import atomic_output

_ATTRIBUTE = "user.rmpi-pipeline"
_STAMP = "file"
_MAX_BYTES = 1 << 18


def read_receipt(path: Path) -> dict[str, Any] | None:
    """What was noted when we wrote this file, or None if we did not, or if it has changed since."""
    notes = [system.read_attribute(path, _ATTRIBUTE) or b""]
    with contextlib.suppress(OSError):
        notes += system.read_start(_beside(path), _MAX_BYTES).splitlines()
    for note in notes:
        with contextlib.suppress(OSError, ValueError, TypeError, RecursionError):
            receipt, stamp = dict(json.loads(note)), _stamp(path)
            if receipt.pop(_STAMP, stamp) == stamp:  # the first release wrote no stamp
                return receipt
    return None


def move_with_receipt(finished: Path, path: Path, receipt: dict[str, Any]) -> None:
    """Moves a closed file to `path`. Whichever file a kill leaves there still has its receipt."""
    note = _encode(receipt, finished)
    if not system.write_attribute(finished, _ATTRIBUTE, note):
        earlier = read_receipt(path)
        with atomic_output(_beside(path), overwrite=True) as partial:
            partial.write_bytes(note if earlier is None else note + b"\n" + _encode(earlier, path))
    system.replace(finished, path)
    system.sync_folder(path.absolute().parent)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.receipt")


def _stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _encode(receipt: dict[str, Any], path: Path) -> bytes:
    return json.dumps({**receipt, _STAMP: _stamp(path)}).encode()

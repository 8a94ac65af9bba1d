"""Files that hold several named arrays, sheets or recordings, of which one is chosen."""

from collections.abc import Collection
from pathlib import Path

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import listing
from rmpi_pipeline.formats.limits import MAX_MEMBERS


def check_member_count(path: Path, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{path}: holds more than {MAX_MEMBERS} items; save the capture in a file of its own")


def choose_member(path: Path, names: Collection[str], wanted: str | None, noun: str) -> str:
    if not names:
        raise InputError(f"{path}: holds no {noun}; check that it is the right file")
    if wanted is None and len(names) > 1:
        raise InputError(f"{path}: holds more than one {noun} ({listing(names)}); choose with --variable")
    if wanted is not None and wanted not in names:
        raise InputError(f"{path}: has no {noun} named {wanted!r}; give --variable one of {listing(names)}")
    return next(iter(names)) if wanted is None else wanted

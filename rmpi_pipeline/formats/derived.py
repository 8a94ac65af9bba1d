"""Captures that are made of other captures: a part of one, or several side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture, ClipLevels, joined_levels, listing

_INHERITED = (
    *("format", "path", "width", "dtype", "sample_rate", "centre_frequency", "device", "clip_levels", "word"),
    *("names", "units", "variable", "segment", "is_flat", "is_iq", "gaps", "rows", "finished"),
)


class Derived(Capture):
    """Like its source in everything that a subclass does not change."""

    def __init__(self, source: Capture) -> None:
        self.source = source
        for name in _INHERITED:
            setattr(self, name, getattr(source, name))

    def matches_checksum(self) -> bool | None:
        return self.source.matches_checksum()

    def _details(self) -> dict[str, Any]:
        return self.source._details()


class Excerpt(Derived):
    """Rows `start` to `stop` of a source that has no gap there."""

    def __init__(self, source: Capture, start: int, stop: int) -> None:
        super().__init__(source)
        self.start, self.rows, self.gaps = start, stop - start, ()

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self.source.read(self.start + start, self.start + stop)


class SideBySide(Derived):
    """Each part is one channel."""

    def __init__(self, parts: Sequence[Capture], names: Sequence[str], remedy: str) -> None:
        super().__init__(first := parts[0])
        if any((part.rows, part.width) != (first.rows, 1) for part in parts):
            raise InputError(f"{first.label}: {listing(names)} are not vectors of one length; {remedy}")
        if not np.allclose(rates := [part.sample_rate for part in parts if part.sample_rate], rates[:1], rtol=1e-6):
            raise InputError(f"{first.label}: {listing(names)} differ in sample rate; {remedy}")
        self.parts, self.names, self.width, self.is_flat = parts, names, len(parts), False
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.sample_rate = rates[0] if rates else None
        self.clip_levels = joined_levels([part.clip_levels for part in parts])
        self.word = first.word if len({part.word for part in parts}) == 1 else None
        self.units = [part.units[0] if part.units else "" for part in parts]
        self.gaps = first.gaps if all(part.gaps == first.gaps for part in parts) else ()

    def _read(self, start: int, stop: int) -> np.ndarray:
        return np.hstack([part.read(start, stop) for part in self.parts])


def levels_of_columns(source: Capture, columns: Sequence[int]) -> ClipLevels | None:
    if source.clip_levels is None or np.ndim(source.clip_levels) == 1:
        return source.clip_levels
    low, high = source.clip_levels
    return joined_levels([(low[column], high[column]) for column in columns])


def choose_segment(source: object, count: int, wanted: int | None) -> int:
    """The index from 0 of the one record to read. Joining records would put the later ones out of step."""
    if wanted is None and count > 1:
        raise InputError(
            f"{source}: holds {count} segments that were triggered separately; choose one with --segment 1 to {count}"
        )
    if wanted is not None and wanted > count:
        raise InputError(f"{source}: has no segment {wanted}, only {count}; give --segment 1 to {count}")
    return (wanted or 1) - 1

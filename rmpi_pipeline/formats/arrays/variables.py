"""Files of named arrays: which are the capture and which its time, and what the file states about them."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.arrays.memory import without_single_axes
from rmpi_pipeline.formats.arrays.times import HEAD_ROWS, with_time_column, with_time_vector
from rmpi_pipeline.formats.axis import rises_evenly
from rmpi_pipeline.formats.base import Capture, Options, listing
from rmpi_pipeline.formats.containers import choose_member
from rmpi_pipeline.formats.derived import SideBySide, choose_segment
from rmpi_pipeline.formats.headings import headed_column, known_unit
from rmpi_pipeline.formats.rates import is_rate_name, plain_name, rate_from
from rmpi_pipeline.formats.scaling import SCALING_KEYS, as_stated

_TIME = re.compile(r"(t|tt|tout|tvec|times?|timestamps?|time_?(vec|vector|axis|base))(_[mun]?s(ec)?)?", re.IGNORECASE)
_ELEMENT = re.compile(r"\{\d+\}|\(\d+\)")  # of a cell array or a struct array
_CHANNEL = re.compile(r"(?<![a-z])(channel|chan|ch|kanal|adc|ai)[ _]?(\d+|[a-h]\b)", re.IGNORECASE)
_SEGMENT = re.compile(r"(?<= )Seg(\d{1,9})(?=Data$)")  # as Keysight names them
_MOST_EXAMINED = 16  # vectors that are read to see whether they are time
# Beside an array, and not on it, these may be about anything.
_VAGUE_KEYS = {"scale", "scalefactor", "offset", "gain", "slope", "conversion", "unit", "units"}
_UNIT_KEYS = {"units", "unit", "unitstring", "yunits"}


def is_statement(key: str) -> bool:
    """Whether an attribute or a scalar of this name says anything that we use."""
    return is_rate_name(key) or plain_name(key) in SCALING_KEYS | _UNIT_KEYS


def attribute_value(value: Any) -> str | np.ndarray | None:
    """Text or numbers, however a library hands them over. None for anything else."""
    array = np.ravel(value)
    if array.size == 1 and isinstance(text := array[0], bytes | str):
        return text.decode("utf-8", "replace") if isinstance(text, bytes) else str(text)
    return array if array.size and array.dtype.kind in "iuf" else None


def statements(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that we use."""
    stated = {key: attribute_value(attributes[key]) for key in attributes if is_statement(key)}
    return {key: value for key, value in stated.items() if value is not None}


@dataclass
class Variables:
    """A file's numeric arrays. A name is a path whose parts are joined by `/` or `.`, and the root is ""."""

    path: Path
    shapes: Mapping[str, tuple[int, ...]]
    open_array: Callable[[str, Options], Capture]
    attributes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # of arrays and of their groups
    coordinates: frozenset[str] = frozenset()  # arrays that the file declares to be axes
    unreadable: Mapping[str, str] = field(default_factory=dict)  # what else may hold the samples, and its kind
    is_each_a_channel: bool = False  # the format says that a group's vectors belong side by side

    def __post_init__(self) -> None:
        self._scalars: dict[str, list[str]] = {}
        for name in self.shapes:
            if self._size(name) == 1 and is_statement(_leaf(name)):
                self._scalars.setdefault(next(_owners(name)), []).append(name)
        self._arrays = [name for name in self.shapes if self._size(name) > 1]
        self._times = [name for name in self._arrays if self._is_vector(name) and self._is_called_time(name)]

    def open(self, options: Options) -> Capture:
        """The one array that can be a capture, or the vectors that are its channels, or those that `variable` names."""
        names, segment = self._in_one_segment(self._candidates(options), options)
        if len(names) > 1 and not self._are_named_in_full(options):
            if not self._are_channels(names):
                choose_member(self.path, names, None, "numeric array")
            names = names if self.is_each_a_channel else sorted(names, key=_natural_order)
        times = self._time_vector(names[0]) if options.time_column != "none" else None
        if len(names) > 1:
            parts = [self._measurements(name, Options()) for name in names]
            capture: Capture = SideBySide(parts, _headings(names), "choose among them with --variable")
        else:
            lengths = without_single_axes(self.shapes[names[0]])
            if times and not options.channels_in and lengths[0] != self._size(times) >= lengths[0]:
                options = replace(options, channels_in="rows")
            capture = self._measurements(names[0], options)
        if self.is_each_a_channel:
            capture.names = [name.partition("/")[2] for name in names]
        capture.variable, capture.segment = ",".join(names), segment
        if times and not options.time_column and capture.rows == self._size(times):
            unit = str(self._stated(times, inherits=False).get("units", "")).partition(" since")[0]
            return with_time_vector(
                capture, self._scaled(times, Options()), headed_column(0, _leaf(times), unit), options
            )
        return with_time_column(capture, options)

    def _size(self, name: str) -> int:
        return math.prod(self.shapes[name])

    def _is_vector(self, name: str) -> bool:
        return self._size(name) == max(self.shapes[name], default=0) > 1

    def _are_named_in_full(self, options: Options) -> bool:
        return len(words := self._words(options)) > 1 or words[0] in self.shapes

    def _words(self, options: Options) -> list[str]:
        text = options.variable or ""
        return [text] if text in self.shapes else [word.strip().strip("/") for word in text.split(",")]

    def _candidates(self, options: Options) -> list[str]:
        arrays = self._arrays
        others = [name for name in arrays if name not in self._times]
        if 1 < len(others) <= _MOST_EXAMINED and not self._are_named_in_full(options):
            rising = [name for name in others if self._is_vector(name) and self._rises(name)]
            self._times += rising if len(rising) < len(others) else []
        signals = [name for name in arrays if name not in self._times]
        if options.variable:
            return [name for word in self._words(options) for name in self._named(word, arrays, signals)]
        if not signals:
            if self.unreadable:
                raise self._cannot_read(next(iter(self.unreadable)))
            if times := [name for name in self._times if name in self.coordinates or self._rises(name)]:
                raise InputError(f"{self.path}: holds only the time vector {times[0]}; save the measurements too")
            signals = self._times
        if not signals:
            choose_member(self.path, [], None, "numeric array")
        # An array of its own outranks smaller odds and ends in cells.
        plain = [name for name in signals if not _ELEMENT.search(name)]
        if plain and 2 * sum(map(self._size, plain)) > sum(map(self._size, signals)):
            signals = plain
        for name, kind in list(self.unreadable.items())[:1]:
            warn(f"{self.path}: reading {listing(signals)}, not the {kind} {name}; name it with --variable to confirm")
        return signals

    def _named(self, word: str, arrays: list[str], signals: list[str]) -> list[str]:
        """The array of that name, or those inside the group, struct or cell array of that name."""
        if word in self.unreadable:
            raise self._cannot_read(word)
        inside = [name for name in signals if word not in arrays and word in _owners(name)]
        if self.is_each_a_channel and not inside and word not in arrays:  # A channel's group may go without saying.
            inside = [name for name in arrays if name.partition("/")[2] == word]
        return inside or [choose_member(self.path, arrays, word, "numeric array")]

    def _cannot_read(self, name: str) -> InputError:
        return InputError(
            f"{self.path}: {name:.40} is a {self.unreadable[name]:.60}, which is not read; save its numbers as a plain "
            "matrix, as table2array, cell2mat or a timeseries' Data gives them"
        )

    def _is_called_time(self, name: str) -> bool:
        return name in self.coordinates or bool(_TIME.fullmatch(_leaf(name)))

    def _rises(self, name: str) -> bool:
        try:
            return rises_evenly(self.open_array(name, Options()).read(0, HEAD_ROWS)[:, 0])
        except InputError:  # It is reported if this array is chosen.
            return False

    def _in_one_segment(self, names: list[str], options: Options) -> tuple[list[str], int | None]:
        numbers = {name: int(found[1]) for name in names if (found := _SEGMENT.search(name))}
        if len(numbers) < len(names):
            return names, None
        order = sorted({*numbers.values()})
        index = choose_segment(self.path, len(order), options.segment)
        return [name for name in names if numbers[name] == order[index]], index + 1

    def _are_channels(self, names: list[str]) -> bool:
        """Vectors are, if their names differ only in a channel's number or a place in a cell or struct array."""
        if self.is_each_a_channel:
            return len({name.partition("/")[0] for name in names}) == 1
        patterns = {_ELEMENT.sub("#", _CHANNEL.sub("#", name)) for name in names}
        return len(patterns) == 1 and all(map(self._is_vector, names))

    def _time_vector(self, name: str) -> str | None:
        """Of those that are as long as an axis of the array, the nearest in the file's tree."""
        fitting = [time for time in self._times if time != name and self._size(time) in self.shapes[name]]
        fitting = [
            time for time in fitting if _TIME.fullmatch(_leaf(time)) or self._size(time) == max(self.shapes[name])
        ]
        return max(fitting, key=lambda time: len({*_owners(time)} & {*_owners(name)}), default=None)

    def _scaled(self, name: str, options: Options) -> Capture:
        return as_stated(self.open_array(name, options), self._stated(name, inherits=name not in self._times))

    def _measurements(self, name: str, options: Options) -> Capture:
        capture, stated = self._scaled(name, options), self._stated(name, inherits=True)
        units = [known_unit(value) for key, value in stated.items() if key in _UNIT_KEYS and isinstance(value, str)]
        capture.units = [units[0][0]] * capture.width if units and units[0][1] == 1 else None
        # The nearest statement of the rate holds. One from elsewhere in the file must be the only one.
        for owners in (*([owner] for owner in (name, *_owners(name))), {*self.attributes, *self._scalars}):
            pairs = (pair for owner in owners for pair in self._own(owner) if is_rate_name(pair[0]))
            rates = {rate_from(key, np.ravel(value)[0]) for key, value in pairs if not isinstance(value, str)} - {None}
            if rates:
                capture.sample_rate = rates.pop() if len(rates) == 1 else None
                break
        return capture

    def _stated(self, name: str, inherits: bool) -> dict[str, Any]:
        """The array's attributes, over the attributes and scalars of the group or struct that holds it."""
        around = {plain_name(key): value for key, value in self._own(next(_owners(name))) if inherits}
        own = {plain_name(key): value for key, value in self._own(name)}
        return {key: value for key, value in around.items() if key not in _VAGUE_KEYS} | own

    def _own(self, owner: str) -> Iterator[tuple[str, Any]]:
        yield from self.attributes.get(owner, {}).items()
        for name in self._scalars.get(owner, ()):
            yield _leaf(name), self.open_array(name, Options()).read(0, 1)


def _leaf(name: str) -> str:
    return re.split(r"[./]", name)[-1]


def _owners(name: str) -> Iterator[str]:
    """From the nearest to the root."""
    yield from (name[: mark.start()] for mark in reversed(list(re.finditer(r"[./{(]", name))))
    yield ""


def _natural_order(name: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]{1,18})", name))]


def _headings(names: list[str]) -> list[str]:
    """The first part of their paths in which the names differ, if that tells them all apart."""
    for parts in zip(*(name.split("/") for name in names), strict=False):
        if len({*parts}) == len(names):
            return list(parts)
    return names

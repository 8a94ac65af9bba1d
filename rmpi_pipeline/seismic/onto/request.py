"""The output grid as the user asks for it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy.headers import Key, parse_key

MOST_AXES = 4
MIDPOINT_X, MIDPOINT_Y, OFFSET_X, OFFSET_Y, AZIMUTH = DERIVED = tuple(
    Key(name, 0) for name in ("mx", "my", "hx", "hy", "azimuth")
)

Onto = str | Mapping[str | int, float | Sequence[float]] | None
Point = str | Sequence[float] | None


class Axis(NamedTuple):
    key: Key
    step: float
    ends: tuple[float, float] | None = None  # both included; None takes them from the data

    def __str__(self) -> str:
        name = self.key.name if not self.key.name.startswith("byte_") else f"{self.key.byte}:{self.key.size}"
        return f"{name}=" + ":".join(f"{value:.12g}" for value in (*(self.ends or ()), self.step))

    def span(self, values: np.ndarray) -> tuple[float, int]:
        """The first node and the count of nodes. From the data, nodes are the nearest multiples of the step."""
        if self.ends is not None:
            return self.ends[0], int(min((self.ends[1] - self.ends[0]) / self.step + 1e-6, 1e18)) + 1
        first, last = np.clip([values.min() / self.step + 0.5, values.max() / self.step - 0.5], -1e18, 1e18)
        count = max(math.ceil(last) - math.floor(first), 0) + 1
        return math.floor(first) * self.step, min(count, math.ceil(360 / self.step)) if self.key == AZIMUTH else count


@dataclass(frozen=True)
class Request:
    axes: tuple[Axis, ...]
    origin: tuple[float, float] = (0.0, 0.0)
    rotation: float = 0.0  # degrees anticlockwise, from the file's x axis to the grid's

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(axis.key for axis in self.axes)

    @property
    def steps(self) -> np.ndarray:
        return np.array([axis.step for axis in self.axes])

    def to_grid(self, points: np.ndarray) -> np.ndarray:
        """Points as complex numbers x + iy, from the file's coordinates to the grid's."""
        return (points - complex(*self.origin)) * np.exp(-1j * math.radians(self.rotation))

    def to_file(self, points: np.ndarray) -> np.ndarray:
        return points * np.exp(1j * math.radians(self.rotation)) + complex(*self.origin)


def parse_request(onto: Onto, origin: Point = None, rotation: float | None = None) -> Request | None:
    if onto is None:
        if origin is not None or rotation is not None:
            raise InputError("--origin and --rotation place the grid of --onto; give that too, or leave them out")
        return None
    if isinstance(onto, str):
        parts = [(name, numbers.split(":")) for name, _, numbers in (word.partition("=") for word in onto.split(","))]
    else:
        parts = [(str(name), list(map(str, np.ravel(numbers)))) for name, numbers in onto.items()]
    axes = tuple(_parse_axis(name.strip(), words) for name, words in parts)
    if not 1 <= len(axes) <= MOST_AXES or len({axis.key for axis in axes}) < len(axes):
        raise InputError(f"--onto has {len(axes)} keys; give from 1 to {MOST_AXES}, each once")
    corner = _numbers(origin.split(",") if isinstance(origin, str) else (0, 0) if origin is None else origin)
    if len(corner) != 2 or not math.isfinite(rotation or 0):
        raise InputError("--origin or --rotation is not a number; give them as --origin X,Y --rotation DEGREES")
    return Request(axes, (corner[0], corner[1]), rotation or 0.0)


def _numbers(words: Sequence[str | float]) -> list[float]:
    """Empty unless all are finite."""
    try:
        numbers = list(map(float, words))
    except (TypeError, ValueError):
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _parse_axis(name: str, words: list[str]) -> Axis:
    try:
        key = {key.name: key for key in DERIVED}.get(name.lower()) or parse_key(name)
    except InputError as error:
        raise InputError(f"--onto: {error}, {', '.join(key.name for key in DERIVED)}") from None
    numbers = _numbers(words)
    if len(numbers) not in (1, 3) or numbers[-1] < 1e-9 or (len(numbers) == 3 and numbers[1] < numbers[0]):
        raise InputError(
            f"--onto: {name} has no usable range; give {name}=STEP or {name}=FIRST:LAST:STEP, rising by a positive step"
        )
    return Axis(key, numbers[-1], (numbers[0], numbers[1]) if len(numbers) == 3 else None)

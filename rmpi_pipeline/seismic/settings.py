"""What the user may choose about an interpolation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.segy.headers import Key, parse_key
from rmpi_pipeline.seismic.onto.request import MOST_AXES, Request

SPARSE_METHODS = ("curvelet", "fk", "wavelet", "slices")
METHODS = ("auto", "learned", "linear", *SPARSE_METHODS)
SOLVERS = ("falling", "nesta", "cgist", "pgcg")
STATICS = ("residual", "header", "none")
MOST_UPSAMPLING = 16

Keys = str | int | Sequence[str | int] | None
Velocity = str | float | Sequence[tuple[float, float]] | None


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    solver: str | None = None
    denoise: bool = False
    upsample: tuple[int, ...] = (1,)
    by_line: bool = False
    reach: int | None = None
    gather: tuple[Key, ...] | None = None
    grid: tuple[Key, ...] | None = None
    repair: bool = False
    statics: str = "residual"
    velocity: tuple[tuple[float, float], ...] | None = None  # seconds, and offset units per second
    axes: int | None = None
    onto: Request | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"{self.method!r} is not a method; choose from {', '.join(METHODS)}")
        if self.solver is not None and self.solver not in SOLVERS:
            raise InputError(f"{self.solver!r} is not a solver; choose from {', '.join(SOLVERS)}")
        if self.solver is not None and self.method not in SPARSE_METHODS:
            raise InputError(f"the {self.method} method has no solver; add --method {' or '.join(SPARSE_METHODS)}")
        if self.axes is not None and not 1 <= self.axes <= MOST_AXES:
            raise InputError(f"--axes is {self.axes}; give from 1 to {MOST_AXES}")
        if self.onto is not None or (self.axes or 0) > 2:
            self._check_scattered("--onto" if self.onto else f"--axes {self.axes}")
        if self.statics not in STATICS:
            raise InputError(f"{self.statics!r} is not a kind of statics; choose from {', '.join(STATICS)}")
        if self.velocity is not None and self.method == "linear":
            raise InputError("linear interpolation uses no velocities; choose another --method")
        if self.denoise and self.method == "linear":
            raise InputError("linear interpolation cannot denoise; choose another --method")
        if not self.upsample or not all(1 <= factor <= MOST_UPSAMPLING for factor in self.upsample):
            raise InputError(f"--upsample is out of range; give whole numbers from 1 to {MOST_UPSAMPLING}")
        if self.reach is not None and self.reach < 1:
            raise InputError(f"--reach is {self.reach}; give a distance of at least 1 trace")

    def _check_scattered(self, flag: str) -> None:
        others = {f"--method {self.method}": self.method in SPARSE_METHODS, "--by-line": self.by_line}
        if self.onto is not None:
            others |= {"--grid": self.grid is not None, "--upsample": max(self.upsample, default=1) > 1}
            others |= {"--axes": self.axes is not None, "--denoise": self.denoise, "--repair": self.repair}
        for other in (name for name, is_given in others.items() if is_given):
            raise InputError(f"{other} does not go with {flag}; leave one of them out")


def parse_keys(keys: Keys) -> tuple[Key, ...] | None:
    """From a list, or from text with commas; "none" is no key at all."""
    if keys is None:
        return None
    words = [] if keys == "none" else str(keys).split(",") if isinstance(keys, str | int) else keys
    return tuple(dict.fromkeys(map(parse_key, words)))


def parse_velocity(velocity: Velocity) -> tuple[tuple[float, float], ...] | None:
    """From one velocity, from pairs of time and velocity, or from text such as "0:1500,2.5:3100"."""
    if velocity is None:
        return None
    try:
        if isinstance(velocity, str) and ":" in velocity:
            pairs = [tuple(map(float, word.split(":"))) for word in velocity.split(",")]
        elif isinstance(velocity, str | int | float):
            pairs = [(0.0, float(velocity))]
        else:
            pairs = [tuple(map(float, pair)) for pair in velocity]
        parsed = tuple((time, speed) for time, speed in pairs)
        times = [time for time, speed in parsed if math.isfinite(time) and 0 < speed < math.inf]
        if parsed and len(times) == len(parsed) and times == sorted(set(times)):
            return parsed
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"--velocity is {str(velocity)[:40]}; give one positive RMS velocity, or SECONDS:VELOCITY pairs in order of "
        "time, as 0:1500,2.5:3100"
    )


def parse_factors(upsample: int | str | Sequence[int]) -> tuple[int, ...]:
    words = list(map(str, upsample)) if isinstance(upsample, list | tuple) else str(upsample).split(",")
    if not all(word.strip().isdecimal() for word in words):
        raise InputError(f"--upsample is {upsample}; give a whole number, or two with a comma for lines and traces")
    return tuple(map(int, words))

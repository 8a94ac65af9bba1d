"""What the user may choose about a reconstruction."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from rmpi_pipeline.recovery.recipe import Neighbourhood, Pace

MAX_ATOM = 1 << 16
READ_BY_EVERY_RUN = frozenset({"solver", "dictionary", "noise", "latency", "precision", "warm_start"})


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """None means chosen from the data. docs/reconstruction.md explains each."""

    solver: str = "falling"
    dictionary: str = "auto"
    atom: Annotated[int, Meta(ge=16, le=MAX_ATOM, multiple_of=8)] | None = None
    neighbourhood: Neighbourhood | None = None
    threshold: Annotated[float, Meta(gt=0, le=1000)] | None = None
    noise: Annotated[float, Meta(ge=0)] | None = None
    latency: Annotated[float, Meta(gt=0)] | None = None
    precision: Literal["single", "double"] = "single"
    warm_start: bool = True
    pace: Pace | None = None
    overlap: Annotated[float, Meta(ge=1.25, le=8)] | None = None
    tolerance: Annotated[float, Meta(ge=0, le=2)] = 1.0
    tuning: Annotated[float, Meta(ge=0, le=100)] = 0.3
    max_iterations: Annotated[int, Meta(ge=1, le=1_000_000)] | None = None
    form: Literal["analysis", "synthesis"] | None = None
    reweightings: Annotated[int, Meta(ge=0, le=20)] | None = None

"""The recipe of a reconstruction: defaults, overridden by a config, overridden by flags."""

import math
import os
from typing import Annotated, Any, Literal, get_args

import msgspec
import numpy as np
from msgspec import Meta

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.shipped import find_file
from rmpi_pipeline.tomlfile import convert, read_toml

MAX_ATOM = 1 << 16

Neighbourhood = Literal["narrow", "wide", "lasting"]
Pace = Literal["brisk", "careful"]
NEIGHBOURHOODS: tuple[Neighbourhood, ...] = get_args(Neighbourhood)


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """None means chosen from the data. docs/reconstruction.md explains each."""

    solver: str = "falling"
    dictionary: str = "gabor"
    window: Annotated[int, Meta(ge=16, le=MAX_ATOM, multiple_of=8)] | None = None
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

    @property
    def is_tuned_path(self) -> bool:
        return (self.solver, self.dictionary) == ("falling", "gabor")


def resolve_settings(
    config: str | os.PathLike[str] | None = None, base: Settings | None = None, **overrides: Any
) -> Settings:
    """`config` is a TOML file or a shipped name. An override of None counts as not given."""
    settings = base or Settings()
    if config is not None:
        path = find_file("configs", config)
        fields = read_toml(path)
        fields.pop("description", None)
        if not fields:
            raise InputError(f"{path}: holds no settings; write one key = value a line")
        settings = _updated(settings, fields, path)
    given = {key: value.item() if isinstance(value, np.generic) else value for key, value in overrides.items()}
    return _updated(settings, {key: value for key, value in given.items() if value is not None}, "settings")


def _updated(settings: Settings, fields: dict[str, Any], source: object) -> Settings:
    updated = convert(msgspec.structs.asdict(settings) | fields, Settings, source)
    for key in fields:
        if isinstance(value := getattr(updated, key), float) and not math.isfinite(value):
            raise InputError(f"{source}: {key} = {value} cannot be used; give a finite number")
    return updated

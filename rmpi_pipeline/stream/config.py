"""Settings from their sources: defaults, overridden by a config, overridden by flags."""

import math
import os
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.shipped import find_file
from rmpi_pipeline.tomlfile import convert, read_toml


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
            raise InputError(f"{path}: holds no settings; write one key = value per line")
        settings = updated(settings, fields, path)
    given = {key: value.item() if isinstance(value, np.generic) else value for key, value in overrides.items()}
    return updated(settings, {key: value for key, value in given.items() if value is not None}, "settings")


def updated(settings: Settings, given: Mapping[str, Any], source: object) -> Settings:
    """`window` is another name for `atom`."""
    fields = dict(given)
    if (window := fields.pop("window", None)) is not None and fields.setdefault("atom", window) != window:
        raise InputError(f"{source}: atom and window are two names for one setting, and they differ; give only atom")
    result = convert(msgspec.structs.asdict(settings) | fields, Settings, source)
    for key in fields:
        if isinstance(value := getattr(result, key), float) and not math.isfinite(value):
            raise InputError(f"{source}: {key} = {value} cannot be used; give a finite number")
    return result


def stored_settings(settings: Settings) -> dict[str, Any]:
    """With the atom under both of its names, for programs that read either."""
    return msgspec.to_builtins(settings) | {"window": settings.atom}

"""The device profiles and configs that come with the package."""

import os
from pathlib import Path
from typing import Literal

from rmpi_pipeline.errors import InputError

Kind = Literal["devices", "configs"]


def shipped_files(kind: Kind) -> dict[str, Path]:
    """The shipped TOML files by name."""
    package = Path(__file__).parent
    # A wheel holds them inside the package, a checkout beside it.
    folder = package / kind if (package / kind).is_dir() else package.parent / kind
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_file(kind: Kind, name_or_path: str | os.PathLike[str]) -> Path:
    """A file of the user's if there is one, else the shipped file of that name."""
    path = Path(name_or_path)
    if path.is_file():
        return path
    shipped = shipped_files(kind)
    if str(name_or_path) in shipped:
        return shipped[str(name_or_path)]
    raise InputError(
        f"{name_or_path}: no such file; give a TOML file or one of the shipped {kind}: {', '.join(shipped)}"
    )

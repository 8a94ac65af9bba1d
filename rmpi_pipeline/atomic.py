"""Output files that appear whole or not at all."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rmpi_pipeline import system
from rmpi_pipeline.errors import InputError


def check_output(path: str | os.PathLike[str], overwrite: bool = False) -> Path:
    """Refuses a path that cannot take a new file. Call it before long work, to fail early."""
    path = Path(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a device; give the name of a file to write")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: already exists; choose another name or pass --overwrite")
    nearest = next((folder for folder in path.absolute().parents if folder.exists()), None)
    if nearest is None or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: cannot write in {nearest}; choose another folder")
    return path


@contextmanager
def atomic_output(path: str | os.PathLike[str], overwrite: bool = False) -> Iterator[Path]:
    """Yields a hidden path to write, beside `path` and with its suffix. It becomes `path` if the block succeeds."""
    path = check_output(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(path)
    partial = path.with_name(f".{path.stem[:40]}.{os.getpid()}-{os.urandom(4).hex()}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("r+b") as file:
            system.flush(file.fileno())
        check_output(path, overwrite)  # Another run may have taken the name meanwhile.
        system.replace(partial, path)
        system.sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def _remove_abandoned(path: Path) -> None:
    """The partial files of this output whose writer was killed. The first release put no process in their names."""
    pattern = re.compile(rf"\.{re.escape(path.stem[:40])}\.(?:(\d+)-)?[0-9a-f]{{8}}\.partial{re.escape(path.suffix)}")
    with suppress(OSError):
        for other in path.parent.iterdir():
            if (found := pattern.fullmatch(other.name)) and not (found[1] and system.is_running(int(found[1]))):
                other.unlink()

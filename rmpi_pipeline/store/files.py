"""The folder that holds a store, on a local disk or behind an fsspec URL. Every change to a store goes through here."""

import contextlib
import copy
import functools
import itertools
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from rmpi_pipeline import system
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.remote import RemoteFiles

Location = str | os.PathLike[str]
Contents = Mapping[str, Sequence[Any]]  # a file's name in the folder, and the buffers that make it up

PARTIAL = ".partial"
OPEN_AT_ONCE = 64


class Readable(Protocol):
    name: str

    def read(self, key: str, limit: int) -> bytes | None: ...


class LocalFiles:
    def __init__(self, location: Location) -> None:
        self.name = os.fspath(location)
        self.root = Path(self.name.removeprefix("file://")).expanduser().absolute()

    def within(self, folder: str) -> "LocalFiles":
        """A folder inside this one, which messages call by the store's name."""
        inner = copy.copy(self)
        inner.root = self.root / folder
        return inner

    def entries(self) -> list[str] | None:
        """The names in the folder: none if it is absent, and None if something other than a folder is there."""
        try:
            return [path.name for path in self.root.iterdir()]
        except FileNotFoundError:
            return None if self.root.is_symlink() else []
        except NotADirectoryError:
            return None if self.root.exists() else []

    def read(self, key: str, limit: int) -> bytes | None:
        """At most `limit` + 1 bytes of the file, or None if it is absent."""
        path = self.root / key
        if not path.is_file():
            return None
        try:
            return system.read_start(path, limit + 1)
        except FileNotFoundError:
            return None

    def modified(self, key: str) -> float | None:
        """When the file was written, by the storage's clock; None if it is absent or that is not known."""
        with contextlib.suppress(FileNotFoundError):
            return (self.root / key).stat().st_mtime
        return None

    def create(self) -> None:
        missing = [folder for folder in (self.root, *self.root.parents) if not folder.exists()]
        self.root.mkdir(parents=True, exist_ok=True)
        for folder in missing:
            system.sync_folder(folder.parent)

    def put(self, contents: Contents) -> None:
        """Each file appears whole or not at all, and all are on the disk when this returns."""
        paths = {self.root / key: buffers for key, buffers in contents.items()}
        folders = {path.parent for path in paths}
        for folder in [folder for folder in folders if not folder.is_dir()]:
            folder.mkdir(exist_ok=True)
            folders.add(self.root)
        remaining = iter(paths.items())
        while group := dict(itertools.islice(remaining, OPEN_AT_ONCE)):
            _replace_files(group)
        for folder in folders:
            system.sync_folder(folder)

    def put_if_absent(self, key: str, content: bytes) -> None:
        with contextlib.suppress(FileExistsError), (self.root / key).open("xb") as file:
            file.write(content)

    def take_from(self, folder: str, names: Sequence[str]) -> None:
        """Moves files or folders up from an inner folder. A file replaces its namesake in one step."""
        for name in names:
            system.replace(self.root / folder / name, self.root / name)
        system.sync_folder(self.root)

    def set_aside(self, names: Sequence[str], folder: str) -> None:
        """Frees these names at once, by moving what they hold to an inner folder that is about to be removed."""
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                system.replace(self.root / name, self.root / folder / f".{name}.{os.urandom(4).hex()}")

    def remove(self, names: Sequence[str]) -> None:
        for name in names:
            system.patiently(functools.partial(_remove, self.root / name))
        system.sync_folder(self.root)

    def remove_partial_files(self, folders: Sequence[str]) -> None:
        """Clears away what a killed writer left."""
        for folder in ("", *folders):
            for path in (self.root / folder).glob(f".*{PARTIAL}"):
                path.unlink(missing_ok=True)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            path.unlink()


def _replace_files(contents: Mapping[Path, Sequence[Any]]) -> None:
    # Writing all, then flushing all, then renaming all lets the file system share one journal commit among them.
    token = os.urandom(6).hex()
    staged = {path.with_name(f".{path.name}.{token}{PARTIAL}"): path for path in contents}
    try:
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(partial.open("wb")) for partial in staged]
            for file, buffers in zip(files, contents.values(), strict=True):
                _write(file, buffers)
            system.flush(*(file.fileno() for file in files))
        for partial, path in staged.items():
            system.replace(partial, path)
    except BaseException:
        for partial in staged:
            with contextlib.suppress(OSError):
                partial.unlink()
        raise


def _write(file: BinaryIO, buffers: Sequence[Any]) -> None:
    file.writelines(buffers)
    file.flush()
    system.start_writing(file.fileno())


Files = LocalFiles | RemoteFiles


def files_at(location: Location) -> Files:
    name = os.fspath(location)
    if not name:
        raise InputError("the store's name is empty; give a path such as out.zarr")
    return RemoteFiles(name) if "://" in name and not name.startswith("file://") else LocalFiles(name)


def is_same_place(one: Location, other: Location) -> bool:
    places = [files_at(location) for location in (one, other)]
    return (
        len({files.root.resolve() if isinstance(files, LocalFiles) else files.name.rstrip("/") for files in places})
        == 1
    )

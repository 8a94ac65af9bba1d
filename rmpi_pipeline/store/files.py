"""The folder that holds a store, on a local disk or behind an fsspec URL. Every change to a store goes through here."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.system import sync_folder

Location = str | os.PathLike[str]
Contents = Mapping[str, Sequence[Any]]  # a file's name in the folder, and the buffers that make it up

PARTIAL = ".partial"
OPEN_AT_ONCE = 64


class LocalFiles:
    def __init__(self, location: Location) -> None:
        self.name = os.fspath(location)
        self.root = Path(self.name.removeprefix("file://")).expanduser().absolute()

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
            with path.open("rb") as file:
                return file.read(min(limit + 1, os.fstat(file.fileno()).st_size))
        except FileNotFoundError:
            return None

    def create(self) -> None:
        missing = [folder for folder in (self.root, *self.root.parents) if not folder.exists()]
        self.root.mkdir(parents=True, exist_ok=True)
        for folder in missing:
            sync_folder(folder.parent)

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
            sync_folder(folder)

    def remove(self, names: Sequence[str]) -> None:
        for path in (self.root / name for name in names):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        sync_folder(self.root)

    def remove_partial_files(self, folders: Sequence[str]) -> None:
        """Clears away what a killed writer left."""
        for folder in ("", *folders):
            for path in (self.root / folder).glob(f".*{PARTIAL}"):
                path.unlink(missing_ok=True)


def _replace_files(contents: Mapping[Path, Sequence[Any]]) -> None:
    # Writing all, then flushing all, then renaming all lets the file system share one journal commit among them.
    token = os.urandom(6).hex()
    staged = {path.with_name(f".{path.name}.{token}{PARTIAL}"): path for path in contents}
    try:
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(partial.open("wb")) for partial in staged]
            for file, buffers in zip(files, contents.values(), strict=True):
                _write(file, buffers)
            for file in files:
                os.fsync(file.fileno())
        for partial, path in staged.items():
            partial.replace(path)
    except BaseException:
        for partial in staged:
            with contextlib.suppress(OSError):
                partial.unlink()
        raise


def _write(file: BinaryIO, buffers: Sequence[Any]) -> None:
    file.writelines(buffers)
    file.flush()
    if hasattr(os, "posix_fadvise"):  # starts the transfer now; pages that are still dirty stay cached
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class RemoteFiles:
    """Relies on what object stores promise: an object appears whole, and is durable once the upload returns."""

    def __init__(self, url: str) -> None:
        import fsspec

        self.name = url
        try:
            self._system, root = fsspec.url_to_fs(url)
        except (ImportError, ValueError) as error:
            remedy = "pip install s3fs" if url.startswith("s3") else "use a path or an fsspec URL"
            raise InputError(f"{url}: cannot open this kind of URL ({error}); {remedy}") from None
        self._root = root.rstrip("/")

    def __reduce__(self) -> tuple[type, tuple[str]]:
        # A worker connects with its own configuration, so no key travels to it.
        return RemoteFiles, (self.name,)

    @contextlib.contextmanager
    def _connection(self) -> Iterator[Any]:
        self._system.invalidate_cache()
        try:
            yield self._system
        except OSError:
            raise
        except Exception as error:  # each back end has its own family of errors
            raise OSError(f"{self.name}: {error}") from error

    def entries(self) -> list[str] | None:
        with self._connection() as system:
            try:
                paths = [path.rstrip("/") for path in system.ls(self._root, detail=False)]
            except FileNotFoundError:
                return []
            if paths == [self._root] and system.isfile(self._root):
                return None
        return [path.rpartition("/")[2] for path in paths if path != self._root]

    def read(self, key: str, limit: int) -> bytes | None:
        with self._connection() as system:
            try:
                return system.cat_file(f"{self._root}/{key}", start=0, end=limit + 1)
            except FileNotFoundError:
                return None

    def create(self) -> None:
        """Object stores have no folders, and a bucket is the user's to create."""

    def put(self, contents: Contents) -> None:
        with self._connection() as system:
            if not system.async_impl:  # SFTP and the like do have folders
                for key in contents:
                    system.makedirs(f"{self._root}/{key}".rpartition("/")[0], exist_ok=True)
            system.pipe({f"{self._root}/{key}": b"".join(buffers) for key, buffers in contents.items()})

    def put_if_absent(self, key: str, content: bytes) -> bool:
        with self._connection() as system:
            if not system.async_impl:
                system.makedirs(self._root, exist_ok=True)
            try:
                system.pipe_file(f"{self._root}/{key}", content, mode="create")
            except FileExistsError:
                return False
        return True

    def remove(self, names: Sequence[str]) -> None:
        with self._connection() as system:
            for name in names:
                with contextlib.suppress(FileNotFoundError):
                    system.rm(f"{self._root}/{name}", recursive=True)

    def remove_partial_files(self, folders: Sequence[str]) -> None:
        """An interrupted upload leaves no object."""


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

"""A store's folder behind an fsspec URL.

fsspec's `rm`, `copy` and `cat` read their argument as a pattern, so that run[1] would name run1. Only the calls that
take a name as it stands are used here.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rmpi_pipeline.errors import InputError

_REQUESTS_AT_ONCE = 16


class RemoteFiles:
    """Relies on what object stores promise: an object appears whole, and is durable once the upload returns.

    The methods are those of `LocalFiles`.
    """

    def __init__(self, url: str, folder: str = "") -> None:
        import fsspec

        self.name, self._folder = url, folder
        try:
            self._system, root = fsspec.url_to_fs(url)
        except (ImportError, ValueError) as error:
            remedy = "pip install s3fs" if url.startswith("s3") else "use a path or an fsspec URL"
            raise InputError(f"{url}: cannot open this kind of URL ({error}); {remedy}") from None
        self._root = f"{root.rstrip('/')}/{folder}".rstrip("/")

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        # A worker connects with its own configuration, so no key travels to it.
        return RemoteFiles, (self.name, self._folder)

    def within(self, folder: str) -> "RemoteFiles":
        return RemoteFiles(self.name, f"{self._folder}/{folder}".lstrip("/"))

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

    def modified(self, key: str) -> float | None:
        with self._connection() as system, contextlib.suppress(FileNotFoundError, NotImplementedError):
            return system.modified(f"{self._root}/{key}").timestamp()
        return None

    def create(self) -> None:
        """Object stores have no folders, and a bucket is the user's to create."""

    def put(self, contents: Mapping[str, Sequence[Any]]) -> None:
        with self._connection() as system:
            paths = {f"{self._root}/{key}": b"".join(buffers) for key, buffers in contents.items()}
            self._make_parents(list(paths))
            system.pipe(paths)

    def put_if_absent(self, key: str, content: bytes) -> None:
        path = f"{self._root}/{key}"
        try:
            with self._connection() as system:
                self._make_parents([path])
                system.pipe_file(path, content, mode="create")
        except FileExistsError:
            pass
        except OSError:  # not every server has conditional writes; any other fault will come again here
            if self.read(key, 0) is None:
                self.put({key: [content]})

    def take_from(self, folder: str, names: Sequence[str]) -> None:
        """Copies, since objects cannot be renamed. The originals stay."""
        start = f"{self._root}/{folder}"
        with self._connection() as system:
            sources = [path for name in names for path in system.find(f"{start}/{name}")]
            targets = {path: self._root + path.removeprefix(start) for path in sources}
            self._make_parents(list(targets.values()))
            self._for_each(lambda path: self._copy(path, targets[path]), sources)

    def set_aside(self, names: Sequence[str], folder: str) -> None:
        self.remove(names)

    def remove(self, names: Sequence[str]) -> None:
        with self._connection() as system:
            found: dict[str, Any] = {}
            for name in names:
                with contextlib.suppress(FileNotFoundError):
                    found |= system.find(f"{self._root}/{name}", withdirs=not system.async_impl, detail=True)
            folders = {path for path, facts in found.items() if facts["type"] == "directory"}
            self._for_each(system.rm_file, [path for path in found if path not in folders])
            for path in sorted(folders, reverse=True):
                with contextlib.suppress(FileNotFoundError):
                    system.rmdir(path)

    def remove_partial_files(self, folders: Sequence[str]) -> None:
        """An interrupted upload leaves no object."""

    def _copy(self, source: str, target: str) -> None:
        try:
            self._system.cp_file(source, target)
        except NotImplementedError:
            self._system.pipe_file(target, self._system.cat_file(source))

    def _make_parents(self, paths: Sequence[str]) -> None:
        if not self._system.async_impl:  # SFTP and the like do have folders
            for folder in {path.rpartition("/")[0] for path in paths}:
                self._system.makedirs(folder, exist_ok=True)

    def _for_each(self, request: Callable[[str], object], paths: Sequence[str]) -> None:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(_REQUESTS_AT_ONCE if self._system.async_impl else 1) as pool:
            list(pool.map(request, paths))

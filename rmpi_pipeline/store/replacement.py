"""Replacing a store so that a whole result is at its path at every moment.

The new store is built in a hidden folder inside the old one, and is then installed in three steps:

1. The group's zarr.json becomes that of an empty store marked `replacing`, so that no program reads old chunks under
   new metadata. From here `open_store` reads the new store, wherever each of its arrays is.
2. The old arrays are moved out and the new ones in.
3. The new zarr.json is moved in.

Any step can be repeated, so the next writer finishes an installation that was killed.
"""

import re
from collections.abc import Iterable

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.files import Files
from rmpi_pipeline.store.layout import METADATA, Manifest, read_manifest

STAGE = ".replacement"
# What we write in an array's folder, and what file browsers and network disks leave there.
_DISPOSABLE = re.compile(r"(zarr|rmpi)\.json|c(\.\d+)+|\..*\.partial|\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.nfs\w+")


class StagedFiles:
    """Reads the new store before, during and after its installation."""

    def __init__(self, files: Files) -> None:
        self.name, self._files, self._stage = files.name, files, files.within(STAGE)

    def read(self, key: str, limit: int) -> bytes | None:
        content = self._stage.read(key, limit)
        if content is None and not _has_array(self._stage, key.partition("/")[0]):
            return self._files.read(key, limit)
        return content


def staged_manifest(files: Files) -> Manifest | None:
    return read_manifest(files.within(STAGE))


def being_installed(files: Files, existing: Manifest) -> Manifest | None:
    """The new store, if its installation over `existing` has begun."""
    staged = staged_manifest(files) if existing.attributes.get("replacing") else None
    return staged if staged and (staged.attributes["complete"] or staged.attributes["committed"]) else None


def stray_file(files: Files, names: Iterable[str]) -> str | None:
    """Something of the user's that would be lost with these arrays' folders."""
    for name in sorted(set(names) & set(files.entries() or ())):
        entries = files.within(name).entries()
        if entries is None:
            return name
        if stray := next((entry for entry in sorted(entries) if not _DISPOSABLE.fullmatch(entry)), None):
            return f"{name}/{stray}"
    return None


def refuse_stray_files(files: Files, names: Iterable[str], kind: type[Exception] = InputError, then: str = "") -> None:
    if stray := stray_file(files, names):
        raise kind(f"{files.name}: replacing it would delete {stray}, which rmpi did not write; move that out{then}")


def install(files: Files, new: Manifest, old_arrays: Iterable[str]) -> None:
    stage, names = files.within(STAGE), sorted({*old_arrays, *new.arrays})
    waiting = [name for name in new.arrays if _has_array(stage, name)]
    empty = new.attributes | {"arrays": names, "final": {}, "committed": 0, "complete": False, "replacing": True}
    files.put({METADATA: [Manifest(empty, {}).encode()]})
    files.set_aside([name for name in names if name in waiting or name not in new.arrays], STAGE)
    files.take_from(STAGE, waiting)
    files.take_from(STAGE, [METADATA])
    discard(files)


def discard(files: Files) -> None:
    """Metadata goes first, so that what a kill leaves is never taken for a store or an array."""
    if STAGE in (files.entries() or ()):
        files.remove([f"{STAGE}/{METADATA}"])
        folders = [name for name in files.within(STAGE).entries() or () if not name.startswith(".")]
        files.remove([f"{STAGE}/{name}/{METADATA}" for name in folders])
        files.remove([STAGE])


def _has_array(stage: Files, name: str) -> bool:
    return stage.read(f"{name}/{METADATA}", 0) is not None

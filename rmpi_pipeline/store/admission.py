"""Whether a run may write where it was told to, and whether it may carry on from what is there."""

from collections.abc import Callable
from typing import Any

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.chunks import stored_arrays
from rmpi_pipeline.store.files import PARTIAL, Files, LocalFiles, Location, files_at
from rmpi_pipeline.store.layout import Manifest, read_manifest
from rmpi_pipeline.store.lock import LOCK
from rmpi_pipeline.store.replacement import refuse_stray_files, staged_manifest


def check_output(location: Location, *, overwrite: bool = False, resume: bool = False) -> Manifest | None:
    """Refuses an output that must not be written, and touches nothing.

    Returns the store that is there, if any. For `resume`, an unfinished replacement of it comes first.
    """
    if overwrite and resume:
        raise InputError("--overwrite and --resume contradict each other; give one of them")
    files = files_at(location)
    entries = files.entries()
    if entries is not None and all(name == LOCK or name.endswith(PARTIAL) for name in entries):
        return None
    existing = None if entries is None else read_manifest(files)
    if existing is None:
        raise InputError(f"{files.name}: exists and is not a store that rmpi wrote; choose another output")
    if overwrite:
        refuse_stray_files(files, existing.attributes["arrays"])
        return existing
    latest = staged_manifest(files) or existing
    if not resume:
        remedy = "" if latest.attributes["complete"] else "--resume to finish it, "
        raise InputError(f"{files.name}: already exists; use {remedy}--overwrite to replace it, or another output")
    return latest


def check_resumption(
    files: Files, existing: Manifest, identity: dict[str, Any], lay_out: Callable[[dict[str, Any]], Manifest]
) -> None:
    """Refuses a store of another run, or a damaged one. `lay_out` gives this run's arrays under given attributes."""
    theirs = existing.attributes["identity"]
    changes = [_describe_change(key, theirs.get(key), identity.get(key)) for key in identity | theirs]
    if not any(changes) and not existing.attributes["complete"]:
        layout = Manifest(existing.attributes, lay_out(existing.attributes).arrays)
        changes.append("" if layout.encode() == existing.encode() else "layout")
    if (made_by := theirs.get("version")) != identity.get("version"):
        replay = "solve the measurements that it holds with rmpi replay STORE -o NEW, " * (
            "measurements" in existing.arrays
        )
        raise InputError(
            f"{files.name}: cannot resume, because the version changed, from {made_by} to {identity.get('version')}; "
            f"{replay}finish it with that version, or start again with --overwrite"
        )
    if any(changes):
        raise InputError(
            f"{files.name}: cannot resume, because the {' and the '.join(filter(None, changes))} changed; "
            "repeat the first command, or start again with --overwrite"
        )
    if isinstance(files, LocalFiles):  # reading a whole store back from a URL could cost more than it saves
        for array in stored_arrays(files, existing).values():
            for error in array.errors():
                raise error


def _describe_change(key: str, before: Any, now: Any) -> str:
    if before == now:
        return ""
    if isinstance(before, dict) and isinstance(now, dict):
        fields = [name for name in before | now if before.get(name) != now.get(name)]
        return f"{key} ({', '.join(f'{name} was {before.get(name)}' for name in fields)})"
    return key

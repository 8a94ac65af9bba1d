"""SigMF archives: one or more recordings in a tar or zip file."""

from pathlib import Path, PurePosixPath

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.archives import list_members
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.containers import choose_member
from rmpi_pipeline.formats.sigmf.metadata import DATA_SUFFIX, META_SUFFIX, check_metadata_size, parse_metadata
from rmpi_pipeline.formats.sigmf.reader import SigmfData


def open_sigmf_archive(path: Path, options: Options) -> Capture:
    members = {PurePosixPath(name): member for name, member in list_members(path, "SigMF archive").items()}
    # macOS adds a hidden `._` twin of every file.
    found = [name for name in members if name.suffix == META_SUFFIX and not name.name.startswith("._")]
    are_stems_distinct = len({name.stem for name in found}) == len(found)
    recordings = {name.stem if are_stems_distinct else str(name.with_suffix("")): name for name in found}
    chosen = choose_member(path, recordings, options.variable, "SigMF recording")
    name = recordings[chosen]
    check_metadata_size(path, members[name].size)
    metadata = parse_metadata(members[name].read(path), path)
    data = members.get(name.parent / metadata.dataset) if metadata.dataset else None
    data = data or members.get(name.with_suffix(DATA_SUFFIX))
    if data is None:
        raise InputError(f"{path}: holds no data file for the recording {chosen!r:.60}; pack both of its files")
    capture = SigmfData("SigMF archive", path, metadata, options)
    capture.variable, capture.unpacked = chosen, data.unpacked
    capture.lay_out(metadata, data.offset, len(data.unpacked.value) if data.unpacked else data.size)
    return capture

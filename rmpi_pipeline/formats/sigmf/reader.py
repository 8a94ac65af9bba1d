"""SigMF recordings: a metadata file beside a data file."""

import os
from pathlib import Path
from typing import Any

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, Options
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.limits import MAX_LOST_ROWS
from rmpi_pipeline.formats.sigmf.metadata import (
    DATA_SUFFIX,
    META_SUFFIX,
    Metadata,
    check_metadata_size,
    parse_metadata,
    partner,
)
from rmpi_pipeline.formats.sigmf.times import with_losses_from_times
from rmpi_pipeline.formats.spans import Span


class SigmfData(BinaryCapture):
    """Samples as SigMF metadata lays them out, anywhere in a file."""

    def __init__(self, format: str, path: Path, metadata: Metadata, options: Options) -> None:
        super().__init__(format, path, metadata.datatype, metadata.channels)
        self.trusts_times = options.time_column != "none"
        self.sample_rate, self.device = metadata.sample_rate, metadata.device
        frequencies = (segment.frequency for segment in metadata.segments if segment.frequency is not None)
        self.centre_frequency = next(frequencies, None)

    def lay_out(self, metadata: Metadata, offset: int, size: int, growing: bool = False) -> None:
        """The dataset is `size` bytes from `offset`."""
        segments = metadata.segments
        if self.trusts_times and self.sample_rate:
            segments = with_losses_from_times(segments, self.sample_rate, self.label)
        if sum(segment.lost_before for segment in segments) > MAX_LOST_ROWS:
            raise InputError(
                f"{self.path}: core:global_index or core:datetime skips over {MAX_LOST_ROWS} samples; "
                "split the recording at the jump"
            )
        self.extent, self.sha512 = (offset, size), metadata.sha512
        end = offset + size - metadata.trailing_bytes
        spans: list[Span] = []
        row = 0
        for segment, following in zip(segments, [*segments[1:], None], strict=True):
            row, offset = row + segment.lost_before, offset + segment.header_bytes
            present = max(0, end - offset)
            rows = following.position - segment.position if following else self.whole_rows(present, growing)
            is_cut = rows * self.row_bytes > present
            if is_cut:
                rows = present // self.row_bytes
            spans.append(Span(row, row + rows, offset))
            row, offset = row + rows, offset + rows * self.row_bytes
            if is_cut:
                if rows and not growing:
                    warn(f"{self.path}: its data ends before the last of its captures begins; it may be cut short")
                break
        self.place(spans)
        self.finished = metadata.finished
        if segments != metadata.segments and not growing:
            self.warn_of_gaps("core:datetime")

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "finished": self.finished}

    def matches_checksum(self) -> bool | None:
        import hashlib

        if self.sha512 is None:
            return None
        digest, (offset, size), step = hashlib.sha512(), self.extent, 2**22
        with self._open() as file:
            for done in range(0, size, step):
                digest.update(self._bytes(file, offset + done, min(step, size - done)))
        return digest.hexdigest() == self.sha512.lower()


class SigmfCapture(SigmfData):
    def __init__(self, meta_path: Path, options: Options) -> None:
        self.meta_path, growing = meta_path, options.growing
        self._version: tuple[int, int, int] | None = None
        metadata = self._current_metadata()
        super().__init__("SigMF", meta_path, metadata, options)
        self.data_path = _data_path(meta_path, metadata)
        self._measure(growing)
        if self.finished is False and not growing:
            warn(f"{meta_path}: is still being recorded, or its recorder died; reading the {self.rows} samples so far")

    def refresh(self) -> None:
        self._measure(growing=True)

    def _current_metadata(self) -> Metadata:
        with self.meta_path.open("rb") as file:
            status = os.fstat(file.fileno())
            version = status.st_ino, status.st_mtime_ns, status.st_size
            if version != self._version:
                check_metadata_size(self.meta_path, status.st_size)
                self._metadata, self._version = parse_metadata(file.read(), self.meta_path), version
        return self._metadata

    def _measure(self, growing: bool) -> None:
        # A writer records a gap before the samples that follow it, and `finished` after the last of them.
        size = self.data_path.stat().st_size
        metadata = self._current_metadata()
        if metadata.finished:
            size = self.data_path.stat().st_size
        self.lay_out(metadata, 0, size, growing)


def _data_path(meta_path: Path, metadata: Metadata) -> Path:
    if metadata.dataset is None:
        path = partner(meta_path, DATA_SUFFIX)
    else:
        path = meta_path.parent / metadata.dataset
        if path.parent != meta_path.parent or os.path.islink(path):  # noqa: PTH114 (Path raises at long names)
            raise InputError(
                f"{meta_path}: core:dataset is a link or leaves the folder; put the data file itself there"
            )
    if not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"{meta_path}: its data file {path.name:.80} is missing; keep both files in one folder")
    return path


def open_sigmf(path: Path, options: Options) -> Capture:
    meta_path = partner(path, META_SUFFIX) if path.suffix.lower() == DATA_SUFFIX else path
    if not meta_path.is_file():
        raise InputError(f"{path}: {meta_path.name} is missing; restore it, or read bare samples with --datatype")
    return SigmfCapture(meta_path, options)

"""Files of bare samples, which say nothing about themselves but by their name."""

from pathlib import Path
from typing import Any

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Options
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.datatype import parse_datatype
from rmpi_pipeline.formats.radio.names import stated_in_name
from rmpi_pipeline.formats.spans import Span


class RawCapture(BinaryCapture):
    def __init__(self, path: Path, options: Options) -> None:
        stated = stated_in_name(path)
        datatype = parse_datatype(options.datatype or stated.datatype or "")
        super().__init__("raw", path, datatype, (options.channels or 1) * (1 + options.iq))
        self.sample_rate, self.centre_frequency = stated.sample_rate, stated.centre_frequency
        self.header_bytes = options.header_bytes
        if options.columns:
            raise InputError(f"{path}: raw samples have no columns to pick; describe the file in SigMF metadata")
        self._measure(options.growing)
        if self.header_bytes and not self.rows and not options.growing:
            raise InputError(f"{path}: no samples follow a header of {self.header_bytes} bytes; check --header-bytes")

    def refresh(self) -> None:
        self._measure(growing=True)

    def _measure(self, growing: bool) -> None:
        size = max(0, self.data_path.stat().st_size - self.header_bytes)
        self.place([Span(0, self.whole_rows(size, growing), self.header_bytes)])

    def _details(self) -> dict[str, Any]:
        return {**super()._details(), "header_bytes": self.header_bytes}

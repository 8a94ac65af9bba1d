"""Files of bare samples, which say nothing about themselves but by their suffix."""

from pathlib import Path
from typing import Any

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Options
from rmpi_pipeline.formats.binary import BinaryCapture
from rmpi_pipeline.formats.datatype import parse_datatype
from rmpi_pipeline.formats.spans import Span

# The `.complex16s` family counts the bits of an I/Q pair; the others count those of one component.
RADIO_SUFFIXES = {
    ".cu8": "cu8",
    ".cs8": "ci8",
    ".cu16": "cu16_le",
    ".cs16": "ci16_le",
    ".sc16": "ci16_le",
    ".cs32": "ci32_le",
    ".cf32": "cf32_le",
    ".fc32": "cf32_le",
    ".cf64": "cf64_le",
    ".cfile": "cf32_le",
    ".complex": "cf32_le",
    ".complex16u": "cu8",
    ".complex16s": "ci8",
    ".complex32u": "cu16_le",
    ".complex32s": "ci16_le",
}


class RawCapture(BinaryCapture):
    def __init__(self, path: Path, options: Options) -> None:
        datatype = parse_datatype(options.datatype or RADIO_SUFFIXES[path.suffix.lower()])
        super().__init__("raw", path, datatype, (options.channels or 1) * (1 + options.iq))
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

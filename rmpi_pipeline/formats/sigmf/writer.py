"""Writes a SigMF recording a block at a time."""

import hashlib
import json
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from rmpi_pipeline import __version__, system
from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.datatype import sigmf_datatype
from rmpi_pipeline.formats.limits import MAX_METADATA_BYTES
from rmpi_pipeline.formats.sigmf.metadata import (
    DATA_SUFFIX,
    DEVICE_KEY,
    EXTENSION,
    FINISHED_KEY,
    META_SUFFIX,
    SIGMF_VERSION,
    partner,
)


class SigmfWriter:
    """Use it in a `with` block.

    The recording appears when the block succeeds. With `live` it exists from the start, readers can follow it,
    and whatever was appended is kept however the block ends. `sample_rate` counts rows a second.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        width: int,
        datatype: str = "rf32_le",
        sample_rate: float | None = None,
        device: dict[str, Any] | None = None,
        centre_frequency: float | None = None,
        description: str | None = None,
        overwrite: bool = False,
        live: bool = False,
    ) -> None:
        path = Path(path)
        if path.suffix.lower() not in (META_SUFFIX, DATA_SUFFIX):
            raise InputError(f"{path}: is not the name of a SigMF recording; end it with {META_SUFFIX}")
        self.path = check_output(partner(path, META_SUFFIX), overwrite)
        self.data_path = check_output(partner(path, DATA_SUFFIX), overwrite)
        self.width, self.datatype, self.live = width, sigmf_datatype(datatype), live
        self.rows = 0  # gaps included
        self.annotations: list[dict[str, Any]] = []
        self._stored_rows, self._digest, self._frequency = 0, hashlib.sha512(), centre_frequency
        self._captures = [self._segment()]
        self._fields = _without_none(
            {
                "core:datatype": datatype,
                "core:version": SIGMF_VERSION,
                "core:num_channels": int(width),
                "core:sample_rate": sample_rate and float(sample_rate),
                "core:description": description,
                "core:recorder": f"rmpi-pipeline {__version__}",
                "core:extensions": [EXTENSION],
                DEVICE_KEY: device,
            }
        )
        if len(self._metadata(finished=False)) > MAX_METADATA_BYTES:
            raise InputError(f"{self.path}: the device is too large for SigMF metadata; write a .npy capture instead")
        self._removed: tuple[bytes, os.stat_result] | None = None  # the old metadata, and its data file
        with ExitStack() as stack:
            self._meta_partial = stack.enter_context(atomic_output(self.path, overwrite))
            stack.push(self._restore_old_metadata)
            data_partial = stack.enter_context(atomic_output(self.data_path, overwrite))
            if overwrite:
                stack.push(self._remove_old_metadata)
            if live:
                data_partial.touch()
                self._meta_partial.write_bytes(self._metadata(finished=False))
                stack.close()
            self._file = stack.enter_context((self.data_path if live else data_partial).open("ab"))
            self._outputs = stack.pop_all()

    def append(self, block: np.ndarray) -> None:
        """`block` is (rows, width), or one run of samples when the width is 1."""
        if block.shape[1:] != (self.width,) and (block.ndim, self.width) != (1, 1):
            raise ValueError(f"a block of shape {block.shape} does not have {self.width} columns")
        data = self.datatype.encode(block)
        self._file.write(data)
        self._digest.update(data)
        self.rows += len(block)
        self._stored_rows += len(block)
        if self.live:
            self._file.flush()

    def mark_gap(self, rows: int) -> None:
        """`rows` were lost before the next block."""
        if rows <= 0:
            return
        self.rows += int(rows)
        if len(self._captures) > 1 and self._captures[-1]["core:sample_start"] == self._stored_rows:
            self._captures.pop()
        self._captures.append(self._segment())
        if self.live:
            self._publish(finished=False)

    def flush(self) -> None:
        """Makes what was appended survive a power cut."""
        self._file.flush()
        system.flush(self._file.fileno())

    def close(self) -> None:
        if self._file.closed:
            return
        with self._outputs:
            self.flush()
            if self.live:
                self._publish(finished=True)
            else:
                self._meta_partial.write_bytes(self._metadata(finished=True))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        # After a failed write the data may end in mid-row, and so must not be given a checksum.
        if failure[0] is None or (self.live and not issubclass(failure[0], OSError)):
            self.close()
        else:
            self._outputs.__exit__(*failure)

    def _remove_old_metadata(self, failure: object, *_: object) -> None:
        """It goes just before the new data arrives, so that a kill between the two renames leaves no mixed pair."""
        if failure is None:
            with suppress(FileNotFoundError):
                self._removed = self.path.read_bytes(), self.data_path.stat()
            system.patiently(lambda: self.path.unlink(missing_ok=True))
            system.sync_folder(self.path.parent)

    def _restore_old_metadata(self, failure: object, *_: object) -> None:
        """If the old data is still there, as it is on Windows when another program has it open."""
        if failure is None or self._removed is None:
            return
        metadata, old_data = self._removed
        with suppress(OSError, InputError):  # The first failure is the one to report.
            if os.path.samestat(old_data, self.data_path.stat()):
                with atomic_output(self.path) as partial:
                    partial.write_bytes(metadata)

    def _segment(self) -> dict[str, Any]:
        return _without_none(
            {"core:sample_start": self._stored_rows, "core:global_index": self.rows, "core:frequency": self._frequency}
        )

    def _metadata(self, finished: bool) -> bytes:
        fields = {**self._fields, FINISHED_KEY: finished}
        if finished:
            fields["core:sha512"] = self._digest.hexdigest()
        annotations = sorted(self.annotations, key=lambda annotation: annotation["core:sample_start"])
        lines = ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items())
        lists = ",\n".join(
            f'  "{key}": [' + ",".join(f"\n    {json.dumps(item)}" for item in items) + "\n  ]"
            for key, items in (("captures", self._captures), ("annotations", annotations))
        )
        # One line a field: `indent` would give every chip of a device a line of its own.
        return f'{{\n  "global": {{\n{lines}\n  }},\n{lists}\n}}\n'.encode()

    def _publish(self, finished: bool) -> None:
        with atomic_output(self.path, overwrite=True) as partial:
            partial.write_bytes(self._metadata(finished))


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}

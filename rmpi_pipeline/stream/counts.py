"""Running counts of a capture's measurements: how many are lost or clipped, and where the gaps lie."""

import functools

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.levels import ChannelLevels
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.clipping import LARGEST, SMALLEST, Clipping, sizes
from rmpi_pipeline.operators.base import field_dtype
from rmpi_pipeline.store.checksum import checksum_of

_PROBE_SAMPLES, _PROBE_ROWS = 1 << 20, 512
_TELLING_ROWS = 4


class CaptureCounts:
    """Takes the rows of a stream in order. Nothing here depends on how they are cut into blocks."""

    def __init__(self, clipping: Clipping, device: Device | None = None) -> None:
        """With a device, `doubts` also names channels whose levels it cannot explain."""
        self._clipping, self._levels, self._device = clipping, None, device
        self._first_rows: list[np.ndarray] = []  # that are whole and not silent
        if device:
            channels = device.width if device.is_parallel else 1
            self._levels = ChannelLevels(channels, device.offset, functools.partial(_constant_response, device))
        self.rows = self.values = self.checksum = self.missing = self.clipped = 0
        self.peak = 0.0  # of the finite measurements
        self.gaps: list[tuple[int, int]] = []  # runs of rows in which every measurement is missing

    def add(self, rows: np.ndarray) -> None:
        finite = np.isfinite(rows)
        if self._levels:
            self._levels.add(rows)
        if wanted := _TELLING_ROWS - len(self._first_rows):
            self._first_rows += list(rows[np.flatnonzero(finite.all(axis=1) & rows.any(axis=1))[:wanted]])
        self.checksum = checksum_of(rows, self.checksum)
        self.peak = max(self.peak, float(sizes(rows).max(initial=0, where=finite)))
        self.clipped += int(np.count_nonzero(self._clipping.clipped(rows) & finite))
        if missing := finite.size - int(np.count_nonzero(finite)):
            self.missing += missing
            edges = self.rows + np.flatnonzero(np.diff(~finite.any(axis=1), prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2).tolist():
                if self.gaps and self.gaps[-1][1] == start:
                    start = self.gaps.pop()[0]
                self.gaps.append((start, stop))
        self.rows, self.values = self.rows + len(rows), self.values + rows.size

    def doubts(self) -> list[str]:
        if self.peak < LARGEST:
            misread = self._device.doubts(np.array(self._first_rows)) if self._device and self._first_rows else []
            return misread or (self._levels.warnings() if self._levels else [])
        return [
            f"measurements of up to {self.peak:.2g} are out of range, and were left out as clipped; "
            "unless the instrument marks overloads that way, check --datatype and its byte order"
        ]

    def require_usable(self, label: str) -> None:
        """Refuses a capture that leaves nothing to solve."""
        if not self.rows:
            raise InputError(f"{label}: ended before its first row of measurements; check the source")
        if self.missing == self.values:
            raise InputError(f"{label}: every measurement is NaN or infinite; check the file and how it is read")
        if self.missing + self.clipped == self.values:
            raise InputError(f"{label}: every measurement is clipped; check its units, --datatype and full_scale")
        if 0 < self.peak < SMALLEST:
            raise InputError(f"{label}: no measurement exceeds {self.peak:.2g}; check --datatype, or scale them up")


def _constant_response(device: Device) -> np.ndarray:
    """Rows for a signal of ones, after its start has passed."""
    rows = max(1, min(_PROBE_SAMPLES // device.block_size, _PROBE_ROWS))
    settling = rows * bool(device.context_rows)
    operator = device.operator(settling + rows)
    return operator.forward(np.ones(operator.input_shape, field_dtype(operator.input_field, float)))[settling:]

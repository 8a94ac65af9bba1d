"""The Device contract."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.operators.base import Operator, field_dtype
from rmpi_pipeline.operators.block_rows import ProbedRows
from rmpi_pipeline.operators.block_sensing import table_sensing
from rmpi_pipeline.operators.dense_sensing import DenseSensing, WhitenedMatrix
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.operators.laws import fingerprint_of
from rmpi_pipeline.operators.sensing import OperatorSensing, Sensing

MAX_ROW_ENTRIES = 1 << 27  # of the table that one window's rows may take
FEW_DISTINCT_ROWS = 16  # with fewer, a frequency's aliases are nearly as strong as it is

_whitening = threading.Lock()  # so that worker threads whiten a matrix once between them


class Device(ABC):
    """Hardware that turns each block of `block_size` Nyquist samples into one capture row of `width` measurements.

    A subclass sets those two, changes any other default that does not hold, and writes `operator`. Its patterns need
    not be orthogonal or independent. Workers share an instance or pickle it, so it must not change after it is made.
    """

    block_size: int
    width: int
    nyquist_rate: float = 1.0  # samples per second
    period_rows: int | None = 1  # the measurements repeat their pattern after this many rows; None if they never do
    context_rows: int = 0  # how many earlier blocks a row also depends on
    full_scale: float | None = None  # a measurement of this size or more is clipped
    offset: Any = 0.0  # that the ADCs add: one number, or one for each column of a parallel device
    is_parallel: bool = False  # whether each column has its own ADC; if not, one ADC sends a row's values in turn
    shape: tuple[int, ...] | None = None  # of a block, if each is a separate picture or record
    mosaic: tuple[int, ...] | None = None  # how many consecutive blocks tile one picture, along each axis

    @abstractmethod
    def operator(self, rows: int, first_row: int = 0) -> Operator:
        """Maps the rows * block_size samples from `first_row` on to (rows, width), with zeros before and no offsets."""

    def caveats(self) -> list[str]:
        """Warnings that hold for any signal, such as errors that the held-back measurements cannot reveal."""
        if self.distinct_rows >= FEW_DISTINCT_ROWS or self.width >= self.block_size or self.shape:
            return []
        return [alias_warning(f"repeats the same {self.distinct_rows} rows", "use a longer chip period or block")]

    def doubts(self, rows: np.ndarray) -> list[str]:
        """Warnings that a capture's first whole rows do not look like this device's."""
        return []

    def sensing(self, measurements: np.ndarray, first_row: int, dtype: np.dtype) -> Sensing:
        """These capture rows, with NaN for lost measurements, made orthonormal. Override it only for speed."""
        if (operator := self.operator(len(measurements), first_row)).orthonormal_rows:
            return OperatorSensing(measurements, operator, dtype)
        with _whitening:
            models = vars(self).setdefault("_whitened", {})
            if dtype not in models and self.is_one_matrix:
                models[dtype] = WhitenedMatrix(self.matrix_of_block(), dtype)
            elif dtype not in models:
                models[dtype] = ProbedRows(self.operator, self.context_rows, self.period_rows, dtype)
        if self.is_one_matrix:
            return DenseSensing(measurements, models[dtype], dtype)
        return table_sensing(measurements, first_row, models[dtype])

    # A subclass has no need to touch the rest.

    earliest_block = 0  # below 0 if the first rows are worth solving for the samples before the capture too
    takes_any_rate = False  # whether a capture's own sample rate counts, and not the device's

    def sensing_from_rest(self, measurements: np.ndarray, dtype: np.dtype) -> Sensing | None:
        """The capture's first rows, had the device met nothing before them. None if that would change nothing."""
        return None

    def synchronised(self, capture: Capture | None) -> "Device":
        """The device as it ran during this capture, with its clocks found. None stands for a live source."""
        return self

    @property
    def findings(self) -> Mapping[str, str]:
        """What `synchronised` found, in words."""
        return {}

    @property
    def row_rate(self) -> float:
        """Capture rows per second."""
        return self.nyquist_rate / self.block_size

    def row_at(self, block: int) -> int:
        """The first capture row from this block on. It differs from `block` only if the ADC has its own clock."""
        return block

    def blocks_in(self, rows: int) -> int:
        """How many blocks the first `rows` of a capture cover."""
        return rows

    @property
    def prefers_threads(self) -> bool:
        """Threads share the default's whitened rows, where each process would whiten them again."""
        return type(self).sensing is Device.sensing

    @property
    def framing(self) -> Framing | None:
        return Framing(tuple(self.shape), tuple(self.mosaic or (1,) * len(self.shape))) if self.shape else None

    def remedy_for_width(self, width: int) -> str | None:
        """What to change if the capture's rows have this other width, where the device knows better than the file."""
        return (
            f"check the device's list of patterns or points, and its shape {list(self.shape)}" if self.shape else None
        )

    def patterns(self, start: int, stop: int) -> np.ndarray:
        """(stop - start, block_size): the weight of each sample in these measurements of the first row."""
        operator = self.operator(1)
        unit = np.eye(stop - start, self.width, start, field_dtype(operator.output_field, float))
        return np.array([operator.adjoint(row[None]).conj() for row in unit])

    def schedule(self) -> np.ndarray | None:
        """(width, axes): the point that each measurement takes, if the device only samples."""
        return None

    @property
    def distinct_rows(self) -> float:
        return self.width * (self.period_rows or math.inf)

    @property
    def is_one_matrix(self) -> bool:
        return self.period_rows == 1 and not self.context_rows

    def matrix_of_block(self) -> np.ndarray:
        return self.patterns(0, self.width)

    def require_fit(self, rows: int, is_complex: bool) -> None:
        """Refuses a capture that the device cannot have made, and windows of `rows` that would not fit in memory."""
        operator, depth = self.operator(1), self.context_rows + 1
        if operator.output_field == ("real" if is_complex else "complex"):
            remedy = "give a device for complex signals" if is_complex else "if its columns are I and Q, pass --iq"
            raise InputError(
                f"device: its measurements are {operator.output_field}, and the capture's are not; {remedy}"
            )
        entries = min(rows, self.period_rows or rows) * self.width * depth * self.block_size
        if entries > MAX_ROW_ENTRIES and not operator.orthonormal_rows:
            raise InputError(
                f"device: whitening its rows takes a table of {entries:,} entries, and the limit is "
                f"{MAX_ROW_ENTRIES:,}; use smaller blocks, or an operator that declares orthonormal_rows"
            )

    def fields(self) -> dict[str, Any]:
        """What a store records. Only a device file's keys are enough to rebuild the device."""
        shape = {name: getattr(self, name) for name in ("nyquist_rate", "block_size", "width")}
        return {"kind": "object", "name": type(self).__name__, **shape, "fingerprint": self.fingerprint()}

    def fingerprint(self) -> str:
        """A digest of what the device measures."""
        return fingerprint_of(self.operator(self.context_rows + min(self.period_rows or 8, 8)))


def alias_warning(cause: str, remedy: str) -> str:
    return f"the device {cause}, so aliases can pass for signal and the estimated SNR may be far too high; {remedy}"

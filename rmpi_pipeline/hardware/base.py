"""What every kind of device offers."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class BaseDevice(abc.ABC):
    """Immutable and picklable. Two devices are equal when they measure alike."""

    kind: ClassVar[str]
    nyquist_rate: float
    block_size: int  # Nyquist samples a capture row
    full_scale: float | None  # a measurement of this size or more is clipped
    _fields: Mapping[str, Any] = field(repr=False)

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """Measurements a capture row."""

    @abc.abstractmethod
    def _model(self) -> tuple[Any, ...]:
        """The values and arrays, beyond the common ones, that decide what it measures."""

    def fields(self) -> dict[str, Any]:
        """The keys of its device file, with tables as arrays."""
        return dict(self._fields)

    def fingerprint(self) -> str:
        """A digest of the model, whether its tables came from files, lists or a seed."""
        import hashlib

        digest = hashlib.sha256()
        for part in (self.kind, self.nyquist_rate, self.block_size, self.full_scale, *self._model()):
            if isinstance(part, np.ndarray):
                digest.update(part.astype(part.dtype.newbyteorder("<")).tobytes())
                part = part.shape
            digest.update(f"{part!r};".encode())
        return digest.hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseDevice) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash((self.kind, self.block_size, self.width))


def given_fields(keys: Any, **tables: np.ndarray | None) -> dict[str, Any]:
    """The keys of a checked device file that were given, with its tables in their checked form."""
    given = (name for name in keys.__struct_fields__ if getattr(keys, name) is not None)
    return {name: tables.get(name, getattr(keys, name)) for name in given}

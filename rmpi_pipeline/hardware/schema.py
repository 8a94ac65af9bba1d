"""What the kinds of device file share: the common keys, the format version, and the device that they describe."""

import functools
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from msgspec import Meta, Struct

from rmpi_pipeline.hardware.base import Device

FORMAT_VERSION = 1
MAX_BLOCK_SIZE = 1 << 22

Positive = Annotated[float, Meta(gt=0, le=1e30)]
Fraction = Annotated[float, Meta(gt=0, le=1)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
BlockSize = Annotated[int, Meta(ge=2, le=MAX_BLOCK_SIZE)]
Table = Any  # a number, a list, a file name or a packed array; an ndarray once it has been read


class DeviceKeys(Struct, frozen=True, kw_only=True):
    kind: str
    format_version: Annotated[int, Meta(ge=1)] = FORMAT_VERSION
    description: Annotated[str, Meta(max_length=2000)] | None = None
    full_scale: Positive | None = None
    seed: Seed | None = None

    def given(self, **tables: np.ndarray | None) -> dict[str, Any]:
        """The keys that were given, with the tables in their checked form."""
        names = (name for name in self.__struct_fields__ if getattr(self, name) is not None)
        return {name: tables.get(name, getattr(self, name)) for name in names}


@dataclass(frozen=True, eq=False, kw_only=True)
class FileDevice(Device):
    """A device that a file can describe. Two are equal when they measure alike."""

    kind: ClassVar[str]
    keys: ClassVar[type[DeviceKeys]]
    # The keys that are tables, with the arguments of `read_table` for each.
    tables: ClassVar[dict[str, dict[str, Any]]]

    nyquist_rate: float
    block_size: int
    width: int
    full_scale: float | None
    shape: tuple[int, ...] | None = None
    mosaic: tuple[int, ...] | None = None
    _fields: Mapping[str, Any] = field(repr=False)

    @classmethod
    @abstractmethod
    def build(cls, keys: Any, source: object) -> Self:
        """From keys whose types are checked and whose tables are read. `source` names the file in errors."""

    @abstractmethod
    def _model(self) -> tuple[Any, ...]:
        """The values and arrays, beyond the common ones, that decide what it measures."""

    def fields(self) -> dict[str, Any]:
        """The keys of its device file, with tables as arrays."""
        return dict(self._fields)

    def fingerprint(self) -> str:
        """A digest of the model, whether its tables came from files, lists or a seed."""
        return self._digest

    @functools.cached_property
    def _digest(self) -> str:
        import hashlib

        digest = hashlib.sha256()
        shapes = (self.framing.shape, self.framing.mosaic) if self.framing else ()
        for part in (self.kind, self.nyquist_rate, self.block_size, self.full_scale, *self._model(), *shapes):
            if isinstance(part, np.ndarray):
                digest.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).data)
                part = part.shape
            digest.update(f"{part!r};".encode())
        return digest.hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FileDevice) and self.fingerprint() == other.fingerprint()

    def __hash__(self) -> int:
        return hash((self.kind, self.block_size, self.width))

"""The zarr v3 metadata of a store.

The group's zarr.json also holds every array's metadata (zarr's "consolidated" form), so one rename publishes
shapes, attributes and `committed` together.
"""

import json
import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import numpy.typing as npt

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.store.files import Readable

FORMAT = "rmpi-pipeline"
FORMAT_VERSION = 1
# Only a store of pictures or records has this one, so that an earlier release refuses it, and still reads the others.
SHAPED_VERSION = 2
METADATA = "zarr.json"
# xarray's to_zarr(mode="a") erases a group's attributes, so a complete store keeps a copy where zarr does not look.
SPARE_METADATA = "signal/rmpi.json"
RECORD_PREFIX = "window_"
MAX_METADATA_BYTES = 1 << 24
MAX_CHUNK_BYTES = 1 << 31

_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]
_KEYS = {"name": "default", "configuration": {"separator": "."}}
_FILL_BY_KIND = {"f": "NaN", "c": ["NaN", "NaN"], "i": -1, "u": 0, "b": False}


@dataclass(frozen=True)
class ArraySpec:
    """A length of None, on the first axis only, makes an array that grows with each commit."""

    shape: tuple[Any, ...]
    chunks: tuple[int, ...]
    dtype: npt.DTypeLike
    dimensions: tuple[str, ...]
    attributes: dict[str, Any] = field(default_factory=dict)

    @property
    def stored_dtype(self) -> np.dtype:
        return np.dtype(self.dtype).newbyteorder("<")

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunks) * self.stored_dtype.itemsize

    @property
    def fill(self) -> Any:
        """What unwritten entries read as: never a plausible sample."""
        kind = self.stored_dtype.kind
        return {"f": math.nan, "c": complex(math.nan, math.nan)}.get(kind, _FILL_BY_KIND[kind])

    def with_length(self, length: int) -> "ArraySpec":
        return replace(self, shape=(length, *self.shape[1:]))

    def metadata(self) -> dict[str, Any]:
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.stored_dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunks}},
            "chunk_key_encoding": _KEYS,
            "fill_value": _FILL_BY_KIND[self.stored_dtype.kind],
            "codecs": _CODECS,
            "dimension_names": self.dimensions,
            "attributes": plain(self.attributes),
        }


@dataclass(frozen=True)
class Manifest:
    """The group's zarr.json: the state of the store at one commit."""

    attributes: dict[str, Any]
    arrays: dict[str, ArraySpec]

    def encode(self) -> bytes:
        members = {name: spec.metadata() for name, spec in self.arrays.items()}
        return encode_json(
            {
                "zarr_format": 3,
                "node_type": "group",
                "attributes": self.attributes,
                "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": members},
            }
        )


def plain(value: Any) -> Any:
    """`value` as strict JSON reads it back: lists for tuples and arrays, and None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def encode_json(document: dict[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False, default=plain).encode()


def read_manifest(files: Readable) -> Manifest | None:
    """None where there is no store of ours."""
    content = files.read(METADATA, MAX_METADATA_BYTES)
    if content is None:
        return None
    if manifest := _decode(files, content):
        return manifest
    spare = _decode(files, files.read(SPARE_METADATA, MAX_METADATA_BYTES) or b"")
    if spare and _is_json(content) and all(own_spec(files, name) == spec for name, spec in spare.arrays.items()):
        return spare
    if spare or own_spec(files, "signal"):
        raise InputError(
            f"{files.name}: {METADATA} has lost rmpi's attributes, as it does after xarray's to_zarr(mode='a'); "
            "restore that file, or read the arrays with xarray and choose another output"
        )
    return None


def own_spec(files: Readable, name: str) -> ArraySpec | None:
    """An array as its own metadata describes it, or None if that is missing or is not as we write it."""
    try:
        return parse_array(json.loads(files.read(f"{name}/{METADATA}", MAX_METADATA_BYTES) or b""))
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def _is_json(content: bytes) -> bool:
    try:
        return isinstance(json.loads(content), dict)
    except (ValueError, RecursionError):
        return False


def _decode(files: Readable, content: bytes) -> Manifest | None:
    if f'"{FORMAT}"'.encode() not in content:
        return None
    try:
        _require(len(content) <= MAX_METADATA_BYTES, f"it is larger than {MAX_METADATA_BYTES >> 20} MiB")
        document = json.loads(content)
        attributes = document["attributes"]
        if attributes.get("format") != FORMAT:
            return None
        if attributes["format_version"] > SHAPED_VERSION:
            raise InputError(
                f"{files.name}: the store has format version {attributes['format_version']}, and this release "
                f"reads up to {SHAPED_VERSION}; upgrade rmpi-pipeline"
            )
        return _parse_manifest(attributes, document["consolidated_metadata"]["metadata"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{files.name}: {METADATA} is damaged ({cause}); restore it, or delete the store and run again"
        ) from None


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def _are_counts(values: Any, least: int = 0) -> bool:
    return all(type(value) is int and least <= value < 1 << 62 for value in values)


def _parse_manifest(attributes: dict[str, Any], members: dict[str, Any]) -> Manifest:
    names, final = attributes["arrays"], attributes["final"]
    # These names become paths that --overwrite deletes.
    _require(isinstance(names, list) and all(re.fullmatch(r"\w+", name) for name in names), "a bad array name")
    _require(_are_counts([attributes["committed"], *final.values()]), "a bad count of committed samples")
    _require(type(attributes["complete"]) is bool and type(attributes["identity"]) is dict, "a bad state")
    arrays = {name: parse_array(members[name]) for name in names} if members else {}
    for spec in arrays.values():
        _require(final.get(spec.dimensions[0], 0) <= spec.shape[0], "more is committed than an array holds")
    return Manifest(attributes, arrays)


def parse_array(metadata: dict[str, Any]) -> ArraySpec:
    shape, chunks = tuple(metadata["shape"]), tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
    dimensions, data_type = tuple(metadata["dimension_names"]), metadata["data_type"]
    _require(0 < len(shape) == len(chunks) == len(dimensions) <= 8, "an array's axes disagree")
    _require(_are_counts(shape) and _are_counts(chunks, 1) and math.prod(shape[1:]) < 1 << 32, "a bad array shape")
    _require(bool(re.fullmatch(r"bool|(u?int|float|complex)\d+", data_type)), "an unknown data type")
    _require(
        [codec["name"] for codec in metadata["codecs"]] == ["bytes", "crc32c"]
        and metadata["chunk_key_encoding"] == _KEYS,
        "another program has re-encoded an array",
    )
    spec = ArraySpec(shape, chunks, np.dtype(data_type), dimensions, dict(metadata.get("attributes", {})))
    _require(spec.chunk_bytes <= MAX_CHUNK_BYTES, f"a chunk is larger than {MAX_CHUNK_BYTES >> 30} GiB")
    return spec

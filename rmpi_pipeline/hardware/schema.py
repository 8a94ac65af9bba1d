"""The keys of a device file, its format version and its limits."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

FORMAT_VERSION = 1

MAX_CHANNELS = 256
MAX_CHIPS_PER_SAMPLE = 1 << 16
MAX_RESPONSE_TAPS = 1 << 16
MAX_BLOCK_SIZE = 1 << 22
MAX_TABLE_ENTRIES = 1 << 24
MAX_TEXT_TABLE_BYTES = 1 << 25
MAX_REGISTER_LENGTH = 63

Positive = Annotated[float, Meta(gt=0, le=1e30)]
Fraction = Annotated[float, Meta(gt=0, le=1)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
BlockSize = Annotated[int, Meta(ge=2, le=MAX_BLOCK_SIZE)]
Tap = Annotated[int, Meta(ge=1, le=MAX_REGISTER_LENGTH)]
Table = Any  # a number, a list, a file name or a packed array; an ndarray once it has been read

TABLE_KEYS = ("chips", "pole_hz", "gain", "offset", "response", "rows", "permutation", "kept", "removed")


class DeviceFile(Struct, frozen=True, kw_only=True):
    kind: str
    format_version: Annotated[int, Meta(ge=1)] = FORMAT_VERSION
    description: Annotated[str, Meta(max_length=2000)] | None = None
    full_scale: Positive | None = None
    seed: Seed | None = None


class RmpiFile(DeviceFile, frozen=True, kw_only=True):
    nyquist_rate: Positive
    channels: Annotated[int, Meta(ge=1, le=MAX_CHANNELS)]
    chips_per_sample: Annotated[int, Meta(ge=1, le=MAX_CHIPS_PER_SAMPLE)]
    chips: Table = None
    lfsr_taps: list[Tap | list[Tap]] | None = None
    lfsr_state: Seed | list[Seed] | None = None
    period: Annotated[int, Meta(ge=1, le=MAX_TABLE_ENTRIES)] | None = None
    chip_phase: Annotated[int, Meta(ge=-(2**62), le=2**62)] = 0
    pole_hz: Table = None
    gain: Table = None
    offset: Table = None
    response: Table = None


class HadamardFile(DeviceFile, frozen=True, kw_only=True):
    nyquist_rate: Positive
    block_size: BlockSize
    rows: Table = None
    permutation: Table = None
    fraction: Fraction | None = None


class MaskFile(DeviceFile, frozen=True, kw_only=True):
    nyquist_rate: Positive = 1.0  # a mask for traces has no rate
    block_size: BlockSize | None = None
    kept: Table = None
    removed: Table = None
    pattern: Literal["random", "jittered", "regular", "gap"] | None = None
    fraction: Fraction | None = None
    gap_position: Annotated[float, Meta(ge=0, le=1)] | None = None

"""A sampler that keeps some samples of every block, or some traces of a gather."""

import functools
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from msgspec import Meta

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.base import Device, alias_warning
from rmpi_pipeline.hardware.schema import BlockSize, FileDevice, Fraction, Positive, Table
from rmpi_pipeline.hardware.shapes import ShapedKeys, point_list
from rmpi_pipeline.hardware.tables import frozen
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.mask import BlockMask, MaskSensing
from rmpi_pipeline.operators.readings import Readings, ReadOut
from rmpi_pipeline.operators.sensing import Sensing
from rmpi_pipeline.randomness import Purpose, RandomSequence

_DEFAULT_BLOCK_SIZE = 1024
_SCHEDULE_DECAY = 2.0  # the odds of a point fall by e to this power along each axis


class MaskKeys(ShapedKeys, frozen=True, kw_only=True):
    nyquist_rate: Positive = 1.0  # a mask for traces has no rate
    block_size: BlockSize | None = None
    kept: Table = None
    removed: Table = None
    pattern: Literal["random", "jittered", "regular", "gap", "exponential"] | None = None
    fraction: Fraction | None = None
    gap_position: Annotated[float, Meta(ge=0, le=1)] | None = None


@dataclass(frozen=True)
class MaskPattern:
    name: str
    fraction: float  # kept
    seed: int
    gap_position: float  # 0 puts the gap at the start, 1 at the end

    def kept(self, count: int, shape: list[int] | None = None) -> np.ndarray:
        """The sorted indices that stay, out of `count`, which may be laid out in `shape`."""
        random = RandomSequence(self.seed, Purpose.MASK)
        if self.name == "random":
            return random.subset(count, self.fraction)
        if self.name == "exponential":
            # The first to arrive in a race of exponential waits are a weighted draw without replacement.
            lateness = functools.reduce(np.add.outer, [np.arange(length) / length for length in shape or [count]])
            waits = -np.log1p(-random.uniform(0, count)) * np.exp(_SCHEDULE_DECAY * lateness.ravel())
            waits[0] = -1
            return np.sort(np.argsort(waits, kind="stable")[: max(1, int(self.fraction * count + 0.5))])
        if self.name == "gap":
            length = count - max(1, int(self.fraction * count + 0.5))
            start = int(self.gap_position * (count - length) + 0.5)
            return np.r_[:start, start + length : count]
        # Rounding to the nearest lets a fraction such as 0.3333333 mean every third one.
        starts = np.floor(np.arange(int(count * self.fraction) + 1) / self.fraction + 0.5)
        starts = starts[starts < count].astype(np.int64)
        if self.name == "regular":
            return starts
        return starts + (random.uniform(0, len(starts)) * np.diff(starts, append=count)).astype(np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskDevice(FileDevice):
    """y[b] = x[b * block_size + kept]."""

    kind, keys = "mask", MaskKeys
    tables: ClassVar = {"kept": {"is_whole": True}, "removed": {"is_whole": True}}

    kept: np.ndarray = field(repr=False)  # int64 flat indices, in the order of the capture's columns
    pattern: MaskPattern | None

    def trace_mask(self, count: int) -> np.ndarray:
        """bool (count,), True where a trace is kept. A pattern spans all the traces; a list repeats every block."""
        mask = np.zeros(count if self.pattern else self.block_size, bool)
        mask[self.pattern.kept(count) if self.pattern and count else self.kept[self.kept < len(mask)]] = True
        return np.resize(mask, count)

    @classmethod
    def build(cls, keys: MaskKeys, source: object) -> Self:
        listed = keys.removed if keys.kept is None else keys.kept
        if sum(value is not None for value in (keys.kept, keys.removed, keys.fraction)) != 1:
            raise InputError(
                f"{source}: the mask must be given in one way; give exactly one of kept, removed and fraction"
            )
        if keys.gap_position is not None and keys.pattern != "gap":
            raise InputError(f'{source}: gap_position has no meaning without pattern = "gap"; remove it')
        stated = keys.size_of_block(keys.block_size, source)
        size, pattern = stated or _DEFAULT_BLOCK_SIZE, None
        if keys.fraction is not None:
            position = 0.5 if keys.gap_position is None else keys.gap_position
            pattern = MaskPattern(keys.pattern or "random", keys.fraction, keys.seed or 0, position)
            kept = pattern.kept(size, keys.shape)
        elif keys.pattern is not None or keys.seed is not None:
            raise InputError(
                f"{source}: a listed mask takes no pattern or seed; remove them, or give a fraction instead"
            )
        elif stated is None:
            raise InputError(f"{source}: a listed mask needs block_size, the count of samples or traces that it spans")
        elif keys.kept is not None:
            kept = listed = point_list(listed, size, keys.shape, f"{source}: kept", repeats=True)
        else:
            listed = point_list(listed, size, keys.shape, f"{source}: removed", repeats=False)
            kept = np.delete(np.arange(size), listed)
            if not len(kept):
                raise InputError(f"{source}: removed lists the whole block; keep at least one")
        return cls(
            nyquist_rate=keys.nyquist_rate,
            block_size=size,
            full_scale=keys.full_scale,
            kept=frozen(kept, np.int64),
            width=len(kept),
            pattern=pattern,
            _fields=keys.given(kept=listed, removed=listed),
            **keys.shapes(),
        )

    def operator(self, rows: int, first_row: int = 0) -> Operator:
        points, repeats = self._distinct
        mask = BlockMask(self.block_size, points, rows)
        return ReadOut(mask, repeats) if repeats else mask

    def sensing(self, measurements: np.ndarray, first_row: int, dtype: np.dtype) -> Sensing:
        points, repeats = self._distinct
        if not repeats:
            return MaskSensing(measurements, self.block_size, points, dtype)
        means = repeats.coefficients(measurements)
        return repeats.describe_noise(MaskSensing(means, self.block_size, points, dtype), measurements, means)

    def require_fit(self, rows: int, is_complex: bool) -> None:
        """It takes real and complex signals, and keeps no table."""

    def schedule(self) -> np.ndarray:
        return np.stack(np.unravel_index(self.kept, self.shape or (self.block_size,)), axis=1)

    @functools.cached_property
    def _distinct(self) -> tuple[np.ndarray, Readings | None]:
        points, index = np.unique(self.kept, return_inverse=True)
        return (self.kept, None) if len(points) == len(self.kept) else (points, Readings.repeats(index))

    def caveats(self) -> list[str]:
        ends = np.zeros((1, len(self.shape)), int) if self.shape else [[self.block_size]]  # a stream's mask repeats
        if (stride := np.gcd.reduce(np.vstack([np.diff(self.schedule(), axis=0), ends])).max()) > 1:
            return [
                alias_warning(
                    f"keeps only samples that are a multiple of {stride} apart", "use a random or jittered mask"
                )
            ]
        return super().caveats()

    def _model(self) -> tuple[Any, ...]:
        return (self.kept,)


def trace_sampler(device: Device, source: object) -> MaskDevice:
    if not isinstance(device, MaskDevice) or device.shape:
        raise InputError(f"{source}: seismic traces need a mask device; try --device traces-random")
    return device


def samples_traces(device: Device) -> bool:
    return isinstance(device, MaskDevice) and not device.shape

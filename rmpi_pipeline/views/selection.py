"""The part of a store that a view shows."""

import math
import warnings
from pathlib import PurePath

from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.store.files import Location
from rmpi_pipeline.store.reader import Store, open_store
from rmpi_pipeline.stream.summary import Summary
from rmpi_pipeline.views.facts import printable
from rmpi_pipeline.views.units import si, snr_text

StoreLike = Location | Store | Summary


def as_store(store: StoreLike) -> Store:
    if isinstance(store, Store):
        return store
    location = getattr(store, "output", store)  # The summary of a run names its store.
    if location is None:
        raise InputError("the result: was kept in memory only; give the run an output, such as out.zarr")
    return open_store(location)  # type: ignore[arg-type]


def short_name(location: str) -> str:
    """The last part of a path or a URL."""
    return PurePath(location).name


def require_samples(store: Store) -> None:
    if not store.committed:
        raise InputError(f"{store.location}: has no finished samples yet; wait, or finish the run with --resume")
    if not store.complete:
        warnings.warn(
            f"{store.location}: is incomplete, so only the {store.committed:,} samples finished so far are used",
            RmpiWarning,
            stacklevel=3,
        )


def signal_unit(store: Store) -> str:
    """A recovered signal has the unit of its capture, provided that the device's gain is right."""
    return printable(store.attributes.get("unit") or "capture's units")[:24]


def grade_text(store: Store, is_part: bool = False) -> str:
    estimate, interval = (store.attributes.get(f"estimated_snr_{key}") for key in ("db", "interval_db"))
    return (
        "SNR not estimated"
        if estimate is None
        else f"estimated SNR {snr_text(estimate, interval)}{' overall' * is_part}"
    )


def first_sample(store: Store) -> int:
    """The position of the store's start in the stream, which is not 0 for a replay of a range."""
    return store.attributes.get("first_sample") or 0


def sample_range(
    label: str, length: int, rate: float | None, start: float | None, stop: float | None, origin: int = 0
) -> range:
    """The samples from `start` to `stop`, in seconds, of `length` whose first is sample `origin` of the stream."""
    if start is None and stop is None:
        return range(length)
    if rate is None:
        raise InputError(
            f"{label}: has no sample rate, so a range cannot be given in seconds; leave out --start and --stop"
        )
    edges = [0 if start is None else start * rate - origin, length if stop is None else stop * rate - origin]
    span = range(0) if any(map(math.isnan, edges)) else range(*(round(min(max(edge, 0), length)) for edge in edges))
    if not span:
        raise InputError(
            f"{label}: has no samples between --start and --stop; give seconds within "
            f"{si(origin / rate, 's')} to {si((origin + length) / rate, 's')}"
        )
    return span


def stream_range(store: Store, start: float | None, stop: float | None) -> range:
    return sample_range(store.location, store.signal.final, store.sample_rate, start, stop, first_sample(store))


def first_frame(store: Store) -> int:
    return first_sample(store) // math.prod(store.signal.shape[1:])


def frame_range(store: Store, frame: int | None, has_range: bool) -> range | None:
    """The pictures or records that are wanted; None if the store is of another kind."""
    if store.kind != "frames":
        if frame is not None:
            raise InputError(f"{store.location}: holds no pictures or records; leave out --frame")
        return None
    if has_range:
        raise InputError(f"{store.location}: holds pictures or records; choose among them with --frame")
    first, count = first_frame(store), store.signal.final
    if frame is not None and not first <= frame < first + count:
        raise InputError(f"{store.location}: has no frame {frame}; give {first} to {first + count - 1}")
    return range(count) if frame is None else range(frame - first, frame - first + 1)


def gaps_within(store: Store, span: range) -> list[tuple[int, int]]:
    edges = store.gaps().clip(span.start, span.stop).tolist()
    return [(start, stop) for start, stop in edges if stop > start]

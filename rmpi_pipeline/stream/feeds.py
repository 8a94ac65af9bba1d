"""Live sources of capture rows: a pipe, a growing file, a sound card, or the caller's own blocks."""

import contextlib
import math
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.arrange import find_columns
from rmpi_pipeline.formats.base import Options
from rmpi_pipeline.formats.capture import Capture, open_capture
from rmpi_pipeline.formats.codes import CODE_OPTIONS, Recoding, has_code_options
from rmpi_pipeline.formats.datatype import float_type, parse_datatype
from rmpi_pipeline.formats.live import soundcard
from rmpi_pipeline.formats.live.pipes import followed_blocks, pipe_blocks
from rmpi_pipeline.hardware.devices import Device

ShouldStop = Callable[[], bool]
SOUNDCARD_LATENCY = 0.5
_MAX_CARD_CHANNELS = 1024


@dataclass(frozen=True)
class Feed:
    """`blocks(should_stop)` opens the source. It yields (rows, width), and empty blocks while the source is idle."""

    label: str
    dtype: np.dtype
    clip_levels: tuple[float, float] | None
    blocks: Callable[[ShouldStop], Generator[np.ndarray, None, None]]
    repeats: bool = True  # whether it starts from the same first row when it is opened again

    def ending_after(self, rows: int | None) -> "Feed":
        def blocks(should_stop: ShouldStop) -> Generator[np.ndarray, None, None]:
            remaining = rows or 0
            with contextlib.closing(self.blocks(should_stop)) as source:
                for block in source:
                    yield block[:remaining]
                    if (remaining := remaining - len(block)) <= 0:
                        return

        return self if rows is None else replace(self, blocks=blocks)


def rows_in(duration: float | None, device: Device) -> int | None:
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"--duration is {duration}; give a positive number of seconds")
    return None if duration is None else max(1, round(duration * device.row_rate))


def _refuse_options(label: str, options: dict[str, Any]) -> None:
    for name in options:
        raise InputError(f"{label}: --{name.replace('_', '-')} does not apply to this source; leave it out")


def pipe_feed(
    device: Device, datatype: str | None = None, header_bytes: int = 0, iq: bool = False, **others: Any
) -> Feed:
    label = "standard input"
    others.pop("interleaved", None)  # raw samples always are
    codes = Options(**{name: others.pop(name) for name in CODE_OPTIONS if name in others})
    _refuse_options(label, others)
    if datatype is None:
        raise InputError(f"{label}: a pipe does not say how its samples are coded; pass --datatype, such as ri16_le")
    if sys.stdin is None or os.isatty(sys.stdin.fileno()):
        raise InputError(f"{label}: is not a pipe; send it raw samples, as in `digitiser | rmpi reconstruct - ...`")
    coding, descriptor = parse_datatype(datatype), sys.stdin.fileno()
    if iq and coding.is_complex:
        raise InputError(f"{label}: {datatype} is complex already; leave out --iq")
    coding = replace(coding, is_paired=coding.is_paired or iq)
    recoding = Recoding(coding.word, codes, label) if has_code_options(codes) else None

    def blocks(should_stop: ShouldStop) -> Generator[np.ndarray, None, None]:
        words = pipe_blocks(descriptor, coding, device.width, header_bytes, should_stop)
        yield from recoding.of_stream(words) if recoding else words

    return Feed(label, coding.dtype, (recoding or coding).clip_levels, blocks)


def file_feed(capture: Capture, idle: float) -> Feed:
    if not idle > 0:
        raise InputError(f"--idle is {idle}; give a positive number of seconds, or inf")

    def blocks(should_stop: ShouldStop) -> Generator[np.ndarray, None, None]:
        yield from followed_blocks(capture, idle, should_stop)

    return Feed(capture.label, capture.dtype, capture.clip_levels, blocks)


def iterator_feed(source: Iterator[Any], device: Device, **options: Any) -> Feed:
    """Each item is read as an array capture is, so it must hold whole rows."""
    label = "the iterator"
    captures = (open_capture(np.asanyarray(item), channels=device.width, **options) for item in source if len(item))
    if (first := next(captures, None)) is None:
        raise InputError(f"{label}: gave no measurements; yield arrays of shape (rows, {device.width})")

    def blocks(should_stop: ShouldStop) -> Generator[np.ndarray, None, None]:
        yield from first.blocks()
        while not should_stop() and (capture := next(captures, None)) is not None:
            if not np.can_cast(capture.dtype, first.dtype):
                raise InputError(f"{label}: changed from {first.dtype} to {capture.dtype} values; keep to one type")
            yield from (block.astype(first.dtype, copy=False) for block in capture.blocks())

    return Feed(label, first.dtype, first.clip_levels, blocks)


def soundcard_feed(
    source: str,
    device: Device,
    rows: int | None,
    nyquist: bool = False,
    columns: str | Iterable[str | int] | None = None,
    iq: bool = False,
    **others: Any,
) -> Feed:
    """The card is the device's ADC, or with `nyquist` it samples the signal itself and the device is simulated."""
    _refuse_options(source, others)
    values_a_frame = device.width if device.is_parallel and not nyquist else 1
    frames_a_row = device.block_size if nyquist else device.width // values_a_frame
    inputs = list(range(values_a_frame * (1 + iq)))
    if columns is not None:
        words = [str(word).strip() for word in (columns.split(",") if isinstance(columns, str) else columns)]
        needed, inputs = len(inputs), find_columns(words, None, _MAX_CARD_CHANNELS, source)
        if len(inputs) != needed:
            raise InputError(f"{source}: --columns picks {len(inputs)} inputs, and the device needs {needed}")
    dtype, rate = float_type(np.dtype(np.float32), iq), device.row_rate * frames_a_row
    remedy = "" if nyquist else "if the card hears the signal itself and not a mixer's output, pass --nyquist; "

    def blocks(should_stop: ShouldStop) -> Generator[np.ndarray, None, None]:
        from rmpi_pipeline.hardware.simulation.measurer import Measurer

        to_rows = Measurer(device).push if nyquist else _Folder(device.width, dtype).push
        card = soundcard.Soundcard(
            source.partition(":")[2] or None, max(inputs) + 1, rate, rows and rows * frames_a_row
        )
        for frames in card.blocks(should_stop, remedy):
            yield to_rows(np.ascontiguousarray(frames[:, inputs]).view(dtype).ravel()).astype(dtype, copy=False)

    return Feed(source, dtype, None if nyquist else soundcard.CLIP_LEVELS, blocks, repeats=False)


class _Folder:
    def __init__(self, width: int, dtype: np.dtype) -> None:
        self._width, self._waiting = width, np.empty(0, dtype)

    def push(self, values: np.ndarray) -> np.ndarray:
        values = np.concatenate([self._waiting, values])
        rows, self._waiting = np.split(values, [len(values) - len(values) % self._width])
        return rows.reshape(-1, self._width)


def first_rows(feed: Feed, blocks: Iterator[np.ndarray]) -> np.ndarray:
    """Waits for the source to prove itself, so that a bad one is refused before an old result is touched."""
    for block in blocks:
        if len(block):
            return block
    raise InputError(f"{feed.label}: ended before its first row of measurements; check the source")


@contextlib.contextmanager
def stop_requests(stop: threading.Event | None) -> Iterator[ShouldStop]:
    """The first Ctrl-C or SIGTERM asks the source to end, as `stop` does. A second has its usual effect."""
    asked = False
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    usual = {number: signal.getsignal(number) or signal.SIG_DFL for number in numbers}

    def restore(*received: object) -> None:
        nonlocal asked
        asked = True
        for number, handler in usual.items():
            signal.signal(number, handler)

    try:
        for number in numbers:
            signal.signal(number, restore)
        yield lambda: asked or (stop is not None and stop.is_set())
    finally:
        restore()

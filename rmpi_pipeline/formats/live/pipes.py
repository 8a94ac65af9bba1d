"""Rows as they arrive on a pipe or in a growing file. Blocks are empty while nothing arrives."""

import os
import time
from collections.abc import Callable, Iterator

import numpy as np

from rmpi_pipeline import system
from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture
from rmpi_pipeline.formats.datatype import Datatype

POLL_SECONDS = 0.02
_READ_BYTES = 1 << 20
_DRAIN_SECONDS = 0.5
# Read as samples, a header would shift every channel and the chip phase without a sign.
_HEADERS = {b"RIFF": "WAV", b"RF64": "WAV", b"fLaC": "FLAC", b"\x93NUMPY": ".npy"}


def pipe_blocks(
    descriptor: int, datatype: Datatype, width: int, header_bytes: int, should_stop: Callable[[], bool]
) -> Iterator[np.ndarray]:
    waiting, row_bytes = bytearray(), width * datatype.sample_bytes
    to_skip, is_checked = header_bytes, header_bytes > 0
    for data in _arrivals(descriptor, should_stop):
        waiting += data[to_skip:]
        to_skip = max(0, to_skip - len(data))
        if not is_checked:
            for signature, kind in _HEADERS.items():
                if waiting.startswith(signature):
                    raise InputError(f"standard input: starts with a {kind} header; send raw samples, or give the file")
            is_checked = len(waiting) >= max(map(len, _HEADERS))
        whole = len(waiting) - len(waiting) % row_bytes if is_checked else 0
        yield datatype.decode(waiting[:whole], width)
        del waiting[:whole]
    yield datatype.decode(waiting, width)
    if (extra := len(waiting) % row_bytes) and not should_stop():
        warn(
            f"standard input: ends {extra} bytes into a row of {width} x {datatype.name}, which is left out; "
            "check the datatype, the header size and the channel count"
        )


def _arrivals(descriptor: int, should_stop: Callable[[], bool]) -> Iterator[bytes]:
    """After a stop, what the sender has already written is still taken."""
    system.widen_pipe(descriptor, _READ_BYTES)
    deadline = None
    while deadline is None or time.monotonic() < deadline:
        if deadline is None and should_stop():
            deadline = time.monotonic() + _DRAIN_SECONDS
        if system.wait_for_input(descriptor, POLL_SECONDS):
            if not (data := os.read(descriptor, _READ_BYTES)):
                return
            yield data
        elif deadline is None:
            yield b""
        else:
            return


def followed_blocks(capture: Capture, idle_seconds: float, should_stop: Callable[[], bool]) -> Iterator[np.ndarray]:
    """Ends when the writer marks the file finished, or when it has not grown for `idle_seconds`."""
    position, grew = 0, time.monotonic()
    step = max(1, _READ_BYTES // (capture.width * capture.dtype.itemsize))
    while True:
        is_stopping = should_stop()
        capture.refresh()
        if capture.rows < position:
            raise InputError(
                f"{capture.label}: became shorter while it was being followed; start again on the new file"
            )
        while position < capture.rows:
            block = capture.read(position, position + step)
            yield block
            position, grew = position + len(block), time.monotonic()
        if is_stopping or capture.finished:
            return
        if time.monotonic() - grew > idle_seconds:
            if position:
                warn(f"{capture.label}: has not grown for {idle_seconds:g} s, so it ends here; --idle waits longer")
            return
        yield capture.read(0, 0)
        time.sleep(POLL_SECONDS)

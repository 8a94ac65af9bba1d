"""A sound card's input as a series of blocks, through PortAudio."""

import contextlib
import math
import queue
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rmpi_pipeline.errors import InputError, RunError, warn
from rmpi_pipeline.formats.base import listing
from rmpi_pipeline.formats.live.sound_inputs import find_input, host_settings, list_inputs

CLIP_LEVELS = (-1.0, 1 - 2**-15)
POLL_SECONDS = 0.05
STALL_SECONDS = 5.0
MAX_WAITING_BYTES = 1 << 28
MAX_GAP_SECONDS = 3600.0
_GAP_FRAMES_A_BLOCK = 1 << 16


def _sounddevice() -> Any:
    try:
        import sounddevice
    except (ImportError, OSError):  # OSError is what it raises without the C library
        raise InputError(
            "soundcard: PortAudio is not installed; on Debian or Ubuntu run `sudo apt install libportaudio2`, "
            "and on Fedora `sudo dnf install portaudio`"
        ) from None
    return sounddevice


class Soundcard:
    """`name` is part of an input's name, or its number; None is the default. `frames` ends the recording."""

    def __init__(self, name: str | None, channels: int, rate: float, frames: int | None = None) -> None:
        self.label = "soundcard" if name is None else f"soundcard:{name}"
        self._name = name
        self._channels, self._rate = channels, rate
        self._wanted = math.inf if frames is None else frames
        self._arrivals: queue.SimpleQueue[tuple[int, np.ndarray] | None] = queue.SimpleQueue()
        self._heard = self._queued_bytes = self._taken_bytes = 0
        self._due: float | None = None  # when the next frame should be sampled, on the card's clock

    def blocks(self, should_stop: Callable[[], bool], remedy: str = "") -> Iterator[np.ndarray]:
        """float32 (frames, channels), with NaN for lost frames. Blocks are empty while nothing arrives."""
        stream = self._open(remedy)
        try:
            position, last_arrival, is_stopping = 0, time.monotonic(), False
            while position < self._wanted:
                if should_stop() and not is_stopping:
                    is_stopping = True
                    stream.stop()
                try:
                    arrival = self._arrivals.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    arrival = position, np.empty((0, self._channels), np.float32)
                    if is_stopping or time.monotonic() - last_arrival > STALL_SECONDS:
                        arrival = None
                else:
                    last_arrival = time.monotonic()
                if arrival is None:
                    if is_stopping:
                        return
                    raise RunError(f"{self.label}: stopped delivering samples; what it recorded so far is kept")
                start, block = arrival
                self._taken_bytes += block.nbytes
                yield from self._gap(position, start)
                yield block
                position = start + len(block)
        finally:
            stream.close()

    def _open(self, remedy: str) -> Any:
        self._library = sounddevice = _sounddevice()
        try:
            number = find_input(sounddevice, self._name)
            *preferred, last = host_settings(sounddevice, number, self.label)
            for settings in preferred:
                with contextlib.suppress(sounddevice.PortAudioError):
                    stream = self._start(number, settings)
                    break
            else:
                stream = self._start(number, last)
        except (sounddevice.PortAudioError, ValueError, OverflowError) as error:
            inputs = list(dict.fromkeys(name for name, _ in list_inputs(sounddevice).values()))
            advice = f"{remedy}the inputs are: {listing(inputs)}" if inputs else "no sound input was found; connect one"
            raise InputError(
                f"{self.label}: cannot record {self._channels} channel(s) at {self._rate:g} Hz "
                f"({' '.join(str(error).split())}); {advice}"
            ) from None
        if not math.isclose(stream.samplerate, self._rate, rel_tol=1e-3):
            warn(f"{self.label}: runs at {stream.samplerate:g} Hz, but the device needs {self._rate:g} Hz")
        return stream

    def _start(self, number: int, settings: Any) -> Any:
        stream = self._library.InputStream(
            device=number,
            channels=self._channels,
            samplerate=self._rate,
            dtype="float32",
            blocksize=0,  # with the host's own blocks, a loss never falls inside one
            extra_settings=settings,
            callback=self._receive,
            finished_callback=lambda: self._arrivals.put(None),
        )
        stream.start()
        return stream

    def _receive(self, samples: np.ndarray, frames: int, clock: Any, status: Any) -> None:
        """PortAudio's callback, which must never wait."""
        sampled = clock.inputBufferAdcTime or time.monotonic() - frames / self._rate  # some hosts keep no time
        if status.input_overflow and self._due is not None:
            # The flag does not say how many frames went, so the clock must.
            self._heard += max(1, round(min(sampled - self._due, MAX_GAP_SECONDS) * self._rate))
        self._due = sampled + frames / self._rate
        start = int(min(self._heard, self._wanted))
        self._heard += frames
        is_last = self._heard >= self._wanted
        if is_last or self._queued_bytes - self._taken_bytes < MAX_WAITING_BYTES:  # or else it becomes a gap
            block = samples[: int(min(frames, self._wanted - start))].copy()
            self._queued_bytes += block.nbytes
            self._arrivals.put((start, block))
        if is_last:
            raise self._library.CallbackStop

    def _gap(self, start: int, stop: int) -> Iterator[np.ndarray]:
        if stop > start:
            warn(
                f"{self.label}: overflowed at {start / self._rate:.3f} s and lost about {stop - start} frames, "
                "which are recorded as a gap; lighten the machine's load"
            )
        for position in range(start, stop, _GAP_FRAMES_A_BLOCK):
            yield np.full((min(_GAP_FRAMES_A_BLOCK, stop - position), self._channels), np.nan, np.float32)

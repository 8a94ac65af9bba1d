"""WAV, RF64, FLAC and the other sound files that libsndfile reads."""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.base import Capture, Options, Word, damage_reported
from rmpi_pipeline.formats.riff import radio_frequency, read_chunks

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "FLOAT": 32, "DOUBLE": 64}
_AS_RAW = "read it as raw samples with --datatype and --header-bytes"


def sound_file(path: Path, *arguments: Any, **options: Any) -> soundfile.SoundFile:
    # Given text, soundfile fails on a name that the locale cannot spell.
    return soundfile.SoundFile(path if os.name == "nt" else os.fsencode(path), *arguments, **options)


class AudioCapture(Capture):
    samples_offset: int | None = None  # set where the header cannot be trusted for the length

    def __init__(self, path: Path, growing: bool) -> None:
        self.path = self.data_path = path
        with damage_reported(path, "sound"), sound_file(path) as file:
            self.format, self.subtype = file.format, file.subtype
            self.rows, self.width, self.sample_rate = file.frames, file.channels, float(file.samplerate)
            log = file.extra_info
        self.dtype = np.dtype(np.float64 if self.subtype in ("PCM_32", "DOUBLE") else np.float32)
        if self.subtype.startswith("PCM"):
            self.clip_levels = (-1.0, 1 - 2.0 ** (1 - _BITS[self.subtype]))
            self.word = Word(_BITS[self.subtype], True, step=2.0 ** (1 - _BITS[self.subtype]))
        chunks = read_chunks(path)
        if auxi := chunks.named.get(b"auxi"):
            self.centre_frequency, self.is_iq = radio_frequency(path, auxi), self.width % 2 == 0
        self.row_bytes = self.width * _BITS.get(self.subtype, 8) // 8
        if growing:
            return
        if self.subtype in _BITS and chunks.uncounted_bytes >= self.row_bytes:
            self.samples_offset, counted = chunks.named[b"data"]
            self.rows = (counted + chunks.uncounted_bytes) // self.row_bytes
            warn(
                f"{path}: is longer than its header says, as when it was never closed or is over 4 GiB; "
                f"reading all {self.rows} samples, where the header counts {counted // self.row_bytes}"
            )
        else:
            self._check_length(log)

    def _check_length(self, log: str) -> None:
        """libsndfile opens a file whose header has the wrong length as a shorter one, and tells only its log."""
        unread = self.data_path.stat().st_size - self.rows * self.row_bytes
        if self.format == "FLAC" and self.rows >= 2**62:
            raise InputError(f"{self.path}: was never closed, so it states no length; encode it again with flac")
        if self.format.startswith("WAV") and unread >= 2**32:
            raise InputError(f"{self.path}: is over the 4 GiB that a WAV header can count; {_AS_RAW}")
        if not self.rows and unread > 1024:
            raise InputError(f"{self.path}: was never closed, so its header counts no samples; {_AS_RAW}")
        sizes = re.search(r"^\s*(?:riff|riff size|form) : (\d+) \(should be (\d+)\)", log, re.M | re.I)
        stated, found = map(int, sizes.groups()) if sizes else (0, 0)
        # A file written to a pipe states about 2 or 4 GiB as a filler, and many writers miscount by a few bytes.
        is_filler = min(abs(stated - 2**31), abs(stated - 2**32)) < 2**16
        slack = 2**16 if self.format in ("WAV", "WAVEX", "RF64") else 256  # Only their tags may follow the last chunk.
        if not is_filler and (stated > found + 8 or (found > stated + slack and unread > slack)):
            warn(
                f"{self.path}: has {found} bytes where its header says {stated}, so it was cut short or never closed; "
                f"reading {self.rows} samples"
            )
        if self.rows:
            self._read(self.rows - 1, self.rows)

    def refresh(self) -> None:
        if not self.format.startswith(("WAV", "W64")):
            super().refresh()
        with damage_reported(self.data_path, "sound"), sound_file(self.data_path) as file:
            self.rows = file.frames

    def _read(self, start: int, stop: int) -> np.ndarray:
        with damage_reported(self.data_path, "sound"), self._opened_at(start, stop) as file:
            block = file.read(stop - start, self.dtype.name, always_2d=True)
            if len(block) < stop - start:
                raise EOFError(f"it ends at sample {start + len(block)} of {self.rows}")
        return block

    def _opened_at(self, start: int, stop: int) -> soundfile.SoundFile:
        if self.samples_offset is None:
            file = sound_file(self.data_path)
            file.seek(start)
            return file
        with self.data_path.open("rb") as raw:
            order = "BIG" if raw.read(4) == b"RIFX" else "LITTLE"
            raw.seek(self.samples_offset + start * self.row_bytes)
            data = io.BytesIO(raw.read((stop - start) * self.row_bytes))
        return soundfile.SoundFile(data, "r", 1, self.width, self.subtype, order, "RAW")

    def _details(self) -> dict[str, Any]:
        return {"datatype": self.subtype}


def open_audio(path: Path, options: Options) -> Capture:
    return AudioCapture(path, options.growing)

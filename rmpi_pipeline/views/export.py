"""Writes a store's signal as SigMF, WAV or .npy, a chunk at a time."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError, RmpiWarning, RunError
from rmpi_pipeline.formats.arrays.writer import array_writer
from rmpi_pipeline.formats.datatype import float_type
from rmpi_pipeline.formats.riff import clear_timestamp
from rmpi_pipeline.formats.sigmf.metadata import DATA_SUFFIX, META_SUFFIX
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.views.export_pictures import check_pictures, write_pictures
from rmpi_pipeline.views.selection import (
    StoreLike,
    as_store,
    first_sample,
    frame_range,
    gaps_within,
    require_samples,
    stream_range,
)
from rmpi_pipeline.views.units import si, snr_text

_INTEGER_BITS = {".npy": (), ".wav": (16, 24, 32), META_SUFFIX: (8, 16, 32), DATA_SUFFIX: (8, 16, 32)}
_WAV_MAX_BYTES = 2**32 - 2**16  # Beyond it, the file is RF64.
_WAV_MAX_BYTE_RATE = 2**32 - 1


@dataclass(frozen=True)
class Export:
    output: Path
    samples: int
    gain: float  # by which the signal was multiplied


def export(
    store: StoreLike,
    output: str | os.PathLike[str],
    *,
    start: float | None = None,
    stop: float | None = None,
    frame: int | None = None,
    bits: int | None = None,
    normalize: bool = False,
    wav_rate: int | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> Export:
    """Writes the signal as .sigmf-meta, .wav or .npy. A signal that would clip is refused.

    Pictures and records go to .npy, .tif or .png, and their integers always span the range of the values.

    start, stop: a range of a stream, in seconds.
    frame: the one picture or record to write, counted from 0.
    bits: write integers of this size, with full scale at 1. Without it, samples are floats.
    normalize: scale the signal so that its peak is at full scale.
    wav_rate: the rate that a WAV file states, in place of the true one. The samples stay as they are.
    """
    path, source = Path(output), as_store(store)
    is_wav = path.suffix.lower() == ".wav"
    has_range = start is not None or stop is not None
    frames = frame_range(source, frame, has_range)
    if is_picture := frames is not None and path.suffix.lower() != ".npy":
        check_pictures(source, path, frames or range(0), bits, wav_rate)
    else:
        _check_request(source, path, bits, wav_rate, has_range)
    check_output(path, overwrite)
    require_samples(source)
    span = frames or stream_range(source, start, stop)
    if is_picture:
        gain = write_pictures(source, path, span, bits, normalize, overwrite)
        return Export(path, len(span) * int(np.prod(source.signal.shape[1:])), gain)
    rate = _wav_rate(source, bits, wav_rate) if is_wav else 0
    gain = _gain(source, span, bits, normalize) if bits or normalize or is_wav else 1.0

    def blocks() -> Iterator[np.ndarray]:
        done = 0
        for block in source.blocks(span.start, span.stop):
            if progress:
                progress(done, len(span))
            # Single precision could round the peak up to the code beyond the last.
            yield block if gain == 1 else block * np.float64(gain)
            done += len(block)

    shape = (len(span), *source.signal.shape[1:])
    if is_wav:
        _write_wav(path, blocks(), len(span), source.signal.dtype, rate, bits, overwrite)
        return Export(path, len(span), gain)
    metadata = {
        "sample_rate": source.sample_rate,
        "centre_frequency": source.attributes.get("centre_frequency"),
        "description": _description(source, first_sample(source) + span.start, gain),
    }
    with array_writer(path, shape, _datatype(source.signal.dtype, bits), overwrite, **metadata) as writer:
        for block in blocks():
            writer.append(block)
        if isinstance(writer, SigmfWriter):
            writer.annotations += [
                _gap_note(first - span.start, last - first) for first, last in gaps_within(source, span)
            ]
    return Export(writer.path, int(np.prod(shape)), gain)


def _check_request(store: Store, path: Path, bits: int | None, wav_rate: int | None, has_range: bool) -> None:
    suffix = path.suffix.lower()
    if store.kind == "seismic" and (suffix != ".npy" or has_range):
        raise InputError(f"{store.location}: seismic data is exported whole, as .npy; rmpi interpolate writes SEG-Y")
    if suffix not in _INTEGER_BITS:
        raise InputError(f"{path}: cannot write that format; end the name with {META_SUFFIX}, .wav or .npy")
    if bits is not None and bits not in _INTEGER_BITS[suffix]:
        sizes = "".join(f"{size}, " for size in _INTEGER_BITS[suffix])
        raise InputError(f"{path}: cannot have {bits}-bit integers; {sizes and f'give {sizes}or '}leave out --bits")
    if wav_rate is not None and suffix != ".wav":
        raise InputError(f"{path}: --wav-rate applies only to .wav; leave it out")


def _components(block: np.ndarray) -> np.ndarray:
    """(samples, 1), or (samples, 2) for I and Q."""
    return np.ascontiguousarray(block).view(block.real.dtype).reshape(len(block), -1)


def _gain(store: Store, span: range, bits: int | None, normalize: bool) -> float:
    """Reads the range once, so that a signal which would clip is refused before anything is written."""
    extremes = np.array([(part.min(), part.max()) for part in map(_components, store.blocks(span.start, span.stop))])
    low, high = float(extremes.min()), float(extremes.max())
    peak, step = max(-low, high), 2.0 ** (1 - bits) if bits else 0.0
    if not np.isfinite(peak):
        raise InputError(f"{store.location}: has samples that are not numbers; export floats, as .npy or SigMF")
    if normalize:
        return (1 - step) / peak if peak else 1.0
    where = f"{store.location}: its peak is {peak:.4g}"
    if bits and (low < -1 or high >= 1 - step / 2):
        raise InputError(f"{where}, and integers clip at 1; pass --normalize, or leave out --bits")
    if bits and 0 < peak < step**0.5:
        warnings.warn(f"{where}, which uses under half of the {bits} bits; --normalize uses all", RmpiWarning, 3)
    if peak > 1:
        warnings.warn(f"{where}: the file keeps it, but players clip at 1; --normalize scales it", RmpiWarning, 3)
    return 1.0


def _datatype(dtype: np.dtype, bits: int | None) -> str:
    code = f"i{bits}" if bits else f"f{np.finfo(float_type(dtype)).bits}"
    return ("c" if dtype.kind == "c" else "r") + code + "_le" * (bits != 8)


def _description(store: Store, position: int, gain: float) -> str:
    snr = snr_text(store.attributes.get("estimated_snr_db"))
    return f"Reconstructed signal from sample {position} of its stream, times {gain!r}. Estimated SNR {snr}."


def _gap_note(start: int, count: int) -> dict[str, object]:
    return {
        "core:sample_start": start,
        "core:sample_count": count,
        "core:label": "gap",
        "core:comment": "No measurements were recorded here.",
    }


def _frame_bytes(dtype: np.dtype, bits: int | None) -> int:
    return (bits or 32) // 8 * (2 if dtype.kind == "c" else 1)


def _wav_rate(store: Store, bits: int | None, wav_rate: int | None) -> int:
    wanted = float(wav_rate if wav_rate is not None else store.sample_rate or 0)
    if not 1 <= wanted <= _WAV_MAX_BYTE_RATE // _frame_bytes(store.signal.dtype, bits):
        raise InputError(
            f"{store.location}: a WAV file cannot state a rate of {si(wanted, 'Hz')}; "
            f"export {META_SUFFIX}, or label it with another rate, as in --wav-rate 48000"
        )
    if abs(round(wanted) / wanted - 1) > 1e-9:
        warnings.warn(f"{store.location}: WAV rounds its rate of {wanted:.9g} Hz to {round(wanted)} Hz", RmpiWarning, 3)
    return round(wanted)


def _write_wav(
    path: Path,
    blocks: Iterable[np.ndarray],
    samples: int,
    dtype: np.dtype,
    rate: int,
    bits: int | None,
    overwrite: bool,
) -> None:
    from soundfile import SoundFileError

    from rmpi_pipeline.formats.audio import sound_file

    layout = {
        "channels": 2 if dtype.kind == "c" else 1,
        "subtype": f"PCM_{bits}" if bits else "FLOAT",
        "format": "RF64" if samples * _frame_bytes(dtype, bits) > _WAV_MAX_BYTES else "WAV",
    }
    try:
        with atomic_output(path, overwrite) as partial:
            with sound_file(partial, "w", rate, **layout) as file:
                for values in map(_components, blocks):
                    if bits:  # Rounded here, since libsndfile truncates.
                        values = np.rint(values.astype(float) * 2 ** (bits - 1)).astype(np.int32) << (32 - bits)
                    file.write(values)
            clear_timestamp(partial)
    except (SoundFileError, AssertionError) as error:  # soundfile reports a short write by a failed assertion
        raise RunError(f"{path}: could not be written ({error or 'short write'}); check the free space") from None

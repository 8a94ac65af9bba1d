"""Writes the pictures or records of a store as .npy, TIFF or PNG."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.pictures import SUFFIXES, png_bytes, write_tiff
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.views.units import snr_text


def check_pictures(store: Store, path: Path, span: range, bits: int | None, wav_rate: int | None) -> None:
    shape, is_png = (len(span), *store.signal.shape[1:]), path.suffix.lower() == ".png"
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path}: cannot write pictures or records in that format; end the name with .npy, .tif or .png"
        )
    if store.signal.dtype.kind == "c":
        raise InputError(f"{path}: cannot hold the complex values of {store.location}; export .npy")
    if wav_rate is not None:
        raise InputError(f"{path}: --wav-rate applies only to .wav; leave it out")
    if bits not in (None, 8, 16):
        raise InputError(f"{path}: cannot have {bits}-bit integers; give 8, 16 or leave out --bits")
    if is_png and (pages := math.prod(shape[:-2])) > 1:
        raise InputError(f"{path}: holds one picture, and there are {pages:,}; choose with --frame, or export .tif")


def write_pictures(store: Store, path: Path, span: range, bits: int | None, normalize: bool, overwrite: bool) -> float:
    """Returns the gain. Integers span the range of the values, and the file's description says how to undo that.

    Records of one axis are the rows of one picture, and a volume has a page for each plane.
    """
    is_png, low, gain = path.suffix.lower() == ".png", 0.0, 1.0
    description = f"Reconstructed. Estimated SNR {snr_text(store.attributes.get('estimated_snr_db'))}."
    blocks, bits = functools.partial(store.blocks, span.start, span.stop), bits or 8 * is_png
    if bits or normalize:
        extremes = np.array([(block.min(), block.max()) for block in blocks()], float)
        low, high = float(extremes.min()), float(extremes.max())
        gain = (2**bits - 1 or 1) / (high - low) if high > low else 1.0
        description += f" Value = {low!r} + pixel / {gain!r}."

    def pages() -> Iterator[np.ndarray]:
        for block in [np.concatenate(list(blocks()))] if store.signal.ndim == 2 else blocks():
            scaled = (block.astype(float) - low) * gain
            coded = np.rint(scaled).astype(f"u{bits // 8}") if bits else scaled.astype(np.float32)
            yield from coded.reshape(-1, *block.shape[-2:])

    with atomic_output(path, overwrite) as partial:
        if is_png:
            partial.write_bytes(png_bytes(next(pages()), description))
        else:
            write_tiff(partial, pages(), math.prod((len(span), *store.signal.shape[1:])[:-2]), description)
    return gain

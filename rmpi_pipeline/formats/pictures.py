"""PNG and TIFF files."""

import io
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import InputError

TIFF_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (".png", *TIFF_SUFFIXES)
_MOST_CLASSIC_BYTES, _PAGE_BYTES = 2**32 - 2**26, 256


def read_pages(path: Path, size: tuple[int, ...]) -> tuple[np.ndarray, tuple[int, int]]:
    """float32 (pages, *size) in the file's own units, and the first page's own size. Colour becomes luminance."""
    from PIL import Image, ImageOps, ImageSequence

    pages, sizes = [], []
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["PNG", "TIFF"]) as file:
            for page in ImageSequence.Iterator(file):
                upright = ImageOps.exif_transpose(page)
                is_grey = upright.mode in ("1", "L", "F") or upright.mode.startswith("I")
                grey = Image.fromarray(
                    np.asarray(upright if is_grey else upright.convert("RGB").convert("F"), np.float32)
                )
                sizes.append((grey.height, grey.width))
                pages.append(np.asarray(grey.resize((size[1], size[0]), Image.Resampling.BOX)))
    except MemoryError:
        raise
    except Exception as error:  # Pillow's decoders raise many kinds
        cause = getattr(error, "strerror", None) or "it is damaged, too large or of another format"
        raise InputError(f"{path}: cannot be read as PNG or TIFF ({cause}); give such a file, or .npy") from None
    return np.stack(pages), sizes[0]


def png_bytes(pixels: np.ndarray, description: str = "") -> bytes:
    """Of bool, uint8 or uint16 (rows, columns)."""
    from PIL import Image, PngImagePlugin

    notes, buffer = PngImagePlugin.PngInfo(), io.BytesIO()
    if description:
        notes.add_text("Description", description)
    Image.fromarray(pixels).save(buffer, "PNG", pnginfo=notes)
    return buffer.getvalue()


def write_tiff(path: Path, pages: Iterator[np.ndarray], count: int, description: str | None = None) -> None:
    """`count` like pages of bool, uint8, uint16 or float32, one at a time. Pillow's time grows as their square."""
    import tifffile

    first = next(pages)
    with tifffile.TiffWriter(path, bigtiff=count * (first.nbytes + _PAGE_BYTES) > _MOST_CLASSIC_BYTES) as tiff:
        for page in itertools.chain([first], pages):
            tiff.write(page, photometric="minisblack", description=description, metadata=None)

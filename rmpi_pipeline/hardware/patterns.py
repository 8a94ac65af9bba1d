"""Writes what a device must show or sample, in the order in which its capture must list the readings."""

import math
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rmpi_pipeline.atomic import atomic_output
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.formats.pictures import TIFF_SUFFIXES, png_bytes, write_tiff
from rmpi_pipeline.hardware.devices import Device, DeviceLike, load_device

_TEXT_SEPARATORS = {"": " ", ".txt": " ", ".csv": ","}
_PICTURE_SUFFIXES = (".zip", *TIFF_SUFFIXES)
_SAMPLES_AT_ONCE, _MOST_SAMPLES, _MOST_PIXELS = 1 << 22, 1 << 35, 1 << 26


def write_patterns(
    device: DeviceLike, output: str | os.PathLike[str], *, scale: int = 1, overwrite: bool = False
) -> Path:
    """Writes a device's patterns, or a mask's schedule, in the order of the capture's columns.

    device: anything that `load_device` takes.
    output: its suffix chooses the format. A .npy file holds an array. A .txt or .csv file, or one with no suffix such
        as Bruker's nuslist, holds one pattern or point per line. A .tif file, or a .zip of PNG files, holds 1-bit
        pictures that are white where a pattern is positive.
    scale: how many mirrors wide each pixel of such a picture is.
    overwrite: replace the output if it exists.
    """
    loaded, path = load_device(device), Path(output)
    suffix, schedule = path.suffix.lower(), loaded.schedule()
    if suffix not in (".npy", *_TEXT_SEPARATORS, *_PICTURE_SUFFIXES):
        raise InputError(f"{path}: cannot write that format; end the name with .npy, .txt, .csv, .tif or .zip")
    if not loaded.is_one_matrix:
        raise InputError(f"{path}: this device has no fixed patterns; give a hadamard, mask or matrix device")
    if schedule is None and loaded.width * loaded.block_size > _MOST_SAMPLES:
        raise InputError(f"{path}: the patterns would hold over {_MOST_SAMPLES:,} samples; use a smaller device")
    if suffix in _PICTURE_SUFFIXES:
        _check_pictures(loaded, path, scale)
    elif scale != 1:
        raise InputError(f"{path}: --scale applies only to .tif and .zip; leave it out")
    with atomic_output(path, overwrite) as partial:
        if suffix in TIFF_SUFFIXES:
            write_tiff(partial, _pictures(loaded, path, scale), loaded.width)
        elif suffix == ".zip":
            with zipfile.ZipFile(partial, "w") as archive:
                for number, picture in enumerate(_pictures(loaded, path, scale)):
                    archive.writestr(zipfile.ZipInfo(f"{number:0{len(str(loaded.width))}}.png"), png_bytes(picture))
        elif schedule is None:
            _write_table(partial, _patterns(loaded), (loaded.width, *(loaded.shape or (loaded.block_size,))), suffix)
        else:
            _write_table(partial, iter([schedule]), schedule.shape, suffix)
    return path


def _patterns(device: Device) -> Iterator[np.ndarray]:
    step = max(1, _SAMPLES_AT_ONCE // device.block_size)
    return (device.patterns(start, min(start + step, device.width)) for start in range(0, device.width, step))


def _write_table(path: Path, blocks: Iterator[np.ndarray], shape: tuple[int, ...], suffix: str) -> None:
    with path.open("wb") as file:
        for number, block in enumerate(blocks):
            if suffix != ".npy":
                file.writelines(f"{_TEXT_SEPARATORS[suffix].join(map(str, row))}\n".encode() for row in block.tolist())
                continue
            if not number:
                header = {"descr": block.dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(file, header)
            file.write(block.tobytes())


def _check_pictures(device: Device, path: Path, scale: int) -> None:
    if len(device.shape or ()) != 2:
        raise InputError(f"{path}: pictures need a device whose shape has two axes; write .npy or text")
    if not 1 <= scale <= (most := math.isqrt(_MOST_PIXELS // device.block_size)):
        raise InputError(f"{path}: --scale is {scale}; give 1 to {most}")


def _pictures(device: Device, path: Path, scale: int) -> Iterator[np.ndarray]:
    for block in _patterns(device):
        if not np.isin(block, (-1, 0, 1)).all() or ((block == 0).any() and (block == -1).any()):
            raise InputError(f"{path}: the patterns have more levels than lit and dark; write .npy or text")
        for pattern in block.real.reshape(-1, *device.shape or ()):
            yield (pattern > 0).repeat(scale, axis=0).repeat(scale, axis=1)

"""Pictures and records to simulate: two scenes, and files."""

import math
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.pictures import SUFFIXES, read_pages
from rmpi_pipeline.hardware.simulation.signals import FiniteSignal
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.randomness import Purpose, RandomSequence
from rmpi_pipeline.tomlfile import suggest

SHAPED_SCENES = {"shapes": 8, "peaks": 64}  # with the count of pictures or records that each makes by default
_ELLIPSES, _DRIFT = 9, 0.01  # the second is the most that one moves from picture to picture, as a share of the side
_PEAKS, _PEAK_SPACING, _PEAK_WIDTH = 6, 12, 1.5  # in each run of so many records; and across how many a peak lies
_PEAK_RANGE_DB, _MOST_DECAY = 20, 3


class Pictures(FiniteSignal):
    """`count` pictures or records, each made by `picture`, as the stream of tiles that a device measures."""

    def __init__(self, framing: Framing, count: int, picture: Callable[[int], np.ndarray], label: str) -> None:
        self.framing, self.count, self.picture, self.label = framing, count, picture, label
        self.length, self.is_complex = count * framing.size, np.iscomplexobj(picture(0))

    def _read(self, start: int, stop: int) -> np.ndarray:
        size = self.framing.size
        pictures = np.array([self.picture(number) for number in range(start // size, -(-stop // size))])
        return self.framing.split(pictures)[start % size :][: stop - start]


def open_pictures(
    source: str | os.PathLike[str] | np.ndarray, framing: Framing, count: int | None, seed: int, is_complex: bool
) -> Pictures:
    """A scene's name, a PNG, TIFF or .npy file, or an array. `count` limits a file, and sets a scene's length."""
    if count is not None and count < 1:
        raise InputError(f"simulation: --frames is {count}; give at least 1")
    if isinstance(source, str) and source in SHAPED_SCENES and not Path(source).is_file():
        scene = _shapes if source == "shapes" else _peaks

        def picture(number: int) -> np.ndarray:
            made = scene(framing.whole, number, seed)
            return made.astype(complex) if is_complex else made.real

        return Pictures(framing, count or SHAPED_SCENES[source], picture, f"the scene {source}")
    if is_complex:
        raise InputError("simulation: --iq applies only to a scene here; give complex records as .npy")
    label = "the array" if isinstance(source, np.ndarray) else os.fspath(source)
    stack = as_stack(source if isinstance(source, np.ndarray) else read_stack(Path(source), framing), framing, label)
    return Pictures(framing, min(count or len(stack), len(stack)), stack.__getitem__, Path(label).name)


def as_stack(array: np.ndarray, framing: Framing, label: str) -> np.ndarray:
    """(count, *framing.whole), from that or from one picture."""
    if framing.whole not in (array.shape, array.shape[1:]) or not array.size or array.dtype.kind not in "biufc":
        raise InputError(
            f"{label}: has shape {array.shape} and type {array.dtype}; give numbers in the device's shape "
            f"{framing.whole}, or a stack of them along a first axis"
        )
    return array.reshape(-1, *framing.whole)


def read_stack(path: Path, framing: Framing) -> np.ndarray:
    if not path.is_file():
        raise InputError(
            f"{path}: no such file, or scene for a device with a shape; {suggest(str(path), SHAPED_SCENES)}"
        )
    if path.suffix.lower() == ".npy":
        try:
            return np.lib.format.open_memmap(path, "r")
        except Exception:  # NumPy's header parser raises many kinds
            raise InputError(
                f"{path}: is damaged or holds Python objects; save a plain array with numpy.save"
            ) from None
    if path.suffix.lower() not in SUFFIXES or len(framing.whole) < 2:
        raise InputError(f"{path}: does not suit the device's shape; give .npy, or for pictures PNG or TIFF")
    pages, own_size = read_pages(path, framing.whole[-2:])
    if own_size != pages.shape[1:]:
        warn("{}: has {} x {} pixels, and is resized to the device's {} x {}".format(path, *own_size, *pages.shape[1:]))
    return pages


def _places(shape: tuple[int, ...]) -> np.ndarray:
    """(*shape, axes), from 0 to 1 along each axis."""
    return np.moveaxis(np.indices(shape), 0, -1) / shape


def _shapes(shape: tuple[int, ...], number: int, seed: int) -> np.ndarray:
    """Shaded ellipses that swing to and fro over a shaded ground, between 0 and 1."""
    places, axes = _places(shape), len(shape)
    picture = 0.15 + 0.2 * places.mean(-1)
    for draws in RandomSequence(seed, Purpose.SCENE).uniform(0, _ELLIPSES * 4 * axes).reshape(_ELLIPSES, 4, axes):
        centre = 0.15 + 0.7 * draws[0] + 0.1 * np.sin(_DRIFT * number / 0.1 + 2 * np.pi * draws[1])
        offsets = (places - centre) / (0.05 + 0.15 * draws[2])
        shade = (0.2 + 0.6 * draws[3, 0]) * (1 + 0.2 * offsets[..., 0])
        picture = np.where(np.square(offsets).sum(-1) < 1, shade, picture)
    return picture


def _peaks(shape: tuple[int, ...], number: int, seed: int) -> np.ndarray:
    """Decaying tones. Each shows in a few neighbouring records, as a peak does in the columns of a 2-D spectrum."""
    places, axes, record = _places(shape), len(shape), np.zeros(shape, complex)
    run, each = number // _PEAK_SPACING, 3 + 2 * len(shape)
    draws = RandomSequence(seed, Purpose.SCENE).uniform((run - 1) * _PEAKS * each, (run + 2) * _PEAKS * each)
    for index, (position, level, phase, *rest) in enumerate(draws.reshape(-1, each)):
        distance = (number - (run - 1 + index // _PEAKS + position) * _PEAK_SPACING) / _PEAK_WIDTH
        amplitude = 10 ** (-level * _PEAK_RANGE_DB / 20) / (1 + distance**2)
        rates = 2j * math.pi * (np.array(rest[:axes]) - 0.5) * shape - _MOST_DECAY * np.array(rest[axes:])
        record += amplitude * np.exp(2j * math.pi * phase + places @ rates)
    return record

"""What each measurement says about the part of a picture or record that was not measured.

Ordered Hadamard rows differ in energy by many decades, and a spectrometer's schedule is densest where the signal is
strongest. An error on a held-back measurement therefore counts for as many unmeasured samples as it is typical of.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.operators.sensing import Sensing, as_planes
from rmpi_pipeline.randomness import Purpose, RandomSequence

Sense = Callable[[np.ndarray], Sensing]  # from capture rows

_PROBE_SAMPLES, _FEWEST_PROBES, _MOST_PROBES = 1 << 21, 8, 64
_COARSE = 2.0  # a row with this many times the median energy is never held back
_COARSE_FIRST = 0.8  # of the energy that as many random rows would miss
_ZONES = 16  # along each axis of a schedule


@dataclass(frozen=True)
class Coverage:
    """A tile's unmeasured error is about the sum of `weights` times the squared errors. The arrays are (width,)."""

    weights: np.ndarray
    can_hold_back: np.ndarray
    captured: float  # the share of a typical picture's energy that the measurements hold
    is_sampled: bool = False  # whether they are plain samples
    is_coarse_first: bool = False  # whether they hold far more than their share, as ordered patterns do

    @classmethod
    def of(cls, sense: Sense, framing: Framing, width: int, dtype: np.dtype) -> "Coverage":
        """`width` and `dtype` are those of the capture's rows."""
        sensing = sense(np.ones((1, width), dtype))
        if sensing.points is not None:
            return cls(
                _zone_weights(sensing.points, framing.shape), sensing.points != 0, sensing.fraction, is_sampled=True
            )
        count = min(max(_PROBE_SAMPLES // sensing.block_size, _FEWEST_PROBES), _MOST_PROBES)
        energies, total = _probed(sense(np.ones((count, width), dtype)), framing.shape)
        usable = sensing.usable.ravel()[slots_of(sensing)[0]] > 0
        unmeasured = max(total - energies[usable].sum(), 0.0) * (usable.sum() < sensing.block_size)
        is_fine = usable & (energies <= _COARSE * np.median(energies[usable])) & (energies > 1e-9 * total / len(usable))
        if sensing.essential is not None:
            is_fine &= ~sensing.essential
        weights = np.divide(unmeasured / max(is_fine.sum(), 1), energies, np.zeros(len(usable)), where=is_fine)
        is_coarse_first = unmeasured < _COARSE_FIRST * total * (1 - usable.sum() / sensing.block_size)
        return cls(weights, is_fine, 1 - unmeasured / total, is_coarse_first=bool(is_coarse_first))


def slots_of(sensing: Sensing) -> np.ndarray:
    """(rows, width): the flat slot of each measurement."""
    numbers = sensing.placed(np.arange(1, sensing.rows * sensing.width + 1).reshape(sensing.rows, -1)).ravel()
    filled = np.flatnonzero(numbers)
    slots = np.empty(len(filled), np.intp)
    slots[numbers[filled] - 1] = filled
    return slots.reshape(sensing.rows, -1)


def _probed(sensing: Sensing, shape: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """The mean energy in each measurement, and in the whole, of random fields whose power falls as 1 / f^2."""
    axes, rows = tuple(range(1, len(shape) + 1)), sensing.rows
    white = RandomSequence(0, Purpose.PROBE).normal(0, rows * sensing.block_size).reshape(rows, *shape)
    squares = functools.reduce(np.add.outer, [np.fft.fftfreq(length) ** 2 for length in shape])
    squares.flat[0] = np.inf
    fields = np.fft.ifftn(np.fft.fftn(white, axes=axes) / np.sqrt(squares), axes=axes).real
    x, out = (
        aligned_zeros((sensing.planes, sensing.samples), sensing.dtype),
        aligned_zeros(sensing.data.shape, sensing.dtype),
    )
    x[:1, : fields.size] = as_planes(fields.ravel())
    sensing.bind_forward(x, 0, out)()
    measured = out.reshape(sensing.planes, -1)[:, slots_of(sensing)]
    return np.square(measured, dtype=float).sum(0).mean(0), float(np.square(fields).sum() / rows)


def _zone_weights(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each unmeasured sample is shared among the measured ones, and mostly among those in its own zone."""
    zones = [np.arange(length) * min(_ZONES, length) // length for length in shape]
    place = tuple(zone[index] for zone, index in zip(zones, np.unravel_index(points, shape), strict=True))
    samples = functools.reduce(np.multiply.outer, [np.bincount(zone) for zone in zones])
    measured = np.zeros(samples.shape)
    np.add.at(measured, place, 1)

    def blurred(values: np.ndarray) -> np.ndarray:
        for length in samples.shape:
            values = np.tensordot(values, np.exp(-abs(np.subtract.outer(range(length), range(length)))), (0, 0))
        return values

    return blurred((samples - measured) / blurred(measured))[place]

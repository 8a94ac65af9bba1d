"""What each measurement says about the part of a picture or record that was not measured.

Ordered Hadamard rows differ in energy by many decades, and a spectrometer's schedule is densest where the signal is
strongest. An error on a held-back measurement therefore counts for as many unmeasured samples as it is typical of.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.operators.sensing import Sensing, as_planes
from rmpi_pipeline.randomness import Purpose, RandomSequence

Sense = Callable[[np.ndarray], Sensing]  # from capture rows

_PROBE_SAMPLES, _FEWEST_PROBES, _MOST_PROBES = 1 << 19, 8, 64
_USUAL_SLOPE, _SLOPES = 2.0, (1.0, 2.0, 2.5, 3.0, 3.5)  # photographs have about 2, and sharp drawings 3
_COARSE = 2.0  # a row with this many times the median energy is never held back
_COARSE_FIRST = 0.8  # of the energy that as many random rows would miss
_UNEVEN = 2.5
_ZONES = 16  # along each axis of a schedule


@dataclass(frozen=True)
class Coverage:
    """A tile's unmeasured error is about the sum of `weights` times the squared errors. The arrays are (width,)."""

    weights: np.ndarray
    can_hold_back: np.ndarray
    losses: np.ndarray  # the energy of each, over that of a typical one that can be held back
    captured: float  # the share of a typical picture's energy that the measurements hold
    is_sampled: bool = False  # whether they are plain samples
    # The weights for each of several slopes of the spectrum. Only uneven rows have them.
    trends: tuple[np.ndarray, ...] = ()

    @property
    def is_uneven(self) -> bool:
        """Whether the rows differ widely in energy, as patterns that are not scrambled do."""
        return bool(self.trends)

    @classmethod
    def of(cls, sense: Sense, framing: Framing, width: int, dtype: np.dtype) -> "Coverage":
        """`width` and `dtype` are those of the capture's rows."""
        sensing = sense(np.ones((1, width), dtype))
        if (points := sensing.points) is not None:
            return cls(
                _zone_weights(points, framing.shape),
                points != 0,
                np.ones(len(points)),
                sensing.fraction,
                is_sampled=True,
            )
        count = min(max(_PROBE_SAMPLES // sensing.block_size, _FEWEST_PROBES), _MOST_PROBES)
        probes, usable = sense(np.ones((count, width), dtype)), sensing.usable.ravel()[slots_of(sensing)[0]] > 0
        spare = max(1 - usable.sum() / sensing.block_size, 0.0)
        shares = _probed(probes, framing.shape, _USUAL_SLOPE)
        is_fine = usable & (shares <= _COARSE * np.median(shares[usable])) & (shares > 1e-9 / len(usable))
        if sensing.essential is not None:
            is_fine &= ~sensing.essential

        def missed(shares: np.ndarray) -> float:
            return max(1 - float(shares[usable].sum()), 0.0) * bool(spare)

        def weights(shares: np.ndarray) -> np.ndarray:
            return np.divide(missed(shares) / max(is_fine.sum(), 1), shares, np.zeros(len(usable)), where=is_fine)

        # Random rows have one energy, whose logarithm so few probes measure with a deviation of sqrt(2 / count).
        is_uneven = bool(is_fine.any() and missed(shares)) and (
            missed(shares) < _COARSE_FIRST * spare or np.log(shares[is_fine]).std() > _UNEVEN * math.sqrt(2 / count)
        )
        trends = tuple(weights(_probed(probes, framing.shape, slope)) for slope in _SLOPES if is_uneven)
        losses = usable * shares / (shares[is_fine].mean() if is_fine.any() else 1)
        return cls(weights(shares), is_fine, losses, 1 - missed(shares), trends=trends)


def slots_of(sensing: Sensing) -> np.ndarray:
    """(rows, width): the flat slot of each measurement."""
    numbers = sensing.placed(np.arange(1, sensing.rows * sensing.width + 1).reshape(sensing.rows, -1)).ravel()
    filled = np.flatnonzero(numbers)
    slots = np.empty(len(filled), np.intp)
    slots[numbers[filled] - 1] = filled
    return slots.reshape(sensing.rows, -1)


def _probed(sensing: Sensing, shape: tuple[int, ...], slope: float) -> np.ndarray:
    """The share of the energy in each measurement, of random fields whose power falls as 1 / f^slope."""
    axes, rows = tuple(range(1, len(shape) + 1)), sensing.rows
    white = RandomSequence(0, Purpose.PROBE).normal(0, rows * sensing.block_size).reshape(rows, *shape)
    squares = functools.reduce(np.add.outer, [np.fft.fftfreq(length) ** 2 for length in shape])
    squares.flat[0] = np.inf
    fields = np.fft.ifftn(np.fft.fftn(white, axes=axes) / squares ** (slope / 4), axes=axes).real
    x, out = (
        aligned_zeros((sensing.planes, sensing.samples), sensing.dtype),
        aligned_zeros(sensing.data.shape, sensing.dtype),
    )
    x[:1, : fields.size] = as_planes(fields.ravel())
    sensing.bind_forward(x, 0, out)()
    measured = out.reshape(sensing.planes, -1)[:, slots_of(sensing)]
    return np.square(measured, dtype=float).sum((0, 1)) / np.square(fields).sum()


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

"""A window of whole pictures or records."""

import functools
import math

import numpy as np

from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.operators.framing import GROUP, Framing
from rmpi_pipeline.randomness import splitmix64
from rmpi_pipeline.recovery.heldback import FITTED, GRADING, VALIDATION
from rmpi_pipeline.recovery.shaped.coverage import Coverage, Sense, slots_of
from rmpi_pipeline.recovery.window import Window

_GRADING_SHARE, _VALIDATION_SHARE = 1 / 16, 1 / 8
_ENOUGH_GRADED, _MOST_FURTHER_FOLDS = 23, 5
_FURTHER = GRADING + 1  # the role in the first of those folds
_FEWEST_TO_HOLD_BACK = 4
_FAINTEST_LEVEL = 1e-6  # the share of a constant's energy that counts as measuring it
_NEIGHBOUR_WEIGHT = 0.6


class ShapedWindow(Window):
    """`count` pictures or records, with these `numbers` in the stream. It has no margins.

    A signal is (planes, count, *framing.whole). Measurements are (planes, count, tiles * width), as in `values`, and
    the masks `present`, `validating` and `graded` and the coverage's `weights` lack the first of those axes.
    Where too few are graded, each of `further_folds` is held back in turn; `examined` is all of those together.
    """

    def __init__(
        self,
        sense: Sense,
        measurements: np.ndarray,
        numbers: np.ndarray,
        framing: Framing,
        coverage: Coverage,
        noise: float | None = None,
    ) -> None:
        self._sense, self._measurements, self.coverage, self._noise = sense, measurements, coverage, noise
        self.framing, self.numbers, self.count = framing, numbers, len(numbers)
        sensing = sense(measurements)
        self._split = _split(numbers // GROUP, framing.tiles, coverage.can_hold_back)
        known = sensing.observed_noise if noise is None else noise
        super().__init__(sensing, int(numbers[0]) * framing.tiles, slice(0, sensing.rows), known)
        self._slots = slots_of(sensing).reshape(self.count, -1)
        self.values, self.present = self.gathered(self.data), self.gathered(self.usable[None])[0] > 0
        roles = np.where(self.present, self._split.reshape(self.count, -1), FITTED)
        self.validating, self.graded, self.examined = roles == VALIDATION, roles == GRADING, roles >= GRADING
        self.further_folds = [roles == role for role in range(_FURTHER, roles.max() + 1)]
        self._parts: dict[bytes, ShapedWindow] = {}
        self.weights = np.tile(coverage.weights, framing.tiles)
        self.signal_shape = (self.planes, self.count, *framing.whole)
        self._x, self._y = (
            aligned_zeros((self.planes, self.samples), self.dtype),
            aligned_zeros(self.data.shape, self.dtype),
        )
        self._forward, self._adjoint = (
            bind(self._x, 0, self._y) for bind in (sensing.bind_forward, sensing.bind_adjoint)
        )
        self._signal = self._x[:, : self.count * framing.size]

    def _roles(self, fold: int = 0) -> np.ndarray:
        return np.where(self._split < _FURTHER, self._split, FITTED)

    def part(self, chosen: np.ndarray) -> "ShapedWindow":
        """Some of its pictures, in the same units."""
        if len(chosen) == self.count:
            return self
        if (key := chosen.tobytes()) not in self._parts:
            self._parts[key] = self._part(chosen)
        return self._parts[key]

    def _part(self, chosen: np.ndarray) -> "ShapedWindow":
        rows = self._measurements.reshape(self.count, self.framing.tiles, -1)[chosen]
        rows = rows.reshape(-1, rows.shape[2])
        part = ShapedWindow(self._sense, rows, self.numbers[chosen], self.framing, self.coverage, self._noise)
        part.values, part.scale, part.stated_noise = self.values[:, chosen], self.scale, self.stated_noise
        return part

    def gathered(self, slots: np.ndarray) -> np.ndarray:
        return slots.reshape(len(slots), -1).take(self._slots, axis=1)

    def forward(self, x: np.ndarray) -> np.ndarray:
        self._signal[:] = self.framing.split(x).reshape(self.planes, -1)
        self._forward()
        return self.gathered(self._y)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        """`values` must be zero where no measurement is present."""
        self._x[:], self._y[:] = 0, 0
        for plane, given in zip(self._y, values, strict=True):
            plane.ravel()[self._slots] = given
        self._adjoint()
        return self.framing.joined(self._signal.copy()).reshape(self.signal_shape)

    def misfit(self, x: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """On the measurements in `mask`, less any error that they are known to share."""
        misfit = (self.values - self.forward(x)) * mask
        if self.sensing.has_common_noise and self.sensing.essential is not None:
            by_row = misfit.reshape(self.planes, self.sensing.rows, -1)
            sharing = mask.reshape(by_row.shape[1:]) & ~self.sensing.essential
            by_row -= sharing * ((by_row * sharing).sum(2) / np.maximum(sharing.sum(1), 1))[..., None]
        return misfit

    def per_picture(self, values: np.ndarray) -> np.ndarray:
        """(..., count), to broadcast against a signal."""
        return values.reshape(*values.shape, *[1] * len(self.framing.shape)).astype(self.dtype)

    @functools.cached_property
    def _level_response(self) -> np.ndarray:
        ones = np.zeros(self.signal_shape, self.dtype)
        ones[0] = 1
        return self.forward(ones)

    @property
    def sees_level(self) -> bool:
        return bool(np.square(self._level_response * self.present).sum() > _FAINTEST_LEVEL * self.framing.size)

    def flat(self, mask: np.ndarray) -> np.ndarray:
        """The constant pictures that fit best."""
        ones, seen = np.zeros(self.signal_shape, self.dtype), self._level_response * mask
        energy = np.square(seen).sum((0, 2))
        is_seen = energy > _FAINTEST_LEVEL * self.framing.size
        ones[0] = self.per_picture((seen * self.values).sum((0, 2)) * is_seen / np.where(is_seen, energy, 1))
        return ones

    def power(self, values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """(count,): the mean square of these measurements."""
        return np.square(values * mask).sum((0, 2), dtype=float) / np.maximum(mask.sum(1), 1)

    @functools.cached_property
    def spreads(self) -> np.ndarray:
        """(count,): the RMS of what a flat picture leaves of the measurements."""
        return np.sqrt(self.power(self.misfit(self.flat(self.present), self.present), self.present))

    def pooling(self, powers: np.ndarray) -> "Pooling":
        return Pooling(self.numbers, powers, self.dtype)


class Pooling:
    """Replaces each picture's energies by those of its group, brought to its own power. Near neighbours count most."""

    def __init__(self, numbers: np.ndarray, powers: np.ndarray, dtype: np.dtype) -> None:
        edges = [0, *(np.flatnonzero(np.diff(numbers // GROUP)) + 1), len(numbers)]
        self.mixers = []
        for group in map(slice, edges, edges[1:]):
            near = _NEIGHBOUR_WEIGHT ** abs(np.subtract.outer(numbers[group], numbers[group]))
            share = powers[group] / np.maximum(near @ powers[group], 1e-30)
            self.mixers.append((group, (near * share[:, None]).astype(dtype)))

    def __call__(self, energies: np.ndarray) -> np.ndarray:
        """Of an array whose first axis counts the pictures."""
        rows = energies.reshape(len(energies), -1)
        return np.concatenate([mixer @ rows[group] for group, mixer in self.mixers]).reshape(energies.shape)


def _split(groups: np.ndarray, tiles: int, can_hold_back: np.ndarray) -> np.ndarray:
    """(rows, width): each measurement's role, which follows from its group, its tile and its column.

    A group holds back the same measurements throughout, or its pictures would give them away to each other.
    """
    columns = np.flatnonzero(can_hold_back)
    distinct, index = np.unique(groups, return_inverse=True)
    roles = np.full((len(distinct), tiles, len(can_hold_back)), FITTED, np.int8)
    if len(columns) >= _FEWEST_TO_HOLD_BACK:
        words = np.array([splitmix64(int(group), 0, tiles * len(columns)) for group in distinct])
        drawn = columns[np.argsort(words.reshape(len(distinct), tiles, -1))]
        graded, validating = (math.ceil(share * len(columns)) for share in (_GRADING_SHARE, _VALIDATION_SHARE))
        np.put_along_axis(roles, drawn[..., :graded], GRADING, axis=2)
        np.put_along_axis(roles, drawn[..., graded : graded + validating], VALIDATION, axis=2)
        for fold in range(min(_ENOUGH_GRADED // (graded * tiles * len(distinct)), _MOST_FURTHER_FOLDS)):
            first = graded + validating + fold * graded
            np.put_along_axis(roles, drawn[..., first : first + graded], _FURTHER + fold, axis=2)
    return roles[index].reshape(-1, len(can_hold_back))

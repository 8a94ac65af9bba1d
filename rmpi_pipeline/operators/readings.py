"""What an instrument really reads, in terms of orthonormal coefficients: repeats, and sums of lit samples."""

from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.sensing import Sensing

_FEWEST_SPARE_READINGS = 8  # that say enough about the noise


@dataclass(frozen=True)
class Readings:
    """Reading j is `level * c[0] + gains[j] * c[index[j]]`, of coefficients c. Every coefficient but c[0] is read."""

    index: np.ndarray
    gains: np.ndarray  # all of one size
    level: float = 0.0

    @classmethod
    def repeats(cls, index: np.ndarray) -> "Readings":
        return cls(index, np.ones(len(index)))

    @property
    def is_paired(self) -> bool:
        return bool((self.gains < 0).any())

    def of(self, coefficients: np.ndarray) -> np.ndarray:
        return self.level * coefficients[:, :1] + self.gains * coefficients[:, self.index]

    def summed(self, values: np.ndarray) -> np.ndarray:
        """(rows, readings), added up for each coefficient."""
        sums = np.zeros((len(values), self.index.max() + 1), values.dtype)
        np.add.at(sums.T, self.index, values.T)
        return sums

    def coefficients(self, measurements: np.ndarray) -> np.ndarray:
        """(rows, coefficients), with NaN where every reading of one is lost."""
        total = self._first_coefficient(measurements) if self.level else 0.0
        each = (measurements - self.level * total) / self.gains
        present = np.isfinite(each)
        with np.errstate(invalid="ignore"):
            found = self.summed(np.where(present, each, 0)) / self.summed(present.astype(float))
        if self.level:
            found[:, :1] = total
        return found

    def _first_coefficient(self, measurements: np.ndarray) -> np.ndarray:
        if self.is_paired:
            return _mean_present(measurements[:, ::2] + measurements[:, 1::2]) / (2 * self.level)
        # The reading with every sample lit is the first to clip. The others light half, so their mean stands in.
        own = _mean_present(measurements[:, self.index == 0]) / (2 * self.level)
        return np.where(np.isfinite(own), own, _mean_present(measurements) / self.level)

    def describe_noise(self, sensing: Sensing, measurements: np.ndarray, coefficients: np.ndarray) -> Sensing:
        """Tells the sensing of `coefficients` how noise reaches them, and its level if the readings are redundant."""
        sensing.noise_gain = float(np.mean(1 / np.maximum(np.bincount(self.index), 1)) / self.gains[0] ** 2)
        sensing.has_common_noise = bool(self.level) and not self.is_paired
        spare = np.isfinite(measurements).sum() - np.isfinite(coefficients).sum()
        if spare >= _FEWEST_SPARE_READINGS:
            scatter = np.nansum(abs(measurements - self.of(np.nan_to_num(coefficients))) ** 2)
            sensing.observed_noise = float(np.sqrt(scatter / spare))
        return sensing


def _mean_present(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, 1, np.result_type(values, float), keepdims=True) / np.isfinite(values).sum(1)[:, None]


class ReadOut(Operator):
    """The readings of an operator whose output is (blocks, coefficients)."""

    def __init__(self, operator: Operator, readings: Readings) -> None:
        super().__init__(operator.input_shape, (operator.output_shape[0], len(readings.index)))
        self._operator, self._readings = operator, readings

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._readings.of(self._operator.forward(x)).astype(x.dtype, copy=False)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        coefficients = self._readings.summed(y * self._readings.gains)
        coefficients[:, 0] += self._readings.level * y.sum(1)
        return self._operator.adjoint(coefficients.astype(y.dtype, copy=False))

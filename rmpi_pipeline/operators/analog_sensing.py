"""Sensing for an analog board, whose measurements fall anywhere among the samples."""

import numpy as np

from rmpi_pipeline.kernels.banded import BandedWhitener
from rmpi_pipeline.kernels.compiled import LANES, aligned, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.sweep import adjoint_placed, forward_placed, gram_placed
from rmpi_pipeline.operators.analog import REACH, droop
from rmpi_pipeline.operators.analog_rows import AnalogRows
from rmpi_pipeline.operators.sensing import CELL_MEASUREMENTS, CELL_SAMPLES, RealSensing, Step, as_planes
from rmpi_pipeline.randomness import Purpose, RandomSequence

_RIDGE = 1e-7  # on the Gram matrix, since AC coupling leaves nothing but rounding errors to whiten at DC


class AnalogSensing(RealSensing):
    """`samples` (rows, channels) were taken at `instants`, in a window of whole blocks that meets `chips`.

    The rows are whitened by the Cholesky factor of their banded Gram matrix. Two kinds of disturbance are projected
    out of both sides: each ADC's offset, and the chips that leak through one mixer more than through the others.
    What leaks through all alike cannot be told from DC at the input, and is recovered as that.
    """

    has_correlated_noise = True

    def __init__(
        self,
        samples: np.ndarray,
        instants: np.ndarray,
        chips: np.ndarray,
        model: AnalogRows,
        gain: np.ndarray,
        block_size: int,
        dtype: np.dtype,
    ) -> None:
        (width, length), self._model, self._gain = chips.shape, model, gain
        numbers, times = model.schedule(instants)
        inside = (model.starts(times) >= 0) & (times < length - REACH)
        self._numbers, times = numbers[inside], times[inside]
        self._starts, self._size = model.starts(times).astype(np.int32), len(times) * width
        self._rows = model.rows(chips, self._numbers, times, dtype) if len(times) else np.zeros((0, width, 8), dtype)

        centres = np.clip(times - model.spacing, 0, length - 1).astype(int)  # near which a whitened row is largest
        self.cell = whole_vectors(max(CELL_SAMPLES, int(CELL_MEASUREMENTS * model.spacing / width)))
        cell = centres // self.cell
        place = np.arange(len(cell)) - np.searchsorted(cell, cell)
        self.slots, self._blocks = whole_vectors(width * (int(place.max(initial=0)) + 1)), centres // block_size
        self._slots = ((cell * self.slots + place * width)[:, None] + np.arange(width)).ravel()
        self._capture_rows = len(samples)
        super().__init__(model.combined(samples, self._numbers) / gain, block_size, dtype, length // block_size)
        self.fraction = min(width / model.spacing, 1.0)

    def placed(self, values: np.ndarray) -> np.ndarray:
        """A measurement takes the value of the block that it falls in."""
        return self._in_slots(values[self._blocks])

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        passed = droop(np.minimum(frequencies, 1 - frequencies), self._model.rise) ** 2
        return aligned(passed / passed.mean())

    def whitened(self, samples: np.ndarray) -> np.ndarray:
        """Other values of the ADC's (rows, channels), laid out and scaled as `data` is."""
        planes = as_planes(self._model.combined(samples, self._numbers) / self._gain / self.scale)
        return np.array([self._in_slots(self._cleared(self._solved(plane))) for plane in planes])

    def _in_slots(self, values: np.ndarray) -> np.ndarray:
        slots = np.zeros(self.cells * self.slots, values.dtype)
        slots[self._slots] = values.ravel()[: self._size]
        return slots.reshape(self.cells, self.slots)

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        self._rows[~present] = 0
        self._whitener = BandedWhitener(_gram_band(self._rows, self._starts), self.dtype)
        self._disturbances = self._find_disturbances()
        for plane, values in zip(self.data, parts, strict=True):
            plane[:] = self._in_slots(self._cleared(self._solved(values)))
        usable = self._whitener.independent
        noise = RandomSequence(0, Purpose.ADC_NOISE).normal(0, self._capture_rows * self.width, False)
        noise = self._model.combined(noise.reshape(-1, self.width), self._numbers) / self._gain
        power = np.square(self._cleared(self._solved(noise / (peak := abs(noise).max(initial=1e-300)))), dtype=float)
        self.noise_gain = float(power.sum() / max(usable.sum(), 1) * peak**2) or 1.0
        return self._in_slots(usable)

    def _find_disturbances(self) -> np.ndarray:
        """An orthonormal basis (directions, measurements) of them, after whitening."""
        offsets = self._model.combined(np.ones((self._capture_rows, self.width)), self._numbers)
        leaks, channels = self._rows.sum(2, dtype=float), np.eye(self.width)
        patterns = [offsets * each for each in channels] + [leaks * (each - 1 / self.width) for each in channels[1:]]
        found = np.array([self._solved(each / abs(each).max(initial=1e-300)) for each in patterns], float)
        found /= np.linalg.norm(found, axis=1, keepdims=True) + 1e-300
        strengths, mixtures = np.linalg.eigh(found @ found.T)
        distinct = strengths > 1e-8
        return ((mixtures[:, distinct] / np.sqrt(strengths[distinct])).T @ found).astype(self.dtype)

    def _solved(self, values: np.ndarray) -> np.ndarray:
        line = aligned_zeros(len(self._whitener.independent), self.dtype)
        line[: self._size] = values.ravel()
        self._whitener.solve(line)
        return line

    def _cleared(self, line: np.ndarray) -> np.ndarray:
        line -= (self._disturbances @ line) @ self._disturbances
        return line

    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step:
        line = aligned_zeros(len(self._whitener.independent), self.dtype)
        product = forward_placed.bind(x, line, self._rows, self._starts, *self._rows.shape)

        def forward() -> None:
            product()
            self._whitener.solve(line)
            values[self._slots] = self._cleared(line)[: self._size]

        return forward

    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step:
        line = aligned_zeros(len(self._whitener.independent), self.dtype)
        product = adjoint_placed.bind(x, line, self._rows, self._starts, *self._rows.shape)

        def adjoint() -> None:
            line[: self._size] = values[self._slots]
            self._whitener.solve(self._cleared(line), transposed=True)
            product()

        return adjoint


def _gram_band(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """As `BandedWhitener` takes it. Double precision keeps it positive where the rows are nearly dependent."""
    count, channels, extent = rows.shape
    depth = int((np.searchsorted(starts, starts + extent) - np.arange(count)).max(initial=1))
    band = np.zeros((count + LANES - count % LANES, channels, depth * channels))
    gram_placed(rows, band, starts, count, channels, extent, depth)
    band[..., -1] *= 1 + _RIDGE
    return band.reshape(len(band) * channels, -1)

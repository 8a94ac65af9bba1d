"""Sensing by a table of real rows, each of which covers one block or a few."""

import functools
import math

import numpy as np

from rmpi_pipeline.kernels.banded import BandedWhitener
from rmpi_pipeline.kernels.compiled import LANES, Kernel, aligned, aligned_zeros
from rmpi_pipeline.kernels.sweep import adjoint_blocks, forward_blocks
from rmpi_pipeline.operators.block_rows import BlockRows, Whitened
from rmpi_pipeline.operators.sensing import RealSensing, Sensing, Step, blocks_per_cell, in_turn

MOST_BLOCKS_EXAMINED, MOST_CHANNELS_EXAMINED = 2048, 32
LEAST_SPECTRUM = 0.1  # in a null of the device the threshold would else vanish


def table_sensing(measurements: np.ndarray, first_row: int, model: BlockRows) -> Sensing:
    return (BandedSensing if model.memory else BlockSensing)(measurements, first_row, model)


class _TableSensing(RealSensing):
    _table: np.ndarray  # the rows that the kernels use, which repeat
    _phase: int  # the entry of `_table` for the window's first block

    def __init__(self, measurements: np.ndarray, first_row: int, model: BlockRows) -> None:
        self.model, self.first_row, span, width = model, first_row, model.span, model.width
        blocks = blocks_per_cell(span, len(measurements), width, LANES // math.gcd(LANES, span, width))
        self.cell, self.slots = blocks * span, blocks * width
        self.blocks = blocks * math.ceil(len(measurements) / blocks)
        self.has_correlated_noise = bool(model.memory or model.has_feedback)
        values = model.corrected(measurements, first_row)
        values[: model.memory] = np.nan  # these reach back before the window, where the signal is never known
        super().__init__(values, span, model.dtype)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        return _spectrum(self.model, frequencies.tobytes())

    def placed(self, values: np.ndarray) -> np.ndarray:
        slots = np.zeros((self.blocks, self.width), values.dtype)
        slots[: self.rows] = values
        return slots.reshape(self.cells, self.slots)

    def _product(self, kernel: Kernel, x: np.ndarray, values: np.ndarray) -> Step:
        return kernel.bind(x, values, self._table, *self._table.shape, self.block_size, self._phase, self.blocks)


class BlockSensing(_TableSensing):
    """Each measurement depends on its own block alone, so whitening does too."""

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        model, present = self.model, self.placed(present).reshape(self.blocks, self.width)
        counts = present.sum(1)
        if model.phases and ((counts == 0) | (counts == self.width)).all():
            whitened, self._phase = model.repeating, self.first_row % model.phases
        else:
            raw = model.raw_rows(self.first_row, self.blocks, self.dtype)
            raw[~present] = 0
            whitened, self._phase = Whitened.of(raw), 0
        self._table, mixers = whitened.rows, whitened.mixers
        self._mixers = mixers[..., : self.width]
        self.noise_gain = float(whitened.noise_gains @ model.noise_variances) or 1.0
        given = aligned_zeros(self.blocks * self.width, self.dtype)
        for plane, values in zip(self.data, parts, strict=True):
            given[: values.size] = values.ravel()
            forward_blocks(given, plane.ravel(), mixers, *mixers.shape, self.width, self._phase, self.blocks)
        independent = whitened.independent[(self._phase + np.arange(self.blocks)) % len(mixers)]
        return (present & independent).reshape(self.cells, self.slots)

    def noise_share(self, residual: np.ndarray, cells: np.ndarray) -> tuple[float, float] | None:
        """Whitening leaves a block's share of a white signal uncorrelated, but correlates the ADC's noise."""
        whole = self.usable.reshape(self.blocks, self.width).all(1)
        blocks = np.flatnonzero(whole & np.repeat(cells, self.blocks // self.cells))[:MOST_BLOCKS_EXAMINED]
        if self.has_correlated_noise or not 1 < self.width <= MOST_CHANNELS_EXAMINED or not len(blocks):
            return None
        mixers = self._mixers[(self._phase + blocks) % len(self._mixers)]
        pattern = (mixers * self.model.noise_variances) @ mixers.swapaxes(1, 2)
        pattern = pattern * (self.width / np.trace(pattern, 0, 1, 2))[:, None, None] - np.eye(self.width)
        # Directions alone, so that no loud block outweighs the rest.
        values = residual.reshape(self.planes, self.blocks, self.width)[:, blocks]
        matches = np.einsum("pbi,bij,pbj->b", values, pattern, values) / ((values**2).sum((0, 2)) + 1e-30)
        full = (pattern**2).sum() / (self.width + 2)  # the sum of the matches if all were the ADC's
        return (float(matches.sum() / full), float(np.linalg.norm(matches) / full)) if full > 1e-6 else None

    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step:
        return self._product(forward_blocks, x, values)

    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step:
        return self._product(adjoint_blocks, x, values)


class BandedSensing(_TableSensing):
    """A measurement reaches into earlier blocks, so the Gram matrix is banded and whitening is a recursion."""

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        model, usable = self.model, self.placed(present)
        first_row = self.first_row % model.phases if model.phases else self.first_row
        self._phase = 0
        self._table, self._whitener = _banded(model, first_row, self.blocks, usable.tobytes())
        pivots = self._whitener.pivots[self._whitener.independent]
        self.noise_gain = float(model.noise_variances.mean() * np.mean(pivots**-2.0)) if len(pivots) else 1.0
        super()._whiten(parts, present)
        for plane in self.data:
            self._whitener.solve(plane.ravel())
        return usable & self._whitener.independent.reshape(usable.shape)

    def _after_silence(self) -> tuple[np.ndarray, np.ndarray]:
        """A buffer that the first rows may reach back into, and the part of it that is the window."""
        buffer = aligned_zeros(self.model.memory * self.block_size + self.samples, self.dtype)
        return buffer, buffer[-self.samples :]

    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step:
        buffer, window = self._after_silence()
        copy = functools.partial(np.copyto, window, x[: self.samples])
        return in_turn([copy, self._product(forward_blocks, buffer, values), lambda: self._whitener.solve(values)])

    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step:
        buffer, window = self._after_silence()
        product = self._product(adjoint_blocks, buffer, values)

        def adjoint() -> None:
            self._whitener.solve(values, transposed=True)
            buffer.fill(0)
            product()
            x[: self.samples] += window

        return adjoint


@functools.lru_cache(maxsize=32)
def _spectrum(model: BlockRows, frequencies: bytes) -> np.ndarray:
    folded = np.minimum(np.frombuffer(frequencies), 1 - np.frombuffer(frequencies))
    return aligned(np.interp(folded, np.linspace(0, 0.5, len(model.spectrum)), model.spectrum).clip(LEAST_SPECTRUM))


@functools.lru_cache(maxsize=4)
def _banded(model: BlockRows, first_row: int, blocks: int, usable: bytes) -> tuple[np.ndarray, BandedWhitener]:
    """The raw rows, and the factor of their Gram matrix with the unusable ones left out."""
    span, channels, depth = model.span, model.width, model.memory + 1
    rows = model.raw_rows(first_row, min(model.phases or blocks, blocks), model.dtype)
    # Each row, block by block, so that the Gram matrix is a sum over the blocks that two rows share.
    pieces = rows[..., : depth * span].astype(float).reshape(len(rows), channels, depth, span).transpose(0, 2, 1, 3)
    band = np.zeros((blocks, channels, depth * channels))
    present = np.frombuffer(usable, bool).reshape(blocks, channels)
    later, earlier = np.indices((channels, channels))
    for lag in range(min(depth, blocks)):
        block, gram = np.arange(lag, blocks), np.zeros((blocks - lag, channels, channels))
        for piece in range(depth - lag):
            shared = pieces[:, piece] @ np.roll(pieces[:, piece + lag], lag, 0).swapaxes(1, 2)
            gram += shared[block % len(rows)]
        gram *= present[block, :, None] * present[block - lag, None, :]
        distance = lag * channels + later - earlier
        below = distance >= 0
        band[lag:, later[below], -1 - distance[below]] = gram[:, below]
    return rows, BandedWhitener(band.reshape(blocks * channels, -1), model.dtype)

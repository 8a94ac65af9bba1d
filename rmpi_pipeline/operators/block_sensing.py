"""Sensing by a table of real rows, each of which covers one block or a few."""

import copy
import functools
import math
from typing import Self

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

    def __init__(self, measurements: np.ndarray, first_row: int, model: BlockRows, from_rest: bool = False) -> None:
        """`from_rest` says that the device met nothing before these rows."""
        self._from_rest = from_rest
        self.model, self.first_row, span, width = model, first_row, model.span, model.width
        blocks = blocks_per_cell(span, len(measurements), width, LANES // math.gcd(LANES, span, width))
        self.cell, self.slots = blocks * span, blocks * width
        self.blocks = blocks * math.ceil(len(measurements) / blocks)
        self._awake = np.ones(self.blocks // blocks)
        self.has_correlated_noise = bool(model.memory or model.has_feedback)
        values = model.corrected(measurements, first_row)
        if not from_rest:
            values[: model.memory] = np.nan  # these reach back before the window, where the signal is not known
        super().__init__(values, span, model.dtype)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        return _spectrum(self.model, frequencies.tobytes())

    def placed(self, values: np.ndarray) -> np.ndarray:
        slots = np.zeros((self.blocks, self.width), values.dtype)
        slots[: self.rows] = values
        return slots.reshape(self.cells, self.slots)

    def _product(self, kernel: Kernel, x: np.ndarray, values: np.ndarray, table: np.ndarray, first: int = 0) -> Step:
        """For the blocks from `first` on. `x` starts where the row of that one does."""
        first = min(first, self.blocks)
        blocks = (self._phase + first) % len(table), self.blocks - first, self._awake, self.blocks // self.cells
        return kernel.bind(x, values[first * self.width :], table, *table.shape, self.block_size, *blocks)


class BlockSensing(_TableSensing):
    """Each measurement depends on its own block alone, so whitening does too."""

    is_local = True

    def skipping(self, awake: np.ndarray) -> Self:
        other = copy.copy(self)
        other._awake = awake
        return other

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        model, present = self.model, self.placed(present).reshape(self.blocks, self.width)
        if model.phases and (present == present[:, :1]).all():  # each row is whole or absent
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
            forward_blocks(
                given,
                plane.ravel(),
                mixers,
                *mixers.shape,
                self.width,
                self._phase,
                self.blocks,
                self._awake,
                self.blocks,
            )
        independent = whitened.independent.take((self._phase + np.arange(self.blocks)) % len(mixers), 0)
        return (present & independent).reshape(self.cells, self.slots)

    def noise_share(self, residual: np.ndarray, cells: np.ndarray) -> tuple[float, float] | None:
        """Whitening leaves a block's share of a white signal uncorrelated, but correlates the ADC's noise."""
        whole = self.usable.reshape(self.blocks, self.width).all(1)
        blocks = np.flatnonzero(whole & np.repeat(cells, self.blocks // self.cells))[:MOST_BLOCKS_EXAMINED]
        if self.has_correlated_noise or not 1 < self.width <= MOST_CHANNELS_EXAMINED or not len(blocks):
            return None
        phases, which = np.unique((self._phase + blocks) % len(self._mixers), return_inverse=True)
        mixers = self._mixers[phases]
        pattern = (mixers * self.model.noise_variances) @ mixers.swapaxes(1, 2)
        pattern = pattern * (self.width / np.trace(pattern, 0, 1, 2))[:, None, None] - np.eye(self.width)
        # Directions alone, so that no loud block outweighs the rest.
        values = residual.reshape(self.planes, self.blocks, self.width)[:, blocks]
        turned = np.einsum("pbi,bij->pbj", values, pattern.astype(self.dtype)[which])
        matches = np.einsum("pbi,pbi->b", turned, values) / (np.einsum("pbi,pbi->b", values, values) + 1e-30)
        full = (pattern**2).sum((1, 2))[which].sum() / (self.width + 2)  # the sum of the matches if all were the ADC's
        return (float(matches.sum() / full), float(np.linalg.norm(matches) / full)) if full > 1e-6 else None

    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step:
        return self._product(forward_blocks, x, values, self._table)

    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step:
        return self._product(adjoint_blocks, x, values, self._table)


class BandedSensing(_TableSensing):
    """A measurement reaches into earlier blocks, so the Gram matrix is banded and whitening is a recursion."""

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        model, usable = self.model, self.placed(present)
        first_row = self.first_row % model.phases if model.phases else self.first_row
        self._phase = 0
        self._table, self._echo, self._whitener = _banded(
            model, first_row, self.blocks, usable.tobytes(), self._from_rest
        )
        pivots = self._whitener.pivots[self._whitener.independent]
        self.noise_gain = float(model.noise_variances.mean() * np.mean(pivots**-2.0)) if len(pivots) else 1.0
        super()._whiten(parts, present)
        for plane in self.data:
            self._whitener.solve(plane.ravel())
        return usable & self._whitener.independent.reshape(usable.shape)

    def _forward(self, x: np.ndarray, values: np.ndarray) -> Step:
        memory, lag = self.model.memory, self.model.echo_lag
        steps: list[Step] = []
        if self._from_rest:
            padded = aligned_zeros((lag + memory) * self.block_size + self.samples, self.dtype)
            steps.append(functools.partial(np.copyto, padded[-self.samples :], x[: self.samples]))
            rows, echoes = (padded[lag * self.block_size :], 0), (padded, 0)
        else:  # the rows that reach back before the window are not usable
            rows, echoes = (x, memory), (x, memory + lag)
        steps.append(self._product(forward_blocks, rows[0], values, self._table, rows[1]))
        if self._echo is not None:
            faint = aligned_zeros(len(values), self.dtype)
            steps.append(self._product(forward_blocks, echoes[0], faint, self._echo, echoes[1]))
            steps.append(functools.partial(np.add, values, faint, values))
        return in_turn([*steps, self._whitener.bind_solve(values)])

    def _adjoint(self, x: np.ndarray, values: np.ndarray) -> Step:
        """Without the echo, which errs here only by a small share of a residual, and not of the signal."""
        solve, memory = self._whitener.bind_solve(values, transposed=True), self.model.memory
        if not self._from_rest:
            return in_turn([solve, self._product(adjoint_blocks, x, values, self._table, memory)])
        padded, signal = aligned_zeros(memory * self.block_size + self.samples, self.dtype), x[: self.samples]
        product = self._product(adjoint_blocks, padded, values, self._table)
        return in_turn(
            [solve, lambda: padded.fill(0), product, lambda: np.add(signal, padded[-self.samples :], signal)]
        )


@functools.lru_cache(maxsize=32)
def _spectrum(model: BlockRows, frequencies: bytes) -> np.ndarray:
    folded = np.minimum(np.frombuffer(frequencies), 1 - np.frombuffer(frequencies))
    return aligned(np.interp(folded, np.linspace(0, 0.5, len(model.spectrum)), model.spectrum).clip(LEAST_SPECTRUM))


@functools.lru_cache(maxsize=4)
def _banded(
    model: BlockRows, first_row: int, blocks: int, usable: bytes, from_rest: bool
) -> tuple[np.ndarray, np.ndarray | None, BandedWhitener]:
    """The raw rows, their echoes, and the factor of the rows' Gram matrix with the unusable ones left out."""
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
            first = max(model.memory - piece - lag, 0) * from_rest  # earlier rows have this piece before the window
            gram[first:] += shared[block[first:] % len(rows)]
        gram *= present[block, :, None] * present[block - lag, None, :]
        distance = lag * channels + later - earlier
        below = distance >= 0
        band[lag:, later[below], -1 - distance[below]] = gram[:, below]
    echoes = model.echo_rows(first_row, len(rows), model.dtype) if model.echo_lag else None
    return rows, echoes, BandedWhitener(band.reshape(blocks * channels, -1), model.dtype)

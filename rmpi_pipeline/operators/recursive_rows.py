"""Short rows for a tabulated response that is a rational filter, however long it rings.

Taken one ADC interval apart, such a response obeys a recursion of the filter's order. Passing the capture through the
same recursion leaves taps for one interval more than that order, and as many again where the table was cut off.
"""

import functools

import numpy as np

from rmpi_pipeline.operators.block_rows import BlockRows
from rmpi_pipeline.operators.rmpi import NEGLIGIBLE_TAIL, RmpiRows, rows_through

HIGHEST_ORDER = 12
LOUDEST_ECHO = 1e-5  # of the short response's energy; whitening ignores the echo, and would be inexact beyond this


class RecursiveRows(BlockRows):
    """The rows of sum over j of `denominators`[c, j] y[k - j, c], where y is what `plain` models."""

    def __init__(self, plain: RmpiRows, denominators: np.ndarray, head: np.ndarray, echo: np.ndarray | None) -> None:
        """`head` and `echo` are (channels, taps). Cutting the table off adds the echo, from its last block on."""
        super().__init__(plain.span, plain.width, head.shape[1] // plain.span - 1, plain.phases, plain.dtype)
        self._plain, self._denominators, self._head, self._echo = plain, denominators, head, echo
        self.noise_variances, self.echo_lag = plain.noise_variances, 0 if echo is None else plain.memory

    def raw_rows(self, first_row: int, count: int, dtype: np.dtype) -> np.ndarray:
        return rows_through(self._head, self._plain.chips, self, first_row, count, dtype)

    def echo_rows(self, first_row: int, count: int, dtype: np.dtype) -> np.ndarray:
        assert self._echo is not None
        return rows_through(self._echo, self._plain.chips, self, first_row - self.echo_lag, count, dtype)

    def corrected(self, measurements: np.ndarray, first_row: int) -> np.ndarray:
        values = self._plain.corrected(measurements, first_row)
        result = values.copy()
        for lag in range(1, self._denominators.shape[1]):
            result[lag:] += self._denominators[:, lag] * values[:-lag]
        return result

    @functools.cached_property
    def spectrum(self) -> np.ndarray:
        return self._plain.spectrum


@functools.lru_cache(maxsize=4)
def recursive_rows(plain: RmpiRows) -> RecursiveRows | None:
    """None unless a recursion at least halves the work."""
    span, blocks = plain.span, plain.memory + 1
    taps = np.pad(plain.response, ((0, 0), (0, blocks * span - plain.response.shape[1])))
    taps = taps.reshape(plain.width, blocks, span)
    for order in range(2, 0 if plain.has_feedback else min(HIGHEST_ORDER, blocks // 4 - 1) + 1):
        denominators = np.array([_denominator(channel[:-1], order) for channel in taps])  # the last may be cut short
        filtered = np.zeros((plain.width, blocks + order, span))
        for lag in range(order + 1):
            filtered[:, lag : lag + blocks] += denominators[:, lag, None, None] * taps
        parts = [part.reshape(plain.width, -1) for part in np.split(filtered, [order + 1, blocks - 1], 1)]
        head, between, echo = ((part**2).sum(1) for part in parts)
        if (between <= NEGLIGIBLE_TAIL * head).all():
            if (echo > LOUDEST_ECHO * head).any():
                return None
            return RecursiveRows(
                plain, denominators, parts[0], parts[2] if (echo > NEGLIGIBLE_TAIL * head).any() else None
            )
    return None


def _denominator(blocks: np.ndarray, order: int) -> np.ndarray:
    """Prony's method: the recursion that best predicts each block of taps from those before it."""
    earlier = np.stack([blocks[order + 1 - lag : -lag].ravel() for lag in range(1, order + 1)], 1)
    return np.r_[1, -np.linalg.lstsq(earlier, blocks[order + 1 :].ravel())[0]]

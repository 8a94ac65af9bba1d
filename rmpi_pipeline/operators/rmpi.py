"""The random-modulation pre-integrator: as a plain NumPy operator, and as a table of rows for the kernels."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels.compiled import aligned_zeros
from rmpi_pipeline.operators.base import EitherPrecision, Operator
from rmpi_pipeline.operators.block_rows import BlockRows

NEGLIGIBLE_TAIL = 1e-9  # share of a response's energy; 90 dB is beyond what a measured table resolves


class Rmpi(Operator):
    """A random-modulation pre-integrator, whose channels each mix, integrate and sample.

    `y[k, c] = gain[c] * sum over j >= 0 of h[c, j] chips[c, t - j] x[t - j]`, with `t = (k + 1) N - 1`.

    `chips` is (channels, samples), and N = `chips_per_sample` divides the samples. `h` is N ones by default,
    `decay ** j` for an integrator that leaks and is never reset, or the table `response` (channels, taps).
    `gain` and `decay` are one number or one per channel. The output is (samples / N, channels).
    """

    def __init__(
        self,
        chips: ArrayLike,
        chips_per_sample: int,
        *,
        gain: ArrayLike = 1.0,
        decay: ArrayLike | None = None,
        response: ArrayLike | None = None,
    ) -> None:
        chips, span = np.atleast_2d(chips), chips_per_sample
        if chips.ndim != 2 or span < 1 or chips.shape[1] % span:
            raise InputError(f"the chips have shape {chips.shape}; give (channels, a multiple of {span})")
        if decay is not None and response is not None:
            raise InputError("both decay and response are given; keep one")
        channels, samples = chips.shape
        super().__init__(samples, (samples // span, channels))
        decays = None if decay is None else _per_channel("decay", decay, channels)
        self._feedback, taps = block_response(span, decays, response)
        if taps.ndim != 2 or len(taps) not in (1, channels):
            raise InputError(f"the response has shape {taps.shape}; give ({channels}, taps)")
        taps = np.pad(taps, ((0, 0), (0, -taps.shape[1] % span))) * _per_channel("gain", gain, channels)[:, None]
        # (channels, lag in ADC samples, position in the block), so that each lag is one small product.
        self._taps = EitherPrecision(taps.reshape(channels, -1, span)[:, : samples // span, ::-1].copy())
        self._chips = chips.reshape(channels, -1, span).astype(np.int8 if chips.dtype == np.int8 else float)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        taps, rows = self._taps.like(x), self.output_shape[0]
        mixed = np.multiply(self._chips, x.reshape(rows, -1), dtype=x.dtype)
        y = np.einsum("crn,cn->cr", mixed, taps[:, 0])
        for lag in range(1, taps.shape[1]):
            y[:, lag:] += np.einsum("crn,cn->cr", mixed[:, :-lag], taps[:, lag])
        return self._leak(y).T.copy()

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        taps, charge = self._taps.like(y), self._leak(y.T[:, ::-1])[:, ::-1]
        by_lag = sliding_window_view(np.pad(charge, ((0, 0), (0, taps.shape[1] - 1))), taps.shape[1], axis=1)
        return np.multiply(by_lag @ taps, self._chips, dtype=y.dtype).sum(axis=0).ravel()

    def _leak(self, charge: np.ndarray) -> np.ndarray:
        """Adds to each sample of (channels, rows) what is left of the ones before it."""
        if not self._feedback.any():
            return charge
        from scipy.signal import lfilter

        leaked = [lfilter([1], [1, -carry], channel) for carry, channel in zip(self._feedback, charge, strict=True)]
        return np.array(leaked, charge.dtype)


def block_response(span: int, decays: np.ndarray | None, response: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    """The feedback and the taps for which y[k] - feedback * y[k - 1] is the mixer's output through those taps."""
    if decays is not None:
        return decays**span, decays[:, None] ** np.arange(span)
    return np.zeros(1), np.ones((1, span)) if response is None else np.atleast_2d(response).astype(float)


class RmpiRows(BlockRows):
    """The rows of y[k] - feedback * y[k - 1], with the gain and offset undone and each of unit norm.

    That makes a never-reset pole local to its block, and takes the exponential tail off a measured response.
    `chips(start, stop)` gives (channels, stop - start), and they repeat every `period` capture rows.
    """

    def __init__(
        self,
        chips: Callable[[int, int], np.ndarray],
        span: int,
        period: int | None,
        gain: np.ndarray,
        offset: np.ndarray,
        decays: np.ndarray | None,
        response: np.ndarray | None,
        dtype: np.dtype,
    ) -> None:
        self._feedback, taps = block_response(span, decays, None) if response is None else shortest_form(response, span)
        taps = np.broadcast_to(taps, (len(gain), taps.shape[1]))
        norms = np.linalg.norm(taps, axis=1)
        self.chips, self._offset, self._gain, self.response = chips, offset, gain * norms, taps / norms[:, None]
        super().__init__(span, len(gain), (taps.shape[1] - 1) // span, period, dtype)
        self.has_feedback, self.noise_variances = bool(self._feedback.any()), (1 + self._feedback**2) / self._gain**2

    def raw_rows(self, first_row: int, count: int, dtype: np.dtype) -> np.ndarray:
        return rows_through(self.response, self.chips, self, first_row, count, dtype)

    def corrected(self, measurements: np.ndarray, first_row: int) -> np.ndarray:
        values = (np.where(np.isfinite(measurements), measurements, np.nan) - self._offset) / self._gain
        if self.has_feedback:
            values[1:] -= self._feedback * values[:-1]
            values[0] = np.nan  # the charge before it is not known, even at the start of a capture
        return values


def rows_through(
    response: np.ndarray,
    chips: Callable[[int, int], np.ndarray],
    model: BlockRows,
    first_row: int,
    count: int,
    dtype: np.dtype,
) -> np.ndarray:
    """The chips times `response`, (channels, taps), laid out as the model's `raw_rows`."""
    span, taps = model.span, response.shape[1]
    pieces = sliding_window_view(chips((first_row + 1) * span - taps, (first_row + count) * span), taps, axis=1)
    rows, end = aligned_zeros((count, model.width, model.extent), dtype), (model.memory + 1) * span
    np.multiply(pieces[:, ::span].transpose(1, 0, 2), response[:, ::-1].astype(dtype), out=rows[..., end - taps : end])
    return rows


def shortest_form(response: np.ndarray, span: int) -> tuple[np.ndarray, np.ndarray]:
    """The feedback, zero unless it halves the taps, and the response that is left."""
    earlier, later = response[:, span:-span], response[:, 2 * span :]
    feedback = (earlier * later).sum(1) / ((earlier**2).sum(1) + 1e-300)
    deflated = np.pad(response, ((0, 0), (0, span)))
    deflated[:, span:] -= feedback[:, None] * response
    deflated, response = without_tail(deflated), without_tail(response)
    return (feedback, deflated) if 2 * deflated.shape[1] < response.shape[1] else (0 * feedback, response)


def without_tail(response: np.ndarray) -> np.ndarray:
    remaining = np.cumsum(response[:, ::-1] ** 2, axis=1)[:, ::-1]
    return response[:, : int((remaining > NEGLIGIBLE_TAIL * remaining[:, :1]).sum(1).max())]


def _per_channel(name: str, values: ArrayLike, channels: int) -> np.ndarray:
    if np.shape(values) not in ((), (channels,)):
        raise InputError(f"{name} has shape {np.shape(values)}; give one number or {channels}")
    return np.broadcast_to(np.asarray(values, float), channels)

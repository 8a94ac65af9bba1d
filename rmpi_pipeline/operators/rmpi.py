"""The random-modulation pre-integrator as a plain NumPy operator."""

import numpy as np
from numpy.typing import ArrayLike

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import EitherPrecision, Operator


class Rmpi(Operator):
    """y[k, c] = gain[c] * sum over j >= 0 of h[c, j] chips[c, t - j] x[t - j], with t = (k + 1) N - 1.

    `chips` is (channels, samples), and N = `chips_per_sample` divides the samples. `h` is N ones by default,
    `decay ** j` for an integrator that leaks and is never reset, or the table `response` (channels, taps).
    `gain` and `decay` are one number or one a channel. The output is (samples / N, channels).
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
        self._carry = None
        if decay is not None:
            decays = _per_channel("decay", decay, channels)
            response, self._carry = decays[:, None] ** np.arange(span), decays**span
        taps = np.ones((1, span)) if response is None else np.atleast_2d(response).astype(float)
        if taps.ndim != 2 or len(taps) not in (1, channels):
            raise InputError(f"the response has shape {taps.shape}; give ({channels}, taps)")
        taps = np.pad(taps, ((0, 0), (0, -taps.shape[1] % span))) * _per_channel("gain", gain, channels)[:, None]
        # (channels, lag in ADC samples, position in the block), so that each lag is one small product.
        self._taps = EitherPrecision(taps.reshape(channels, -1, span)[:, : samples // span, ::-1].copy())
        self._chips = EitherPrecision(chips.reshape(channels, -1, span).astype(float))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        rows = self.output_shape[0]
        by_lag = self._taps.like(x) @ (self._chips.like(x) * x.reshape(rows, -1)).transpose(0, 2, 1)
        y = by_lag[:, 0].copy()
        for lag in range(1, by_lag.shape[1]):
            y[:, lag:] += by_lag[:, lag, :-lag]
        return self._leak(y).T.copy()

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        taps, rows = self._taps.like(y), len(y)
        charge = self._leak(y.T[:, ::-1])[:, ::-1]
        by_lag = np.zeros((len(taps), rows, taps.shape[1]), y.dtype)
        for lag in range(taps.shape[1]):
            by_lag[:, : rows - lag, lag] = charge[:, lag:]
        return ((by_lag @ taps) * self._chips.like(y)).sum(axis=0).ravel()

    def _leak(self, charge: np.ndarray) -> np.ndarray:
        """Adds to each sample of (channels, rows) what is left of the ones before it."""
        if self._carry is None:
            return charge
        from scipy.signal import lfilter

        leaked = [lfilter([1], [1, -carry], channel) for carry, channel in zip(self._carry, charge, strict=True)]
        return np.array(leaked, charge.dtype)


def _per_channel(name: str, values: ArrayLike, channels: int) -> np.ndarray:
    if np.shape(values) not in ((), (channels,)):
        raise InputError(f"{name} has shape {np.shape(values)}; give one number or {channels}")
    return np.broadcast_to(np.asarray(values, float), channels)

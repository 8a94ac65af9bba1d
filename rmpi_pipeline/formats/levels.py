"""Notices channels whose levels show a wiring fault or misread codes: stuck, far off centre, or wrapped around."""

import math
from collections.abc import Callable

import numpy as np

from rmpi_pipeline.formats.base import listing

_VALUES_KEPT = 2**18  # from the start of the stream, to see how they are spread
_FEWEST = 64  # values of one channel that can show anything
_DWARFS = 3.0  # a mean of this many standard deviations


class ChannelLevels:
    """Takes a stream's rows in order, with NaN for lost measurements, in constant memory.

    channels: the number of ADCs. A row's columns take turns among them, so 1 pools the whole row.
    offsets: the ADCs' known offsets, which broadcast to (channels,).
    constant_response: returns the device's rows for a constant signal, without offsets. A channel may lie as far off
        centre as a DC level can put it, so one that samples the signal directly is never named for its mean.
    """

    def __init__(
        self,
        channels: int,
        offsets: np.ndarray | float = 0.0,
        constant_response: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self._channels, self._offsets = channels, np.broadcast_to(offsets, channels)
        self._response = constant_response
        self._first = np.full(channels, np.nan)  # Sums are taken about it, so that a large mean costs no precision.
        self._count, self._sum, self._energy = np.zeros(channels), np.zeros(channels), np.zeros(channels)
        self._head: list[np.ndarray] = []
        self._room = max(_FEWEST, _VALUES_KEPT // channels)

    def add(self, rows: np.ndarray) -> None:
        if not rows.size:
            return
        values = rows.reshape(-1, self._channels)
        if self._room > 0:
            self._head.append(values[: self._room].copy())
            self._room -= len(values)
        finite = np.isfinite(values)
        if not np.isfinite(self._first).all():
            first = values[finite.argmax(axis=0), np.arange(self._channels)]
            self._first = np.where(np.isfinite(self._first), self._first, first)
        with np.errstate(all="ignore"):
            changes = values - self._first
            if finite.all():
                self._count += len(values)
            else:
                self._count += finite.sum(axis=0)
                changes[~finite] = 0
            self._sum = self._sum + np.einsum("ij->j", changes)
            self._energy += np.einsum("ij,ij->j", changes, changes.conj()).real

    def warnings(self) -> list[str]:
        """One sentence for each kind of fault, with the channels counted from 1."""
        is_known = self._count >= _FEWEST
        if not is_known.any():
            return []
        with np.errstate(all="ignore"):
            drift = self._sum / self._count
            mean, spread = self._first + drift - self._offsets, np.sqrt(self._energy / self._count - abs(drift) ** 2)
            is_stuck = is_known & (self._energy == 0)
            is_off_centre = is_known & ~is_stuck & (abs(mean) > _DWARFS * spread)
            if self._response and (is_stuck | is_off_centre).any():
                ratio = _mean_over_spread(self._response().reshape(-1, self._channels))
                is_stuck &= np.isfinite(ratio)
                is_off_centre &= abs(mean) > _DWARFS * ratio * spread
        if is_stuck.all() and not mean.any():  # silence
            return []
        head = np.concatenate(self._head)
        bits = np.array([_wrapped_bits(column[np.isfinite(column)].real) for column in head.T])
        found = []
        if is_stuck.any():
            found.append(
                f"{_named(is_stuck)} stuck at {self._first[is_stuck][0]:.4g}; check the wiring, --columns and "
                "--datatype, or leave it out of the capture and the device file"
            )
        if is_off_centre.any():
            ratio = (abs(mean[is_off_centre]) / spread[is_off_centre]).min()
            found.append(
                f"{_named(is_off_centre)} off centre by {mean[is_off_centre][0]:.4g}, {ratio:.3g} times the variation; "
                "for offset binary or codes narrower than their word pass --code-bits and --coding, "
                "or else give the ADC's offset in the device file"
            )
        if bits.any():
            found.append(
                f"{_named(bits > 0)} heaped at both ends of a {bits.max()}-bit range, which suggests codes "
                "that were not sign-extended or are offset binary; "
                f"pass --code-bits {bits.max()} with --coding twos or offset"
            )
        return found


def _mean_over_spread(rows: np.ndarray) -> np.ndarray:
    """Of each column; infinite for one that is constant and not zero."""
    mean, spread = abs(rows.mean(axis=0)), rows.std(axis=0)
    return np.where(spread > 1e-5 * mean, mean / spread, np.where(mean > 0, np.inf, 0))


def _named(chosen: np.ndarray) -> str:
    numbers = [str(index + 1) for index in np.flatnonzero(chosen)]
    return f"channel {numbers[0]} is" if len(numbers) == 1 else f"channels {listing(numbers)} are"


def _wrapped_bits(values: np.ndarray) -> int:
    """The size of codes that wrap around, so that small ones of either sign lie a whole range apart; or 0."""
    if len(values) < _FEWEST or not 0 < (span := float(values.max()) - float(values.min())) < 2**64:
        return 0
    whole = 2.0 ** math.frexp(span)[1]
    if span < 0.98 * whole:
        return 0
    places = (values.astype(float) - values.min()) / whole
    levels, quarters = np.unique(places), np.bincount((4 * places).astype(int), minlength=4) / len(places)
    # A full-scale sine spends a third of its time in the middle half, and a square wave has few levels.
    if len(levels) < 8 or (levels * 2**20 % 1).any() or min(quarters[[0, 3]]) < 0.05 or quarters[1:3].sum() > 0.2:
        return 0
    return round(-math.log2(np.gcd.reduce((levels * 2**20).astype(int)) / 2**20))

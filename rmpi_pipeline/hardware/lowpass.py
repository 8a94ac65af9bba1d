"""A low-pass filter as a data sheet gives it."""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.schema import Positive
from rmpi_pipeline.tomlfile import convert

MAX_ORDER = 12
_FIGURES = {"butterworth": (), "bessel": (), "chebyshev": ("ripple_db",), "elliptic": ("ripple_db", "stop_db")}
_SHARPEST_POLE = 500  # its Q; parts cannot hold more, and the poles of an elliptic filter then crowd together


class Lowpass(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The corner is where the gain is 3 dB down, or for a filter with ripple where it leaves the ripple's band."""

    family: Literal["butterworth", "bessel", "chebyshev", "elliptic"]
    order: Annotated[int, Meta(ge=1, le=MAX_ORDER)]
    corner_hz: Positive
    ripple_db: Annotated[float, Meta(ge=1e-4, le=10)] | None = None
    stop_db: Annotated[float, Meta(gt=0, le=160)] | None = None

    def zeros_poles_gain(self, rate: float) -> tuple[np.ndarray, np.ndarray, float]:
        """In radians per 1 / `rate` seconds."""
        zeros, poles, gain = _prototype(self.family, self.order, self.ripple_db, self.stop_db)
        corner = 2 * np.pi * self.corner_hz / rate
        return zeros * corner, poles * corner, gain * corner ** (len(poles) - len(zeros))

    def scaled(self, factor: float) -> "Lowpass":
        return msgspec.structs.replace(self, corner_hz=float(self.corner_hz * factor))


@functools.lru_cache(maxsize=32)
def _prototype(family: str, order: int, ripple_db: float, stop_db: float) -> tuple[np.ndarray, np.ndarray, float]:
    from scipy import signal

    zeros, poles, gain = {
        "butterworth": lambda: signal.buttap(order),
        "bessel": lambda: signal.besselap(order, "mag"),
        "chebyshev": lambda: signal.cheb1ap(order, ripple_db),
        "elliptic": lambda: signal.ellipap(order, ripple_db, stop_db),
    }[family]()
    return np.atleast_1d(zeros), np.atleast_1d(poles), float(gain)


def read_lowpasses(value: Any, channels: int, nyquist_rate: float, label: str) -> tuple[Lowpass, ...]:
    """One table for all channels, in which a figure may be a list with one for each; or a list of tables."""
    tables = [value] * channels if isinstance(value, Mapping) else value
    if not isinstance(tables, list | tuple) or not all(isinstance(each, Mapping) for each in tables):
        raise InputError(f'{label}: must be a table, such as {{ family = "butterworth", order = 4, corner_hz = 50e3 }}')
    if len(tables) != channels:
        raise InputError(f"{label}: lists {len(tables)} filters for {channels} channels; give one table, or one each")
    filters = []
    for channel, table in enumerate(tables):
        figures = {key: np.array(each, object).tolist() for key, each in table.items()}
        for key, each in figures.items():
            if isinstance(each, list) and len(each) != channels:
                raise InputError(f"{label}: {key} lists {len(each)} values for {channels} channels; give one each")
        own = {key: each[channel] if isinstance(each, list) else each for key, each in figures.items()}
        own = {key: each.item() if isinstance(each, np.generic) else each for key, each in own.items()}
        filters.append(_checked(convert(own, Lowpass, label), nyquist_rate, label))
    return tuple(filters)


def lowpass_field(filters: tuple[Lowpass, ...]) -> Any:
    """The shortest value that `read_lowpasses` turns back into these."""
    tables = [msgspec.to_builtins(each) for each in filters]
    if any(table.keys() != tables[0].keys() for table in tables):
        return tables
    columns = {key: [table[key] for table in tables] for key in tables[0]}
    return {key: values[0] if len(set(values)) == 1 else values for key, values in columns.items()}


def _checked(lowpass: Lowpass, nyquist_rate: float, label: str) -> Lowpass:
    for figure in ("ripple_db", "stop_db"):
        if (getattr(lowpass, figure) is None) == (figure in _FIGURES[lowpass.family]):
            problem = f"needs {figure}; add it" if getattr(lowpass, figure) is None else f"has no {figure}; remove it"
            raise InputError(f"{label}: the family {lowpass.family} {problem}")
    if not 1e-5 * nyquist_rate <= lowpass.corner_hz < nyquist_rate / 2:
        raise InputError(
            f"{label}: a corner at {lowpass.corner_hz:g} Hz does not suit chips at {nyquist_rate:g} Hz; give from "
            f"{1e-5 * nyquist_rate:g} to under {nyquist_rate / 2:g}, in hertz"
        )
    if lowpass.stop_db is not None and lowpass.stop_db <= (lowpass.ripple_db or 0) + 3:
        raise InputError(
            f"{label}: stop_db = {lowpass.stop_db:g} is too shallow for a stop band; give over 3 dB more than ripple_db"
        )
    poles = lowpass.zeros_poles_gain(1.0)[1]
    if not (-2 * _SHARPEST_POLE * poles.real > abs(poles)).all():
        raise InputError(f"{label}: needs a pole with a Q over {_SHARPEST_POLE}; lower the order, or raise stop_db")
    return lowpass

"""Quantities as engineers write them."""

from collections.abc import Sequence

from rmpi_pipeline.formats.base import Capture, common_unit

_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "\N{MICRO SIGN}"), (1e-9, "n"))


def unit_for(size: float, unit: str) -> tuple[float, str]:
    """The multiple of `unit` in which `size` is between 1 and 1000, and its symbol. Seconds have no large multiples."""
    suitable = (each for each in _PREFIXES if each[0] <= abs(size) and (unit != "s" or each[0] <= 1))
    factor, prefix = next(suitable, _PREFIXES[-1] if size else (1.0, ""))
    return factor, prefix + unit


def si(value: float, unit: str, digits: int = 4) -> str:
    factor, symbol = unit_for(value, unit)
    # Plain ASCII, for any terminal.
    return f"{value / factor:.{digits}g} {symbol}".replace("\N{MICRO SIGN}", "u")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def amplitude_unit(capture: Capture, channel: int | None = None) -> str:
    """Of one column, or of all. Integer codes are read so that full scale is 1."""
    unit = common_unit(capture) if channel is None or not capture.units else capture.units[channel]
    if unit:
        return unit
    is_scaled = capture.clip_levels is not None and capture.clip_levels[0] == -1
    return "fraction of full scale" if is_scaled else "file's units"


def snr_text(estimate: float | None, interval: Sequence[float | None] | None = None) -> str:
    if estimate is None:
        return "unknown"
    low, high = interval or (None, None)
    bounds = "" if low is None else f" (at least {low:.1f})" if high is None else f" ({low:.1f} to {high:.1f})"
    return f"{estimate:.1f} dB{bounds}"

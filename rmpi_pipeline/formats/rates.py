"""Sample rates that a file states beside its samples, under the names that instruments and people give them."""

import re
from typing import Any

_RATE = re.compile(r"fs|sr|rate(hz)?|samp(le|ling)?(rate|freq|frequency)(hz)?")
_INTERVAL = re.compile(
    r"dt|delta[tx]|hresolution|[tx]?inc(r|rement)?|tinterval|wfincrement|(samp(le|ling)|time)(interval|period|increment)s?"
)


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_rate_name(name: str) -> bool:
    return bool(_RATE.fullmatch(plain_name(name)) or _INTERVAL.fullmatch(plain_name(name)))


def rate_of_interval(seconds: float, digits: int = 12) -> float | None:
    """The roundest rate that an interval allows, if it was stored to so many digits."""
    if not 1e-18 < seconds < 1e18:
        return None
    rounded = (float(f"{1 / seconds:.{kept}e}") for kept in range(17))
    return next(rate for rate in rounded if abs(rate * seconds - 1) < 10.0**-digits)


def rate_from(name: str, value: Any) -> float | None:
    """In hertz, given a rate in hertz or an interval in seconds under a name for which `is_rate_name` holds."""
    if value is None or value.imag or not 1e-18 < float(value.real) < 1e18:
        return None
    return float(value.real) if _RATE.fullmatch(plain_name(name)) else rate_of_interval(float(value.real))

"""Sample rates that a file states beside its samples, under the names that instruments and people give them."""

import re
from typing import Any

_RATE = re.compile(r"fs|sr|rate(hz)?|samp(le|ling)?(rate|freq|frequency)(hz)?")
_INTERVAL = re.compile(
    r"dt|delta[tx]|hresolution|[tx]?inc(r|rement)?|tinterval|(samp(le|ling)|time)(interval|period|increment)s?"
)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_rate_name(name: str) -> bool:
    return bool(_RATE.fullmatch(_plain(name)) or _INTERVAL.fullmatch(_plain(name)))


def rate_from(name: str, value: Any) -> float | None:
    """In hertz, given a rate in hertz or an interval in seconds under a name for which `is_rate_name` holds."""
    if value is None or value.imag or not 1e-18 < float(value.real) < 1e18:
        return None
    # Twelve digits undo the rounding of the division.
    return float(value.real) if _RATE.fullmatch(_plain(name)) else float(f"{1 / float(value.real):.12g}")

"""Dates and times of day, however they are spelt, as exact seconds."""

import datetime
import re
from typing import NamedTuple

DAY, HOUR = 86400, 3600

_CLOCK = re.compile(
    r"(?<![\d:])(?:(\d{1,9}):)?(\d\d?):(\d\d)(?:[.,:](\d{1,18}))?(?!\d)"
    r"\s*(?:([AP])\.?M\b\.?)?\s*(?:(?:UTC|GMT)?([+-])(\d\d)(?::?(\d\d))?$)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[T_ -](\d\d)(\d\d)(\d\d)")
_ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")


class Stamp(NamedTuple):
    seconds: int
    fraction: str  # the digits after the decimal mark
    period: int | None  # after which its count starts again: a day or an hour, or None if it has a date

    def since(self, origin: "Stamp") -> float:
        """Whole seconds are subtracted first, since a double cannot hold nanoseconds since 1970."""
        return self.seconds - origin.seconds + (float(f"0.{self.fraction}") - float(f"0.{origin.fraction}"))


def parse_stamp(text: str) -> Stamp | None:
    """Only a date that starts with the year is used, since 01/02/2024 reads two ways. None if there is no time."""
    text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text[:80].strip())
    if not (clock := _CLOCK.search(text)):
        return None
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = clock.groups("")
    date, period = _ISO_DATE.search(text, 0, clock.start()), DAY
    if not hours and fraction and not date:
        hours, period = "0", HOUR  # as Excel shows a time: 59:59.9
    elif not hours:
        hours, minutes, seconds = minutes, seconds, "0"
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    total = hour * HOUR + int(minutes) * 60 + int(seconds)
    if sign:
        total -= int(sign + "1") * (int(zone_hours) * HOUR + int(zone_minutes or 0) * 60)
    if not date:
        return Stamp(total, fraction, period)
    try:
        return Stamp(total + DAY * datetime.date(*map(int, date.groups())).toordinal(), fraction, None)
    except ValueError:
        return None

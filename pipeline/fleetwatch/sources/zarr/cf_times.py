"""Times as the CF conventions count them: `hours since 2024-01-01`, in a calendar."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from fleetwatch.core.arrays import Array, Ints

_SECOND = 10**9
_DAY = 86_400 * _SECOND
_STEPS = {
    name: nanoseconds
    for names, nanoseconds in {
        "nanosecond nanosec nsec ns": 1,
        "microsecond microsec usec us": 10**3,
        "millisecond millisec msec ms": 10**6,
        "second sec s": _SECOND,
        "minute min": 60 * _SECOND,
        "hour hr h": 3600 * _SECOND,
        "day d": _DAY,
        "week": 7 * _DAY,
    }.items()
    for name in names.split()
}
_SINCE = re.compile(r"([a-z]+) (?:since|after|from|ref) (.+)")
_ORIGIN = re.compile(
    r"(?P<year>\d{1,4})(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?)?"
    r"(?:[t ](?P<hour>2[0-3]|[01]?\d)"
    r"(?::(?P<minute>[0-5]?\d)(?::(?P<second>[0-5]?\d)(?:\.(?P<part>\d*))?)?)?)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+ ]|(?<= ))(?P<zone_hours>\d\d??)(?::?(?P<zone_minutes>\d\d))?)?",
    re.ASCII,
)
_COMPACT_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)(?!\d)")
_JULIAN_AT_FIRST = ("standard", "gregorian")
_FIRST_GREGORIAN_DAY = (1582, 10, 15)
_DAYS_TO_1970 = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Since:
    """In nanoseconds: the length of a step, and the origin since 1970, or None if that is no date."""

    step: int
    origin: int | None

    @classmethod
    def of(cls, units: str, calendar: str) -> "Since | None":
        """None unless the steps have a fixed length and the calendar is the real one."""
        match, calendar = _SINCE.fullmatch(" ".join(units.lower().split())), calendar.strip().lower()
        if not match or calendar not in (*_JULIAN_AT_FIRST, "proleptic_gregorian"):
            return None
        step = _step(match[1])
        return cls(step, _origin(match[2], calendar)) if step else None

    @property
    def unit(self) -> Literal["ns", "us"]:
        return "ns" if self.step % 1000 or (self.origin or 0) % 1000 else "us"

    def ticks(self, counts: Array) -> Ints | None:
        """Finite counts of steps as `unit`s since 1970. None if they do not fit."""
        if self.origin is None:
            return None
        tick = 1 if self.unit == "ns" else 1000
        step, origin = self.step // tick, self.origin // tick
        farthest = max(-float(counts.min(initial=0)), float(counts.max(initial=0)))
        if farthest * step + abs(origin) >= 2**63:
            return None
        whole = counts.astype(np.int64)
        ticks = whole * step + origin
        if counts.dtype.kind == "f":  # apart, so that the fraction keeps all its digits
            ticks += np.round((counts.astype(np.float64) - whole) * step).astype(np.int64)
        return ticks


def same_count(first: str, second: str) -> bool:
    """Whether two `units` mean the same, as `h` and `hours` do."""

    def meaning(units: str) -> tuple[object, object]:
        step, _, rest = " ".join(units.lower().split()).partition(" ")
        start, bracket, calendar = rest.partition(" ")[2].partition(" (")
        origin = _origin(start, "proleptic_gregorian")
        return _step(step) or step.removesuffix("s"), rest if origin is None else (origin, bracket + calendar)

    return meaning(first) == meaning(second)


def _step(name: str) -> int | None:
    return _STEPS.get(name) or _STEPS.get(name.removesuffix("s"))


def _origin(text: str, calendar: str) -> int | None:
    if not (match := _ORIGIN.fullmatch(_COMPACT_DATE.sub(r"\1-\2-\3", text))):
        return None
    year, month, day = (int(match[name] or 1) for name in ("year", "month", "day"))
    try:
        days = date(year, month, day).toordinal() - _DAYS_TO_1970
    except ValueError:
        return None
    if calendar in _JULIAN_AT_FIRST and (year, month, day) < _FIRST_GREGORIAN_DAY:
        century = (year - (month < 3)) // 100
        days += century - century // 4 - 2  # the leap days that only the Julian calendar has
    hour, minute, second, zone_hours, zone_minutes = (
        int(match[name] or 0) for name in ("hour", "minute", "second", "zone_hours", "zone_minutes")
    )
    east = (zone_hours * 60 + zone_minutes) * (-1 if match["sign"] == "-" else 1)
    nanoseconds = int((match["part"] or "")[:9].ljust(9, "0"))
    return days * _DAY + ((hour * 60 + minute - east) * 60 + second) * _SECOND + nanoseconds

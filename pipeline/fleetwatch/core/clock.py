"""What the time column is, and how users' times and durations map onto it."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, Literal

from fleetwatch.core.errors import InputError

_SECONDS = {
    **dict.fromkeys(("ms",), 0.001),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("w", "week", "weeks"), 604800.0),
}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Clock:
    """The type of time. In arrays it is float64 for "float" and int64 for every other kind.

    Timestamps count `unit`s since 1970: in UTC when there is a `zone`, else on the wall clock.
    "row" means that the input has no time column.
    """

    kind: Literal["integer", "float", "timestamp", "row"]
    unit: Literal["us", "ns"] = "us"
    zone: str | None = None

    @property
    def dtype(self) -> str:
        return "float64" if self.kind == "float" else "int64"

    @property
    def day(self) -> int | float:
        """The length in which lengths of time are told: a day for timestamps, else 1."""
        return self.duration("1d", "") if self.kind == "timestamp" else 1

    def arrow_type(self) -> Any:
        import pyarrow as pa

        if self.kind == "timestamp":
            return pa.timestamp(self.unit, self.zone)
        return pa.float64() if self.kind == "float" else pa.int64()

    def moment(self, text: str, option: str) -> int | float:
        """Read a time that the user typed. Without a zone it is in the data's zone, else UTC."""
        if self.kind != "timestamp":
            return _number(text, f"{option} is {text!r}, but time in this data is a number. Give a number.")
        try:
            moment = datetime.fromisoformat(text.strip())
        except ValueError:
            raise InputError(
                f"{option} is {text!r}, but time in this data is a timestamp. "
                "Write it as 2024-03-01 or 2024-03-01T06:00."
            ) from None
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=self._tzinfo())
        return (moment - _EPOCH) // timedelta(microseconds=1) * (1000 if self.unit == "ns" else 1)

    def duration(self, text: str, option: str) -> int | float:
        """Read a positive length of time: "6h" or "30d" for timestamps, else a plain number."""
        if self.kind != "timestamp":
            length = _number(text, f"{option} is {text!r}, but time in this data is a number. Give a number.")
        else:
            match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]+)\s*", text.lower())
            if not match or match[2] not in _SECONDS:
                raise InputError(f"{option} is {text!r}. Write a duration such as 90s, 10min, 6h, 30d or 2w.")
            length = round(float(match[1]) * _SECONDS[match[2]] * (1e9 if self.unit == "ns" else 1e6))
        if not 0 < length < 2**62:
            raise InputError(f"{option} is {text!r}. Give a duration above zero and within the data's range.")
        return length

    def show_duration(self, length: float) -> str:
        """A length of time as `duration` reads it: 90min, or a plain number."""
        if self.kind != "timestamp":
            return f"{length:.6g}"
        seconds = length / (1e9 if self.unit == "ns" else 1e6)
        unit = next((unit for unit in ("d", "h", "min", "s") if seconds >= 2 * _SECONDS[unit]), "ms")
        return f"{seconds / _SECONDS[unit]:.3f}".rstrip("0").rstrip(".") + unit

    def show(self, time: float) -> int | float | str:
        """A time for people and for JSON: the number itself, or ISO 8601 in the data's zone."""
        if self.kind != "timestamp":
            return time
        try:
            moment = _EPOCH + timedelta(microseconds=time // (1000 if self.unit == "ns" else 1))
            return (
                moment.astimezone(self._tzinfo()) if self.zone else moment.replace(tzinfo=None)
            ).isoformat(" ")
        except OverflowError:
            return time

    def brief(self, time: float) -> str:
        """A time within a sentence: without seconds if there are none."""
        return shortened(self.show(time))

    def _tzinfo(self) -> tzinfo:
        from zoneinfo import ZoneInfo

        if self.zone is None:
            return UTC
        if self.zone[0] in "+-":
            return datetime.strptime(self.zone, "%z").tzinfo or UTC
        return ZoneInfo(self.zone)


def _number(text: str, complaint: str) -> int | float:
    try:
        return int(text) if re.fullmatch(r"\s*[+-]?\d{1,18}\s*", text) else float(text)
    except ValueError:
        raise InputError(complaint) from None


def shortened(shown: float | str) -> str:
    """What `Clock.show` gave, without seconds if there are none."""
    if not isinstance(shown, str):
        return f"{shown:.15g}" if isinstance(shown, float) else str(shown)
    return re.sub(r"(?<= \d\d:\d\d):00(?!\.)", "", shown)

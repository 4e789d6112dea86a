"""Put a time column of any type on one clock."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core import columns
from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.sources.values import cells, counted_times, time_text, zones
from fleetwatch.sources.values.numbers import CellError, Numbers


@dataclass
class ParsedTimes:
    values: Array
    known: Bools | None  # None when all are
    # Rows in an hour that the local clock repeats. `values` has the first instant, and `again` the second.
    repeated: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    again: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    skipped: int = 0  # rows at a time that the local clock never showed; they are not known

    @property
    def known_values(self) -> Array:
        return self.values if self.known is None else self.values[self.known]


@dataclass(frozen=True)
class Times:
    """How times are written, and the clock to put them on."""

    clock: Clock
    day_first: bool = True
    time_format: str | None = None
    timezone: str | None = None  # of times that carry none
    offsets_to_utc: bool = False  # take times with a zone as UTC even when the clock has none

    def read(self, values: pa.Array, numbers: Numbers) -> ParsedTimes:
        if values.null_count == len(values):
            return ParsedTimes(np.zeros(len(values), self.clock.dtype), np.zeros(len(values), bool))
        if pa.types.is_duration(values.type) or self._is_elapsed(values):
            return self._read_elapsed(values, numbers)
        if self.clock.kind != "timestamp":
            return self._read_numbers(values, numbers)
        if pa.types.is_date(values.type):
            values = values.cast(pa.timestamp("us"))
        if pa.types.is_timestamp(values.type):
            ticks, unit, known = columns.numbers(values, np.int64), values.type.unit, cells.present(values)
            zoned = np.full(len(values), values.type.tz is not None)
        else:
            if self.time_format == counted_times.EXCEL:
                stamps = counted_times.serial_dates(values, numbers, self.day_first)
            else:
                stamps = time_text.parse(values.cast(pa.string()), self.day_first, self.time_format)
            order = "day" if self.day_first else "month"
            expected = f"as {self.time_format}" if self.time_format else f"(year first, or {order} first)"
            remedy = "Give --time-format, or name it in --missing to skip such rows"
            _refuse(
                values,
                _undeclared(values, stamps.wrong, numbers),
                f"is not a valid time {expected}. {remedy}",
            )
            ticks, unit, known, zoned = stamps.micros, "us", stamps.known, stamps.zoned
        return self._place(values, self._rescale(values, ticks, unit, known), known, zoned)

    def _is_elapsed(self, values: pa.Array) -> bool:
        return self.time_format in counted_times.ELAPSED_FORMATS and not cells.is_number(values.type)

    def _read_elapsed(self, values: pa.Array, numbers: Numbers) -> ParsedTimes:
        if pa.types.is_duration(values.type):
            seconds = columns.numbers(values, np.int64) / zones.PER_SECOND[values.type.unit]
            known = cells.present(values)
        else:
            values = values.cast(pa.string())
            seconds = counted_times.elapsed(values, str(self.time_format))
            known = ~np.isnan(seconds)
            wrong = _undeclared(values, ~known & cells.matches(values, r"\d"), numbers)
            remedy = "Check --time-format, or name it in --missing to skip such rows"
            _refuse(values, wrong, f"is not an elapsed time such as 27:05:30. {remedy}")
        return self._on_numbers(values, np.where(known, seconds, 0.0), known)

    def _read_numbers(self, values: pa.Array, numbers: Numbers) -> ParsedTimes:
        if self.clock.kind == "integer":
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                whole = values if values.type == pa.int64() else _integers(values)
                known = cells.present(whole) if whole.null_count else None
                return ParsedTimes(columns.numbers(whole, np.int64), known)
        found, gaps = replace(numbers, missing=()).read(values)  # a sentinel such as 0 is a good time
        known = ~np.isnan(found)
        if gaps:
            found = np.where(known, found, 0.0)
            if cells.is_text(values.type):
                wrong = _undeclared(values, ~known & cells.matches(values, r"\d"), numbers)
                _refuse(values, wrong, "is not a number, as other times are. Name it in --missing to skip it")
        return self._on_numbers(values, found, known)

    def _on_numbers(self, values: pa.Array, found: Floats, known: Bools) -> ParsedTimes:
        if self.clock.kind == "integer":
            complaint = "is not a whole number, as other times are. Start again with --time-format float"
            _refuse(values, (found != np.trunc(found)) | (np.abs(found) > 2**53), complaint)
        return ParsedTimes(found.astype(self.clock.dtype, copy=False), None if known.all() else known)

    def _rescale(self, values: pa.Array, ticks: Ints, unit: str, known: Bools) -> Ints:
        have, want = zones.PER_SECOND[unit], zones.PER_SECOND[self.clock.unit]
        if have > want:
            ticks, rest = np.divmod(ticks, have // want)
            _refuse(values, known & (rest != 0), "is finer than the microseconds of earlier data. Round it")
        elif have < want:
            beyond = np.abs(ticks) > np.iinfo(np.int64).max // (want // have)
            _refuse(values, known & beyond, "is too far from the present. Correct it")
            ticks = ticks * (want // have)
        return ticks

    def _place(self, values: pa.Array, ticks: Ints, known: Bools, zoned: Bools) -> ParsedTimes:
        moments = ParsedTimes(ticks, None if known.all() else known)
        if self.clock.zone is None:
            if not self.offsets_to_utc:
                _refuse(
                    values,
                    known & zoned,
                    "has a zone, but other times have none. Give theirs with --timezone",
                )
        elif (local := known & ~zoned).any():
            if self.timezone is None:
                _refuse(values, local, "has no zone, but other times have one. Give it with --timezone")
            early, late, real = zones.to_utc(np.where(local, ticks, 0), self.clock.unit, str(self.timezone))
            repeated, skipped = np.flatnonzero(local & real & (early != late)), local & ~real
            known = known & ~skipped
            instants = np.where(local, early, ticks)
            return ParsedTimes(
                instants, None if known.all() else known, repeated, late[repeated], int(skipped.sum())
            )
        return moments


def joined(parts: Sequence[pa.Array]) -> pa.Array:
    """One time column, from itself or from a date and a time of day."""
    if len(parts) == 1:
        return cells.decoded(parts[0])
    date, hour = (cells.decoded(part) for part in parts)
    if pa.types.is_duration(hour.type):
        hour = hour.cast(pa.duration("us"), safe=False).cast(pa.int64()).cast(pa.time64("us"))
    date, hour = (cells.unwrap(part.cast(pa.string())) for part in (date, hour))
    if not pa.types.is_date(parts[0].type) and cells.matches(date[:64], ":").any():
        date = pc.replace_substring_regex(date, r"[ T]0?0:00(:00(\.0+)?)?$", "")
    both = pc.binary_join_element_wise(date, hour, columns.texts([" "])[0])
    whole = cells.matches(date, r"\d") & cells.matches(hour, r"\d")
    return both if whole.all() else both.take(columns.column(np.arange(len(both)), valid=whole))


def _undeclared(text: pa.Array, wrong: Bools, numbers: Numbers) -> Bools:
    """The wrong cells, less those that stand for no time."""
    if not wrong.any():
        return wrong
    text = cells.unwrap(text.cast(pa.string()))
    declared: Bools = columns.positions(text, columns.texts(numbers.missing)) >= 0
    return wrong & ~declared & ~cells.matches(text, "^0000-00-00")


def _integers(values: pa.Array) -> pa.Array:
    if cells.is_text(values.type):
        values = cells.unwrap(values)
        # Large integers must not pass through floats, so gaps are made null here.
        values = values.take(columns.column(np.arange(len(values)), valid=cells.matches(values, r"\d")))
    return values.cast(pa.int64())


def _refuse(values: pa.Array, wrong: Bools, complaint: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise CellError(row, values[row : row + 1].cast(pa.string())[0].as_py(), complaint)

"""Settle the clock, and how times are written."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import options
from fleetwatch.sources.base import Settled
from fleetwatch.sources.finding.files import refusing
from fleetwatch.sources.pieces import TablePiece
from fleetwatch.sources.survey.elapsed import is_elapsed
from fleetwatch.sources.survey.sample import chunks_of, spread
from fleetwatch.sources.tables import Map, map_grouped
from fleetwatch.sources.values import cells, counted_times, time_text, zones
from fleetwatch.sources.values.numbers import PATTERNS
from fleetwatch.sources.values.times import Times, joined

_WIDER_SAMPLE = 48  # pieces; among so many daily files, some date is all but sure to be past the 12th


class DateOrderError(InputError):
    """No date shows whether the day or the month comes first."""

    day_first_is_likelier = True  # it brings the dates closer together


@dataclass
class _TimeSample:
    """What some time cells look like."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, tuple[str, str]] = field(default_factory=dict)  # what -> file and cell
    short_dates: set[tuple[str, ...]] = field(default_factory=set)  # the fields of dates such as 01/02/24
    extremes: set[tuple[bool, int]] = field(default_factory=set)  # whether day first; a first or last time

    def add(self, what: str, where: np.ndarray, text: pa.Array, path: str) -> None:
        if count := int(where.sum()):
            self.counts[what] += count
            self.examples.setdefault(what, (path, text[int(where.argmax())].as_py()[:80]))

    def merge(self, others: Sequence["_TimeSample"]) -> "_TimeSample":
        for other in others:
            self.counts += other.counts
            self.examples = other.examples | self.examples
            self.short_dates |= other.short_dates
            self.extremes |= other.extremes
        return self

    def days(self, day_first: bool) -> int:
        """How many days the times cover, read one way."""
        ends = [micros // 86_400_000_000 for way, micros in self.extremes if way == day_first]
        return max(ends) - min(ends) + 1

    @property
    def order_shown(self) -> bool:
        return bool(self.counts["day first"] or self.counts["month first"])


def settle_times(
    pieces: Sequence[TablePiece],
    reading: Reading,
    stored: Clock | None,
    map: Map,
    warnings: list[str],
    *,
    beside_input: bool = False,
) -> tuple[Times, Settled]:
    """How to read the time column, and the options that the data settled.

    A joined table or a log is `beside_input`. Its times without a zone are in the zone of `stored`.
    """
    if reading.time is None:
        return Times(_agree(Clock("row"), stored, reading)), {}
    reading = replace(reading, timezone=options.timezone(reading))
    written, settled = options.time_format(reading), Settled()
    textual, clocks = _by_type(pieces, written)
    times = Times(Clock("integer"), not reading.month_first, written, reading.timezone)
    if textual and written is None and is_elapsed(textual, map, warnings):
        settled["time_format"] = written = counted_times.ELAPSED
        times = replace(times, time_format=written)
    if textual and written in counted_times.ELAPSED_FORMATS:
        clocks[Clock("float")] = textual[0].path
    elif textual:
        told = reading.day_first or reading.month_first or written not in (None, counted_times.EXCEL)
        seen = _survey(textual, written, told, map)
        clocks |= _text_clocks(seen, reading)
        if seen.counts["day and month"] and not told and (day_first := _order(seen, warnings)) is not None:
            times = replace(times, day_first=day_first)
            settled["day_first" if day_first else "month_first"] = True
    if beside_input and stored is not None and reading.timezone is None:
        warnings += _zone_warnings(clocks, stored)
        reading = replace(reading, timezone=stored.zone or "UTC")
        times = replace(times, timezone=reading.timezone)
    clock = _common(clocks, reading) if clocks else stored or times.clock
    return replace(times, clock=_agree(clock, stored, reading, beside_input)), settled


def _zone_warnings(clocks: dict[Clock, str], stored: Clock) -> list[str]:
    """If only one of a table and the input has a zone, the table's times may be hours off."""
    for clock, path in clocks.items():
        if clock.kind == stored.kind == "timestamp" and bool(clock.zone) != bool(stored.zone):
            lacking = "the input's times" if clock.zone else "its times"
            return [
                f"Only one of {path} and the input states a time zone, so {lacking} were taken to be in "
                f"{stored.zone or 'UTC'}. If they are not, give their zone with --timezone."
            ]
    return []


def _by_type(pieces: Sequence[TablePiece], written: str | None) -> tuple[list[TablePiece], dict[Clock, str]]:
    """The pieces whose times are read as text, and the clocks of the others with a file of each."""
    textual, clocks = [], {}
    for piece in pieces:
        kinds = [piece.binding.types[name] for name in piece.binding.time]
        if len(kinds) > 1 or _is_textual(kinds[0], written):
            textual.append(piece)
        elif clock := _clock_of(kinds[0]):
            clocks[clock] = piece.path
        elif not pa.types.is_null(kinds[0]):
            raise InputError(
                f"Column {piece.binding.time[0]!r} of {piece.path} holds {kinds[0]}. Give --time a column of "
                "numbers or timestamps, or a date and a time of day as DATE,TIME."
            )
    return textual, clocks


def _is_textual(kind: pa.DataType, written: str | None) -> bool:
    if cells.is_text(kind) or pa.types.is_time(kind):
        return True
    return written is not None and cells.is_number(kind)


def _survey(pieces: Sequence[TablePiece], written: str | None, told: bool, map: Map) -> _TimeSample:
    """Look at more and more of the times, until they show the order of day and month."""
    for most in (4, _WIDER_SAMPLE) if len(pieces) > _WIDER_SAMPLE else (4,):
        seen = _TimeSample().merge([_look(written, False, piece) for piece in spread(pieces, most)])
        if seen.counts and (told or seen.order_shown or not seen.counts["day and month"]):
            return seen
    return _TimeSample().merge(map_grouped(map, partial(_look, written, True), pieces, "Reading dates"))


def _look(time_format: str | None, whole: bool, piece: TablePiece) -> _TimeSample:
    seen = _TimeSample()
    for chunk in chunks_of(piece, piece.binding.time, whole):
        with refusing(piece.path):
            text = joined([chunk.columns[name] for name in piece.binding.time]).cast(pa.string())
            text = cells.unwrap(text.drop_null().unique())
        add = partial(seen.add, text=text, path=piece.path)
        numeric = np.zeros(len(text), bool)
        if time_format in (None, counted_times.EXCEL):
            numeric = cells.matches(text, PATTERNS["."]) | cells.matches(text, PATTERNS[","])
        if time_format == counted_times.EXCEL:
            add("local", numeric)
        elif time_format is None:
            whole_number = cells.matches(text, r"^[+-]?\d{1,19}$")
            add("integer", whole_number)
            add("float", numeric & ~whole_number)
        if numeric.all():
            continue
        pattern = None if time_format == counted_times.EXCEL else time_format
        day, month = (time_text.parse(text, day_first, pattern) for day_first in (True, False))
        known = day.known | month.known
        add("zoned", known & day.zoned)
        add("local", known & ~day.zoned)
        add("other", ~known & ~numeric & cells.matches(text, "."))
        add("day first", day.known & ~month.known)
        add("month first", month.known & ~day.known)
        add("either", day.known & month.known & (day.micros != month.micros))
        for day_first, times in ((True, day.micros[day.known]), (False, month.micros[month.known])):
            seen.extremes.update((day_first, int(end(times))) for end in (np.min, np.max) if len(times))
        add("day and month", known & cells.matches(text, r"^\D*\d\d?[-/.] ?\d\d?[-/.]"))
        short = pc.extract_regex(text, r"^(?P<a>\d\d)[-/.](?P<b>\d\d)[-/.](?P<c>\d\d)(?:\D|$)").drop_null()
        fields = pc.binary_join_element_wise(*short.flatten(), cells.constant(" ", 1).dictionary[0])
        seen.short_dates.update(tuple(date.split()) for date in fields.unique().to_pylist())
    return seen


def _text_clocks(seen: _TimeSample, reading: Reading) -> dict[Clock, str]:
    counts = seen.counts
    stamps, numbers = counts["zoned"] + counts["local"], counts["integer"] + counts["float"]
    if counts["other"] and not stamps + numbers:
        path, example = seen.examples["other"]
        remedy = "Choose another column, or give --time-format"
        if time_text.looks_like_time(example):
            counted = counted_times.ELAPSED if example.count(":") > 1 else "%H:%M or %M:%S"
            remedy = (
                "Name the date column too, as --time DATE,TIME. If they count from a start, give "
                f"--time-format {counted}"
            )
        raise InputError(
            f"Column {reading.time!r} of {path} holds values such as {example!r}, which are neither numbers "
            f"nor dates. {remedy}."
        )
    clocks = {"zoned": Clock("timestamp", zone="UTC"), "local": Clock("timestamp")}
    if numbers > stamps:
        clocks = {"integer": Clock("integer"), "float": Clock("float")}
    return {clock: seen.examples[what][0] for what, clock in clocks.items() if counts[what]}


def _order(seen: _TimeSample, warnings: list[str]) -> bool | None:
    """Whether the day comes first, or None when it makes no difference."""
    if seen.short_dates:
        first, _, last = (len(set(values)) for values in zip(*seen.short_dates, strict=True))
        path, example = seen.examples["day and month"]
        if last > first and (seen.counts["day first"] or not seen.order_shown):
            raise InputError(
                f"Dates in {path}, such as {example!r}, could start or end with the year. "
                "Give --time-format (such as '%y-%m-%d %H:%M:%S'), --day-first or --month-first."
            )
    if seen.counts["day first"] and seen.counts["month first"]:
        (path, day), (other, month) = seen.examples["day first"], seen.examples["month first"]
        raise InputError(
            f"{day!r} in {path} has the day first, but {month!r} in {other} has the month first. "
            "Write all dates one way."
        )
    if seen.order_shown:
        return bool(seen.counts["day first"])
    if not seen.counts["either"]:
        return None
    path, example = seen.examples["either"]
    if example.split()[0].count(".") == 2:
        warnings.append(
            f"Dates with dots, such as {example!r}, were read day first. --month-first changes that."
        )
        return True
    error = DateOrderError(
        f"Dates in {path}, such as {example!r}, could have the day or the month first, and none settles it. "
        f"Give --day-first (days covered: {seen.days(True):,}) or --month-first ({seen.days(False):,})."
    )
    error.day_first_is_likelier = seen.days(True) <= seen.days(False)
    raise error


def _clock_of(kind: pa.DataType) -> Clock | None:
    kind = cells.plain_type(kind)
    if pa.types.is_timestamp(kind):
        # The instants are in UTC whatever the zone is called, so one that is not known does no harm.
        zone = (zones.usual_name(kind.tz) or "UTC") if kind.tz else None
        return Clock("timestamp", "ns" if kind.unit == "ns" else "us", zone)
    if pa.types.is_date(kind):
        return Clock("timestamp")
    if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and not kind.scale):
        return Clock("integer")
    return Clock("float") if cells.is_number(kind) or pa.types.is_duration(kind) else None


def _common(clocks: dict[Clock, str], reading: Reading) -> Clock:
    """The one clock that holds the times of every file."""
    stamped = [clock for clock in clocks if clock.kind == "timestamp"]
    if not stamped:
        return Clock("float" if Clock("float") in clocks or reading.time_format == "float" else "integer")
    if numeric := [clock for clock in clocks if clock not in stamped]:
        raise InputError(
            f"Time is a timestamp in {clocks[stamped[0]]} but a number in {clocks[numeric[0]]}. Use one kind."
        )
    zoned, local = ([clock for clock in stamped if bool(clock.zone) == want] for want in (True, False))
    if zoned and local and reading.timezone is None:
        raise InputError(
            f"Some times in {clocks[zoned[0]]} have a zone, and some in {clocks[local[0]]} have none. "
            "Give theirs with --timezone."
        )
    unit = "ns" if any(clock.unit == "ns" for clock in stamped) else "us"
    return Clock("timestamp", unit, reading.timezone or (zoned[0].zone if zoned else None))  # type: ignore[arg-type]


def _agree(found: Clock, stored: Clock | None, reading: Reading, beside_input: bool = False) -> Clock:
    words = {"integer": "a number", "float": "a number", "timestamp": "a timestamp", "row": "the row's place"}
    if stored and words[found.kind] != words[stored.kind]:
        here, there = "this input", "the data that the result was made from"
        if beside_input:
            here, there = "a log or joined table", "the data"
        raise InputError(
            f"Time ({reading.time or 'no column'}) is {words[found.kind]} in {here}, but "
            f"{words[stored.kind]} in {there}. Give times of that kind."
        )
    return stored or found

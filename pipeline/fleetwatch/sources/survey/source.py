"""Survey some tables and make a `Source` of them. The input, joined tables and logs all come this way."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.base import InputFile, Source
from fleetwatch.sources.binding import Binding, bind_all
from fleetwatch.sources.pieces import pieces_of
from fleetwatch.sources.survey.labels import find_tags, padded_units
from fleetwatch.sources.survey.local_hours import place_repeated_hours
from fleetwatch.sources.survey.numbers import settle_numbers
from fleetwatch.sources.survey.times import DateOrderError, settle_times
from fleetwatch.sources.tables import Map, Table, in_turn

T = TypeVar("T")
# In place, each file is opened for every pass. Past so many files with so few rows on average, it costs less
# to read them once and regroup their rows.
_MANY_FILES = 64
_FEW_ROWS = 1 << 14


def source_of(
    tables: Sequence[Table],
    reading: Reading,
    numbers: Sequence[str],
    labels: Sequence[str] = (),
    clock: Clock | None = None,
    map: Map = in_turn,
    *,
    check_numbers: bool = True,
    beside_input: bool = False,
) -> Source:
    """A joined table is `beside_input`: its times without a zone are taken to be in that of `clock`."""
    if reading.tag is not None and reading.time is None:
        raise InputError("A tag-and-value table needs --time, to tell which readings belong together.")
    for table in tables:
        if table.unit_axis is not None and reading.unit is None:
            raise InputError(f"{table.file.path} holds many units. Give --unit, such as {table.unit_axis!r}.")
    bindings = bind_all(tables, reading, numbers, labels)
    if reading.unit_column is None and reading.unit_from_path is None:
        _refuse_namesakes(bindings)
    pieces, warnings = pieces_of(tables, bindings), list[str]()
    spelled = bindings[0].numbers | bindings[0].labels
    spelled |= find_tags(pieces, map, warnings, all_needed=clock is None)
    times, settled = settle_times(pieces, reading, clock, map, warnings, beside_input=beside_input)
    in_cells = settle_numbers(pieces, map, warnings, refuse_words=check_numbers)
    pieces = [replace(piece, times=times, endings=in_cells) for piece in pieces]
    pieces = place_repeated_hours(pieces, map, warnings)
    warnings += padded_units(pieces)
    uoms = _uoms(tables, bindings, warnings) | in_cells
    for option, found in ((reading.unit, bindings[0].unit), (reading.time, ",".join(bindings[0].time))):
        if option is not None:
            spelled[option] = str(found)
    return Source(
        pieces,
        times.clock,
        direct=_is_direct(tables, bindings, sum(piece.rows for piece in pieces)),
        sparse=reading.tag is not None,
        files=[InputFile(path=t.file.path, size=t.file.size, fingerprint=t.file.fingerprint) for t in tables],
        names=spelled,
        uoms=uoms,
        warnings=warnings,
        settled=settled,
    )


def _is_direct(tables: Sequence[Table], bindings: Sequence[Binding], rows: int) -> bool:
    if len(tables) > _MANY_FILES and rows < _FEW_ROWS * len(tables):
        return False
    return all(table.direct for table in tables) and not any(b.has_text or b.tag for b in bindings)


def _refuse_namesakes(bindings: Sequence[Binding]) -> None:
    paths: dict[str, str] = {}
    for binding in bindings:
        if (other := paths.setdefault(binding.own_unit, binding.file.path)) != binding.file.path:
            raise InputError(
                f"{other} and {binding.file.path} would both be unit {binding.own_unit!r}. "
                "Say what names the unit with --unit or --unit-from-path."
            )


def _uoms(tables: Sequence[Table], bindings: Sequence[Binding], warnings: list[str]) -> dict[str, str]:
    stated: dict[str, dict[str, str]] = {}
    for table, binding in zip(tables, bindings, strict=True):
        for name, column in binding.numbers.items():
            if column in table.uoms:
                stated.setdefault(name, {}).setdefault(table.uoms[column], table.file.path)
    for name, paths in stated.items():
        if len(paths) > 1:
            both = " but ".join(f"in {uom!r} in {path}" for uom, path in list(paths.items())[:2])
            warnings.append(f"Column {name!r} is {both}. Values are not converted.")
    return {name: next(iter(paths)) for name, paths in stated.items()}


def side_reading(reading: Reading) -> Reading:
    """The options that carry over from the input to a joined table or a log, whose layout is its own."""
    return Reading(missing=reading.missing, timezone=reading.timezone)


def with_times_like(read: Callable[[Reading], T], own: Reading, reading: Reading) -> T:
    """`read` a joined table or a log. Where its times do not show their form, it is that of the input."""
    if reading.time_format is not None:
        with suppress(InputError):
            return read(replace(own, time_format=reading.time_format))
    try:
        return read(own)
    except DateOrderError:
        return read(replace(own, day_first=reading.day_first, month_first=reading.month_first))

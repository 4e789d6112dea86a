"""Open any input as a `Source`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.joins import Join
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.base import InputFile, Source
from fleetwatch.sources.binding import Binding, bind_all
from fleetwatch.sources.formats import open_tables
from fleetwatch.sources.pieces import pieces_of
from fleetwatch.sources.reshaping import wide
from fleetwatch.sources.survey.counts import time_uom
from fleetwatch.sources.survey.kinds import kinds_of
from fleetwatch.sources.survey.labels import all_tags, find_tags, padded_units
from fleetwatch.sources.survey.local_hours import place_repeated_hours
from fleetwatch.sources.survey.numbers import settle_numbers
from fleetwatch.sources.survey.times import settle_times
from fleetwatch.sources.tables import Kind, Map, Table, in_turn
from fleetwatch.sources.typed import frames, logged

# In place, each file is opened for every pass. Past so many files with so few rows on average, it costs less
# to read them once and regroup their rows.
_MANY_FILES = 64
_FEW_ROWS = 1 << 14


def open_source(
    inputs: Any,
    reading: Reading,
    numbers: Sequence[str],
    labels: Sequence[str] = (),
    *,
    clock: Clock | None = None,
    piece_bytes: int = 32 << 20,
    map: Map | None = None,
    joins: Sequence[Join] = (),
) -> Source:
    """Open paths, folders, globs, URLs or tables, to read the columns `numbers` and `labels`.

    Times are converted to `clock`, if there is one. Text is cut into pieces of about `piece_bytes`.
    `map(function, items, label)` runs any pass over many files or all the rows. `joins` are those of the
    result that the input is added to.
    """
    map = map or in_turn
    tables, warnings = open_tables(inputs, reading, piece_bytes, map, wanted=[*numbers, *labels])
    tables = unfolded([logged.for_clock(frames.with_content(t, map), clock) for t in tables], reading)
    if reading.join or joins:
        from fleetwatch.sources.reshaping.join import joined_source

        source = joined_source(tables, reading, numbers, labels, clock, map, joins)
    else:
        source = source_of(tables, reading, numbers, labels, clock, map)
    source.warnings[:0] = warnings
    return source


def unfolded(tables: list[Table], reading: Reading) -> list[Table]:
    return tables if reading.wide is None else [wide.unfold(table, reading) for table in tables]


def source_of(
    tables: Sequence[Table],
    reading: Reading,
    numbers: Sequence[str],
    labels: Sequence[str] = (),
    clock: Clock | None = None,
    map: Map = in_turn,
    check_numbers: bool = True,
) -> Source:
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
    times, settled = settle_times(pieces, reading, clock, map, warnings)
    in_cells = settle_numbers(pieces, map, warnings, refuse_words=check_numbers)
    pieces = [replace(piece, times=times, endings=in_cells) for piece in pieces]
    pieces = place_repeated_hours(pieces, map, warnings)
    warnings += padded_units(pieces)
    uoms = _uoms(tables, bindings, warnings) | in_cells | time_uom(tables, bindings, reading.time)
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


def columns_of(inputs: Any, reading: Reading) -> dict[str, Kind]:
    """The columns of the first table and of those joined to it, with what each seems to hold.

    That is cheap, except with `reading.tag`: tags count as columns, and finding them all takes a pass.
    """
    tables, _ = open_tables(inputs, reading, first_only=reading.tag is None)
    tables = unfolded(tables, reading)
    kinds = kinds_of(tables[0])
    if reading.tag is not None:
        plain = replace(reading, unit=None, unit_from_path=None, time=None)
        pieces = pieces_of(tables, bind_all(tables, plain))
        kinds |= {tag: "number" for tag in all_tags(pieces) if tag not in kinds}
    if reading.join:
        from fleetwatch.sources.reshaping.join import joined_columns

        kinds |= joined_columns(reading, kinds)
    return kinds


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

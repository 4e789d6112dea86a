"""Survey some tables and make a `Source` of them. The input, joined tables and logs all come this way."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.base import InputFile, Source, TagMerging
from fleetwatch.sources.binding import Binding, bind_all
from fleetwatch.sources.pieces import TablePiece, pieces_of
from fleetwatch.sources.reshaping import headings
from fleetwatch.sources.reshaping.tags import SharedTagsPiece
from fleetwatch.sources.survey.counts import time_uom
from fleetwatch.sources.survey.file_units import find_unit_pattern
from fleetwatch.sources.survey.kinds import first_cells
from fleetwatch.sources.survey.labels import find_tags, padded_units, usual_tag_within
from fleetwatch.sources.survey.local_hours import place_repeated_hours
from fleetwatch.sources.survey.numbers import settle_numbers
from fleetwatch.sources.survey.reading_quality import settle_quality
from fleetwatch.sources.survey.sample import PASS_ROWS
from fleetwatch.sources.survey.times import DateOrderError, settle_times
from fleetwatch.sources.tables import Map, Table, in_turn
from fleetwatch.sources.values import uoms
from fleetwatch.sources.values.quality_codes import QualityRule
from fleetwatch.sources.where import Where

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
    where: Where | None = None,
    check_numbers: bool = True,
    beside_input: bool = False,
) -> Source:
    """A joined table is `beside_input`: its times without a zone are taken to be in that of `clock`."""
    if reading.tag is not None and reading.time is None:
        raise InputError("A tag-and-value table needs --time, to tell which readings belong together.")
    for table in tables:
        if table.unit_axis is not None and reading.unit is None:
            raise InputError(f"{table.file.path} holds many units. Give --unit, such as {table.unit_axis!r}.")
    quality = settle_quality(tables, reading, [*numbers, *labels])
    bindings = bind_all(tables, replace(reading, quality=quality), numbers, labels)
    warnings = _without_quality(quality, tables, bindings, is_first=clock is None)
    by_file = reading.unit_column is None and reading.unit_from_path is None
    if by_file:
        _refuse_namesakes(bindings)
    pieces = pieces_of(tables, bindings)
    tags = find_tags(pieces, map, warnings, all_needed=clock is None)
    times, settled = settle_times(pieces, reading, clock, map, warnings, beside_input=beside_input)
    in_cells = settle_numbers(pieces, map, warnings, refuse_words=check_numbers)
    pieces = [replace(piece, times=times, endings=in_cells) for piece in pieces]
    pieces = place_repeated_hours(pieces, map, warnings)
    warnings += padded_units(pieces) + _unsplit_tags(tables[0], reading, bindings[0])
    if by_file and (pattern := find_unit_pattern(pieces)):
        warnings.append(
            "Each file is taken for a unit, but some seem to hold the same machine's other periods. "
            f"To put those together, give --unit-from-path {shlex.quote(pattern)}."
        )
    spelled = bindings[0].numbers | bindings[0].labels | tags.spelled
    for option, found in ((reading.unit, bindings[0].unit), (reading.time, ",".join(bindings[0].time))):
        if option is not None:
            spelled[option] = str(found)
    stated = _named_uoms(tables[0], bindings[0], spelled) | _stated_uoms(tables, bindings, warnings)
    if quality is not None:
        settled["quality"] = quality
    source = Source(
        pieces,
        times.clock,
        direct=_is_direct(tables, bindings, sum(piece.rows for piece in pieces)),
        merging=None,
        files=[InputFile(path=t.file.path, size=t.file.size, fingerprint=t.file.fingerprint) for t in tables],
        names=spelled,
        uoms=stated | tags.uoms | in_cells | time_uom(tables, bindings, reading.time),
        warnings=warnings,
        settled=settled,
        columns=list(dict.fromkeys(name for table in tables for name in table.types)),
    )
    return source if reading.tag is None else _of_tags(source, pieces, tables[0], bindings[0], reading, where)


def _of_tags(
    source: Source,
    pieces: list[TablePiece],
    table: Table,
    binding: Binding,
    reading: Reading,
    where: Where | None,
) -> Source:
    """With how its lines make rows. `--where` judges each line by the columns that the table stores."""
    if within := reading.tag_within or usual_tag_within(pieces):
        source.settled["tag_within"] = within
    stored = {*binding.numbers, *binding.labels} - set(binding.tagged)
    by_line = where and where.about(stored.__contains__)
    source.merging = TagMerging(
        binding.tagged,
        (*by_line.numbers, *by_line.labels) if by_line else (),
        0 if within in (None, "0") else source.clock.duration(str(within), "--tag-within"),
    )
    source.pieces = [replace(piece, line_filter=by_line) for piece in pieces]
    if set(map(names.fold, table.shared_tags)) & set(map(names.fold, binding.tagged)):
        source.pieces = [SharedTagsPiece(piece, table.tag_units) for piece in source.pieces]
    return source


def _without_quality(
    quality: str | None, tables: Sequence[Table], bindings: Sequence[Binding], *, is_first: bool
) -> list[str]:
    """A warning about files that lack the column of `--quality`. A first input must have it somewhere."""
    rule, lacking = QualityRule.parse(quality), [b.file.path for b in bindings if b.quality is None]
    if rule is None or not lacking:
        return []
    if is_first and len(lacking) == len(bindings):
        raise names.absent(rule.column, tables[0].types, lacking[0])
    return [f"All readings count as good where there is no column {rule.column!r}, as in {lacking[0]}."]


def _unsplit_tags(table: Table, reading: Reading, binding: Binding) -> list[str]:
    """A warning, if the one signal that is read seems to be the values of many tags."""
    used = {binding.unit, *binding.labels.values()}
    tags = [name for name in headings.matching(headings.TAG, table.types) if name not in used]
    values = headings.matching(headings.VALUE, binding.numbers.values())
    if reading.tag is not None or not (tags and values):
        return []
    if len(set(first_cells(table, tags[0], PASS_ROWS))) < 2:
        return []
    return [
        f"{values[0]!r} is read as one signal, though {tags[0]!r} seems to name the sensor of each row. "
        f"To tell those apart, give --tag {shlex.quote(tags[0])} --value {shlex.quote(values[0])}."
    ]


def _is_direct(tables: Sequence[Table], bindings: Sequence[Binding], rows: int) -> bool:
    if len(tables) > _MANY_FILES and rows < _FEW_ROWS * len(tables):
        return False
    return all(table.direct for table in tables) and not any(
        b.has_text or b.tag or b.quality for b in bindings
    )


def _refuse_namesakes(bindings: Sequence[Binding]) -> None:
    paths: dict[str, str] = {}
    for binding in bindings:
        if (other := paths.setdefault(binding.own_unit, binding.file.path)) != binding.file.path:
            raise InputError(
                f"{other} and {binding.file.path} would both be unit {binding.own_unit!r}. "
                "Say what names the unit with --unit or --unit-from-path."
            )


def _named_uoms(table: Table, binding: Binding, spelled: Mapping[str, str]) -> dict[str, str]:
    """Those in the names of the signals, or else in that of a tag table's column of values."""
    found = uoms.in_names([*table.types, *spelled.values()])
    either = {name: found.get(spelled[name], found.get(column)) for name, column in binding.numbers.items()}
    return {name: uom for name, uom in either.items() if uom}


def _stated_uoms(tables: Sequence[Table], bindings: Sequence[Binding], warnings: list[str]) -> dict[str, str]:
    """The units of measurement that the files state for whole columns."""
    stated: dict[str, dict[str, str]] = {}
    for table, binding in zip(tables, bindings, strict=True):
        for name, column in binding.numbers.items():
            for uom, stored in table.mixed_uoms.get(column, {}).items():
                stated.setdefault(name, {}).setdefault(uom, f"{stored!r} of {table.file.path}")
            if column in table.uoms:
                stated.setdefault(name, {}).setdefault(table.uoms[column], table.file.path)
    for name, places in stated.items():
        warnings += uoms.mixed_warning(name, places)
    return {name: next(iter(places)) for name, places in stated.items()}


def side_reading(reading: Reading) -> Reading:
    """The options that carry over from the input to a joined table or a log, whose layout is its own."""
    return Reading(missing=reading.missing, timezone=reading.timezone, renamed=reading.renamed)


def with_times_like(read: Callable[[Reading], T], own: Reading, reading: Reading) -> T:
    """`read` a joined table or a log. Where its times do not show their form, it is that of the input."""
    if reading.time_format is not None:
        with suppress(InputError):
            return read(replace(own, time_format=reading.time_format))
    try:
        return read(own)
    except DateOrderError:
        return read(replace(own, day_first=reading.day_first, month_first=reading.month_first))

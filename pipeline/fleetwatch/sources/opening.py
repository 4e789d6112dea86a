"""Open any input as a `Source`."""

from collections.abc import Sequence
from typing import Any

from fleetwatch.core.clock import Clock
from fleetwatch.core.joins import Join
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.base import Source
from fleetwatch.sources.formats import open_tables
from fleetwatch.sources.reshaping.columns import with_blanks
from fleetwatch.sources.reshaping.join import joined_columns, joined_source
from fleetwatch.sources.reshaping.wide import unfolded
from fleetwatch.sources.survey.kinds import kinds_of
from fleetwatch.sources.survey.labels import all_tags, tag_pieces
from fleetwatch.sources.tables import Kind, Map, in_turn
from fleetwatch.sources.typed import frames, logged
from fleetwatch.sources.where import Where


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
    where: Where | None = None,
    sensors: Sequence[str] = (),
    later: bool = False,
) -> Source:
    """Open paths, folders, globs, URLs or tables, to read the columns `numbers` and `labels`.

    Times are converted to `clock`, if there is one. Text is cut into pieces of about `piece_bytes`.
    `map(function, items, label)` runs any pass over many files or all the rows. `joins` are those of the
    result that the input is added to. `where` is applied here only to the lines of a tag-and-value table.
    Some files may lack some of the `sensors`, and in a `later` delivery all files may.
    """
    map = map or in_turn
    tables, warnings = open_tables(inputs, reading, piece_bytes, map, wanted=[*numbers, *labels])
    tables = unfolded([logged.for_clock(frames.with_content(t, map), clock) for t in tables], reading, map)
    if reading.tag is None:
        own = [name for name in sensors if not any(name in join["columns"] for join in joins)]
        tables = with_blanks(tables, own, warnings, later=later)
    source = joined_source(tables, reading, numbers, labels, clock, map, joins, where)
    source.warnings[:0] = warnings
    return source


def columns_of(inputs: Any, reading: Reading) -> dict[str, Kind]:
    """The columns of the first table and of those joined to it, with what each seems to hold.

    That is cheap, except with `reading.tag`: tags count as columns, and finding them all takes a pass.
    """
    tables, _ = open_tables(inputs, reading, first_only=reading.tag is None)
    tables = unfolded(tables, reading)
    kinds = kinds_of(tables[0])
    if reading.tag is not None:
        kinds |= {tag: "number" for tag in all_tags(tag_pieces(tables, reading)) if tag not in kinds}
    kinds |= joined_columns(reading, kinds)
    return kinds

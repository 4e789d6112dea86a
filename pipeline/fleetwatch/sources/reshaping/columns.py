"""Tables from different years, made alike: columns under their lasting names, and later sensors as blanks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import pyarrow as pa

from fleetwatch.sources import names
from fleetwatch.sources.tables import ColumnUse, DerivedPart, RawBatch, Table

T = TypeVar("T")


@dataclass(frozen=True)
class _MappedPart(DerivedPart):
    """A `TablePart` in which some columns are stored under other names, or not at all."""

    sources: Mapping[str, str | None]

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        sources = {name: self.sources.get(name, name) for name in wanted}
        stored = {source: wanted[name] for name, source in sources.items() if source is not None}
        for chunk in self.stored.chunks(stored, batch_rows):
            blank = pa.nulls(chunk.rows, pa.float64())
            found = {name: blank if own is None else chunk.columns[own] for name, own in sources.items()}
            yield RawBatch(found, chunk.rows, chunk.notes)


def with_renamed(table: Table, renames: Mapping[str, str]) -> Table:
    """A table that has a column of both names keeps both."""
    moved = {old: new for old, new in renames.items() if old in table.types and new not in table.types}
    if not moved:
        return table

    def rekeyed(by_column: Mapping[str, T]) -> dict[str, T]:
        return {moved.get(name, name): value for name, value in by_column.items()}

    return replace(
        table,
        types=rekeyed(table.types),
        kinds=rekeyed(table.kinds),
        marks=rekeyed(table.marks),
        uoms=rekeyed(table.uoms),
        mixed_uoms=rekeyed(table.mixed_uoms),
        borrowed_marks=frozenset(moved.get(name, name) for name in table.borrowed_marks),
        parts=[_MappedPart(part, {new: old for old, new in moved.items()}) for part in table.parts],
    )


def with_blanks(
    tables: list[Table], sensors: Sequence[str], warnings: list[str], *, later: bool
) -> list[Table]:
    """Give each table those of the `sensors` that it lacks, as missing readings.

    One that has none of them is left to be refused. So is a sensor that no table has, unless this is a
    `later` delivery.
    """
    held: dict[tuple[str, ...], set[str]] = {}  # by layout, of which there are few
    layouts = [(*table.types, *table.file.partitions) for table in tables]
    for layout in set(layouts):
        folded = set(map(names.fold, layout))
        held[layout] = {name for name in sensors if names.fold(name) in folded}
    expected = [name for name in sensors if later or any(name in own for own in held.values())]
    completed, lacking = [], dict[str, list[str]]()
    for table, layout in zip(tables, layouts, strict=True):
        absent = [name for name in expected if name not in held[layout]] if held[layout] else []
        for name in absent:
            lacking.setdefault(name, []).append(table.file.path)
        completed.append(_with_absent(table, absent) if absent else table)
    if lacking:
        paths = list(dict.fromkeys(path for own in lacking.values() for path in own))
        warnings.append(
            f"{len(paths):,} file(s), such as {paths[0]}, have no column {names.listing(lacking, 5)}, which "
            "counts as missing there. If it goes by another name in them, give --rename."
        )
    return completed


def _with_absent(table: Table, absent: Sequence[str]) -> Table:
    return replace(
        table,
        types=table.types | dict.fromkeys(absent, pa.float64()),
        parts=[_MappedPart(part, dict.fromkeys(absent)) for part in table.parts],
    )

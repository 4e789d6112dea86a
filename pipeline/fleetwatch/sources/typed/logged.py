"""A Parquet file as its table's log has it: with today's columns, and without the deleted rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Bools
from fleetwatch.core.clock import Clock
from fleetwatch.sources.finding.files import Logged
from fleetwatch.sources.tables import ColumnUse, RawBatch, Table, TablePart
from fleetwatch.sources.values import cells

_FIELD_ID = b"PARQUET:field_id"


@dataclass(frozen=True)
class LoggedPart:
    stored: TablePart
    stored_names: dict[str, str]  # of the columns that the file has; the others were added after it
    instants: dict[str, pa.DataType]  # the columns of times that are stored without their zone
    logged: Logged
    first: int  # its first row in the file
    rows: int

    @property
    def position(self) -> str:
        return self.stored.position

    def place(self, row: int) -> str:
        return self.stored.place(int(np.flatnonzero(_kept(self.logged, self.first, self.stored.rows))[row]))

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        held = {name: self.stored_names[name] for name in wanted if name in self.stored_names}
        first = self.first
        for chunk in self.stored.chunks({held[name]: wanted[name] for name in held}, batch_rows):
            keep = _kept(self.logged, first, chunk.rows)
            first += chunk.rows
            if rows := int(keep.sum()):
                found = {name: cells.select(chunk.columns[stored], keep) for name, stored in held.items()}
                found |= {
                    name: found[name].cast(kind) for name, kind in self.instants.items() if name in found
                }
                absent = {name: pa.nulls(rows, self.logged.types[name]) for name in wanted.keys() - found}
                yield RawBatch(found | absent, rows)


def as_logged(table: Table, logged: Logged, schema: pa.Schema) -> Table:
    """`schema` is the file's own."""
    held = {name: own for name, own in _own_names(logged, schema).items() if name not in logged.partitions}
    types = {name: kind for name, kind in logged.types.items() if name not in logged.partitions}
    types |= {name: table.types[own] for name, own in held.items()}
    # Spark stores instants as INT96, which has no zone. Only the log says that they are in UTC.
    instants = {
        name: pa.timestamp(kind.unit, "UTC")
        for name, kind in types.items()
        if pa.types.is_timestamp(kind) and kind.tz is None and getattr(logged.types[name], "tz", None)
    }
    parts, first = [], 0
    for part in table.parts:
        if rows := part.rows if logged.kept is None else int(_kept(logged, first, part.rows).sum()):
            parts.append(LoggedPart(part, held, instants, logged, first, rows))
        first += part.rows
    return replace(
        table,
        types=types | instants,
        parts=parts,
        detected={"format": "Delta Lake"},
        uoms={name: table.uoms[own] for name, own in held.items() if own in table.uoms},
    )


def for_clock(table: Table, clock: Clock | None) -> Table:
    """A result whose times have no zone goes on with them as they are stored, as it began."""
    parts = [part for part in table.parts if isinstance(part, LoggedPart) and part.instants]
    if not parts or clock is None or clock.zone is not None:
        return table
    stored = {name: pa.timestamp(kind.unit) for name, kind in parts[0].instants.items()}
    return replace(table, types=table.types | stored, parts=[replace(part, instants={}) for part in parts])


def _own_names(logged: Logged, schema: pa.Schema) -> dict[str, str]:
    """The name in this file of each column that it has: by field id if both give one, else despite case."""
    by_id = {int(f.metadata[_FIELD_ID]): f.name for f in schema if _FIELD_ID in (f.metadata or {})}
    if logged.ids and by_id:
        return {name: by_id[number] for name, number in logged.ids.items() if number in by_id}
    by_name = {name.casefold(): name for name in schema.names}
    folded = {name: stored.casefold() for name, stored in logged.stored_names.items()}
    return {name: by_name[stored] for name, stored in folded.items() if stored in by_name}


def _kept(logged: Logged, first: int, rows: int) -> Bools:
    keep = np.ones(rows, bool)
    if logged.kept is not None and first < logged.kept_rows:
        count, (byte, bit) = min(rows, logged.kept_rows - first), divmod(first, 8)
        keep[:count] = np.unpackbits(np.frombuffer(logged.kept, np.uint8)[byte:], count=bit + count)[bit:]
    return keep

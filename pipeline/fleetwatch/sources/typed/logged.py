"""A Parquet file as its table's log has it: with today's columns, and without the deleted rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Bools
from fleetwatch.sources.finding.files import Logged
from fleetwatch.sources.tables import ColumnUse, RawBatch, Table, TablePart
from fleetwatch.sources.values import cells


@dataclass(frozen=True)
class LoggedPart:
    stored: TablePart
    stored_names: dict[str, str]  # of the columns that the file has; the others were added after it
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
                yield RawBatch({name: pa.nulls(rows) for name in wanted} | found, rows)


def as_logged(table: Table, logged: Logged) -> Table:
    columns = {name: stored for name, stored in logged.stored_names.items() if name not in logged.partitions}
    held = {name: stored for name, stored in columns.items() if stored in table.types}
    parts, first = [], 0
    for part in table.parts:
        if rows := part.rows if logged.kept is None else int(_kept(logged, first, part.rows).sum()):
            parts.append(LoggedPart(part, held, logged, first, rows))
        first += part.rows
    return replace(
        table,
        types={name: table.types.get(stored, pa.null()) for name, stored in columns.items()},
        parts=parts,
        detected={"format": "Delta Lake"},
        uoms={name: table.uoms[stored] for name, stored in held.items() if stored in table.uoms},
    )


def _kept(logged: Logged, first: int, rows: int) -> Bools:
    keep = np.ones(rows, bool)
    if logged.kept is not None and first < logged.kept_rows:
        count, (byte, bit) = min(rows, logged.kept_rows - first), divmod(first, 8)
        keep[:count] = np.unpackbits(np.frombuffer(logged.kept, np.uint8)[byte:], count=bit + count)[bit:]
    return keep

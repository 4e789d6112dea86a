"""Parquet files, a row group at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import pyarrow.parquet as pq

from fleetwatch.core.errors import InputError
from fleetwatch.sources import cells
from fleetwatch.sources.files import File
from fleetwatch.sources.tables import Chunk, Role, Table

# A larger row group is read through a buffer, so that its compressed columns are never held whole.
_WHOLE_BYTES = 16 << 20
_BUFFER_BYTES = 1 << 20


@dataclass(frozen=True)
class RowGroup:
    file: File
    index: int
    first: int
    rows: int

    @property
    def position(self) -> str:
        return str(self.index)

    def place(self, row: int) -> str:
        return f"row {self.first + row + 1:,}"

    def chunks(self, wanted: Mapping[str, Role], batch_rows: int) -> Iterator[Chunk]:
        if not wanted:
            yield from (Chunk({}, min(batch_rows, self.rows - i)) for i in range(0, self.rows, batch_rows))
            return
        footer, text_columns = _footer(self.file)
        with self.file.open() as source:
            reader = pq.ParquetFile(
                source,
                metadata=footer,
                read_dictionary=[
                    name for name, role in wanted.items() if role == "label" and name in text_columns
                ],
                pre_buffer=False,
                buffer_size=_BUFFER_BYTES * (footer.row_group(self.index).total_byte_size > _WHOLE_BYTES),
                page_checksum_verification=True,
            )
            rows = 0
            for batch in reader.iter_batches(batch_rows, [self.index], list(wanted), use_threads=False):
                rows += batch.num_rows
                yield Chunk.of(batch)
        if rows != self.rows:
            raise InputError(
                f"{self.file.path} is damaged: a row group lacks some of its rows. Write it again."
            )


def describe(file: File) -> Table:
    footer, _ = _footer(file)
    schema = footer.schema.to_arrow_schema()
    parts, first = [], 0
    for index in range(footer.num_row_groups):
        if rows := footer.row_group(index).num_rows:
            parts.append(RowGroup(file, index, first, rows))
            first += rows
    if len(set(schema.names)) < len(schema):
        twice = next(name for name in schema.names if schema.names.count(name) > 1)
        raise InputError(f"{file.path} has several columns named {twice!r}. Rename them.")
    measures = {
        column.name: measure.decode(errors="replace")
        for column in schema
        if (measure := (column.metadata or {}).get(b"units"))
    }
    types = dict(zip(schema.names, schema.types, strict=True))
    return Table(file, types, parts, {"format": "Parquet"}, direct=True, measures=measures)


@lru_cache(8)
def _footer(file: File) -> tuple[pq.FileMetaData, frozenset[str]]:
    """Kept, because parsing it for each of a file's row groups would take quadratic time."""
    with file.open() as source:
        reader = pq.ParquetFile(source)
        return reader.metadata, frozenset(
            field.name for field in reader.schema_arrow if cells.is_text(field.type)
        )

"""Parquet files, a row group at a time."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fleetwatch.core import columns
from fleetwatch.core.errors import InputError
from fleetwatch.sources import limits
from fleetwatch.sources.finding.files import File
from fleetwatch.sources.tables import ColumnUse, RawBatch, Table
from fleetwatch.sources.typed import logged
from fleetwatch.sources.values import cells

# A larger row group is read through a buffer, so that its compressed columns are never held whole.
_WHOLE_BYTES = 16 << 20
_BUFFER_BYTES = 1 << 20


@dataclass(frozen=True)
class _Schema:
    """The columns of a file. Files with the same ones share it."""

    types: dict[str, pa.DataType]
    uoms: dict[str, str]
    leaves: dict[str, int]  # the place of each plain column among those that the file stores
    texts: frozenset[str]


@dataclass(frozen=True)
class RowGroup:
    file: File
    schema: _Schema
    index: int
    first: int
    rows: int
    is_large: bool
    is_alone: bool  # in its file
    counters: dict[str, range]

    @property
    def position(self) -> str:
        return str(self.index)

    def place(self, row: int) -> str:
        return f"row {self.first + row + 1:,}"

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        first = self.first
        stored = {name: role for name, role in wanted.items() if name not in self.counters}
        for chunk in self._stored(stored, batch_rows):
            for name in wanted.keys() & self.counters.keys():
                span = self.counters[name][first : first + chunk.rows]
                chunk.columns[name] = columns.column(np.arange(span.start, span.stop, span.step))
            first += chunk.rows
            yield chunk
        if first != self.first + self.rows:
            raise InputError(
                f"{self.file.path} is damaged: a row group lacks some of its rows. Write it again."
            )

    def _stored(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        if not wanted:
            yield from (RawBatch({}, min(batch_rows, self.rows - i)) for i in range(0, self.rows, batch_rows))
            return
        leaves = [self.schema.leaves[name] for name in wanted]
        coded = [
            self.schema.leaves[name]
            for name, role in wanted.items()
            if role == "label" and name in self.schema.texts
        ]
        with self.file.open() as source:
            footer = None if self.is_alone else _footer(self.file)
            reader = _reader(source, footer, coded, _BUFFER_BYTES * self.is_large)
            for batch in reader.iter_batches(batch_rows, [self.index], leaves, use_threads=False):
                yield RawBatch.of(batch)


def describe(file: File, source: pa.NativeFile) -> Table:
    reader = _reader(source)
    footer, arrow_schema = reader.metadata, reader.schema_arrow
    schema, counters = _schema(reader, arrow_schema, file.path), _counters(arrow_schema, footer.num_rows)
    parts, first, groups = [], 0, footer.num_row_groups
    for index in range(groups):
        group = footer.row_group(index)
        if (rows := group.num_rows) > 0:
            is_large = group.total_byte_size > _WHOLE_BYTES
            parts.append(RowGroup(file, schema, index, first, rows, is_large, groups == 1, counters))
            first += rows
    limits.check_rows(file.path, file.size, first)
    types = schema.types | dict.fromkeys(counters, pa.int64()) if counters else schema.types
    table = Table(file, types, parts, {"format": "Parquet"}, direct=True, uoms=schema.uoms)
    return table if file.logged is None else logged.as_logged(table, file.logged, arrow_schema)


def _reader(
    source: pa.NativeFile, footer: pq.FileMetaData | None = None, coded: Sequence[int] = (), buffer: int = 0
) -> pq.ParquetReader:
    reader = pq.ParquetReader()
    reader.open(
        source,
        metadata=footer,
        read_dictionary=coded or None,
        pre_buffer=False,
        buffer_size=buffer,
        page_checksum_verification=True,
        arrow_extensions_enabled=True,
        # As nanoseconds, the years outside 1678 to 2261 would wrap round without a word.
        coerce_int96_timestamp_unit="us",
    )
    return reader


@lru_cache(8)
def _footer(file: File) -> pq.FileMetaData:
    """Kept, because parsing it for each of a file's row groups would take quadratic time."""
    with file.open() as source:
        footer = _reader(source).metadata
    file.confirm()
    return footer


def _schema(reader: pq.ParquetReader, schema: pa.Schema, path: str) -> _Schema:
    names = schema.names
    limits.check_columns(path, len(names))
    if len(set(names)) < len(names):
        twice = next(name for name, count in Counter(names).items() if count > 1)
        raise InputError(f"{path} has several columns named {twice!r}. Rename them.")
    leaves = tuple(parts[0] for parts in reader.column_paths)
    return _shared_schema(schema.remove_metadata().serialize().to_pybytes(), leaves)


@lru_cache(16)
def _shared_schema(serialized: bytes, leaves: tuple[str, ...]) -> _Schema:
    schema = pa.ipc.read_schema(pa.py_buffer(serialized))
    uoms = {
        column.name: uom.decode(errors="replace")
        for column in schema
        if (uom := (column.metadata or {}).get(b"units"))
    }
    return _Schema(
        dict(zip(schema.names, schema.types, strict=True)),
        uoms,
        {name: place for place, name in enumerate(leaves)},
        frozenset(column.name for column in schema if cells.is_text(column.type)),
    )


def _counters(schema: pa.Schema, rows: int) -> dict[str, range]:
    """A pandas index of evenly spaced integers is stored as a description, not as a column."""
    description = (schema.metadata or {}).get(b"pandas", b"")
    if b'"range"' not in description:
        return {}
    with suppress(ValueError, KeyError, TypeError, OverflowError):
        index = json.loads(description)["index_columns"][0:1]
        spans = {i["name"]: range(i["start"], i["stop"], i["step"]) for i in index if isinstance(i, dict)}
        return {
            str(n): span for n, span in spans.items() if n and n not in schema.names and len(span) == rows
        }
    return {}

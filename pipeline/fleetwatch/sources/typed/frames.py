"""Tables in memory: pandas, Polars, Arrow and Dask."""

import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import xxhash

from fleetwatch.core.errors import InputError
from fleetwatch.sources import names
from fleetwatch.sources.finding.files import ChangedError, File, digest
from fleetwatch.sources.tables import ColumnUse, Detected, Map, RawBatch, Table
from fleetwatch.sources.values import cells

_GUESSED_ROWS = 1 << 20
_MOST_REREADS = 4  # of a Dask table's own input in each pass, before that is worth a warning
_MIXING_SHIFT, _MIXING_FACTOR = np.uint64(31), np.uint64(0xBF58476D1CE4E5B9)  # as in SplitMix64


@dataclass(frozen=True, eq=False)
class TableSlice:
    table: pa.Table
    first: int
    rows: int

    @property
    def position(self) -> str:
        return f"{self.first}+{self.rows}"

    def place(self, row: int) -> str:
        return f"row {self.first + row + 1:,}"

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        return table_chunks(self.table, list(wanted), batch_rows)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling a slice would send the buffers of the whole table; the stream format trims them.
        return _unpack, (_pack(self.table), self.first, self.rows)


class _Content(NamedTuple):
    rows: int
    digest: int  # of the rows in any order, since a shuffle gives them in no fixed one


@dataclass(frozen=True, eq=False)
class Partition:
    """A partition of a Dask table, computed by the task that reads it."""

    delayed: Any
    table: str
    index: int
    content: _Content | None = None

    @property
    def rows(self) -> int:
        return _GUESSED_ROWS if self.content is None else self.content.rows

    @property
    def position(self) -> str:
        return str(self.index)

    def place(self, row: int) -> str:
        return f"row {row + 1:,} of partition {self.index}"

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        frame = self.computed()
        if self.content is not None and _content(frame) != self.content:
            raise ChangedError.of(f"Partition {self.index} of the Dask {self.table}")
        return table_chunks(_from_pandas(frame), list(wanted), batch_rows)

    def computed(self) -> Any:
        from distributed import futures_of

        return self.delayed.compute(scheduler=None if futures_of(self.delayed) else "synchronous")


def rereadable(frame: Any) -> Any:
    """A stream or a query as a table, and a Dask table past its shuffle. Anything else stays as it is."""
    library = _library(frame)
    if library == "dask" and hasattr(frame, "columns"):
        return _past_any_shuffle(frame)
    is_query = library == "polars" and hasattr(frame, "collect")
    is_stream = hasattr(frame, "__arrow_c_stream__") and library not in ("pandas", "polars", "dask")
    return _to_arrow(frame, library) if is_query or is_stream else frame


def with_content(table: Table, map: Map) -> Table:
    """A Dask table is a recipe, which may give other rows tomorrow. It takes a pass to know them again."""
    partitions = [part for part in table.parts if isinstance(part, Partition)]
    if not partitions:
        return table
    contents = map(_content_of, partitions, "Computing the table")
    return replace(
        table,
        file=replace(table.file, fingerprint=digest(list(table.types), contents)),
        parts=[replace(part, content=found) for part, found in zip(partitions, contents, strict=True)],
    )


def describe(frame: Any, name: str, piece_bytes: int) -> Table:
    library = _library(frame)
    if library == "dask" and hasattr(frame, "columns"):
        schema = _from_pandas(frame._meta_nonempty).schema
        apart, rereads = _apart(_past_any_shuffle(frame).to_delayed())
        partitions = [Partition(each, name, index) for index, each in enumerate(apart)]
        unknown = uuid.uuid4().hex  # until `with_content`
        found = Table(File(name, 0, unknown), _types(schema), partitions, {"format": "Dask table"})
        if rereads > _MOST_REREADS:
            found.warnings.append(
                f"The partitions of the Dask {name} share their input, as after set_index or shuffle, so "
                f"each pass reads it {rereads:.0f} times. Give the table before that step, or persist it."
            )
        return found
    table = _to_arrow(frame, library)
    step = max(1, piece_bytes * table.num_rows // max(1, table.nbytes))
    slices = [
        TableSlice(table.slice(first, step), first, min(step, table.num_rows - first))
        for first in range(0, table.num_rows, step)
    ]
    content = xxhash.xxh3_64()
    for part in slices:
        content.update(_pack(part.table))
    file = File(name, table.nbytes, content.hexdigest())
    warnings = [] if slices else [f"The {name} has no rows. If it was a stream, it can be read only once."]
    detected = Detected(format="table in memory")
    return Table(file, _types(table.schema), slices, detected, direct=True, warnings=warnings)


def _library(frame: Any) -> str:
    return type(frame).__module__.partition(".")[0].removesuffix("_expr")


def _content_of(partition: Partition) -> _Content:
    return _content(partition.computed())


def _content(frame: Any) -> _Content:
    from pandas.util import hash_pandas_object

    rows = np.zeros(len(frame), np.uint64)
    for _, values in _pandas_columns(frame):
        try:
            hashes = hash_pandas_object(values, index=False)
        except TypeError:  # lists, and other cells that cannot be hashed
            hashes = hash_pandas_object(values.map(repr), index=False)
        rows = (rows ^ (rows >> _MIXING_SHIFT) ^ hashes.to_numpy()) * _MIXING_FACTOR
    return _Content(len(frame), int(rows.sum()))


def _past_any_shuffle(frame: Any) -> Any:
    """With a client open, Dask shuffles from worker to worker. No one task can, so the cluster does it."""
    graph = frame.to_delayed()[0].dask
    return frame.persist() if any("shuffle-barrier" in str(key) for key in graph) else frame


def _apart(partitions: list[Any]) -> tuple[list[Any], float]:
    """Each with only its own tasks, and how many times they read their input between them.

    They come sharing one graph, which every task would carry whole.
    """
    from dask.delayed import Delayed
    from dask.optimization import cull

    graph = dict(partitions[0].dask) if partitions else {}
    apart, reads = [], Counter[object]()
    for partition in partitions:
        own, needs = cull(graph, [partition.key])
        apart.append(Delayed(partition.key, own))
        reads.update(key for key, needed in needs.items() if not needed)
    return apart, reads.total() / max(1, len(reads))


def table_chunks(table: pa.Table, wanted: Sequence[str], batch_rows: int) -> Iterator[RawBatch]:
    for first in range(0, table.num_rows, batch_rows):
        rows = min(batch_rows, table.num_rows - first)
        yield RawBatch({name: cells.one_chunk(table[name].slice(first, rows)) for name in wanted}, rows)


def _to_arrow(frame: Any, library: str) -> pa.Table:
    if library == "pandas" and hasattr(frame, "columns"):
        return _from_pandas(frame)
    if library == "polars" and hasattr(frame, "lazy"):
        table = frame.lazy().collect().to_arrow()
    elif isinstance(frame, pa.Table):
        table = frame
    elif hasattr(frame, "__arrow_c_stream__") and library not in ("pandas", "polars"):
        table = pa.RecordBatchReader.from_stream(frame).read_all()
    else:
        raise InputError(
            f"The input is a {type(frame).__name__}. Give paths, or a pandas, Polars, Arrow or Dask table."
        )
    return table.rename_columns(names.distinct(table.column_names))


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    """The columns, then each level of the index that is named or holds times."""
    held = [(str(name), frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        label = "index" if name is None else str(name)
        if (name is not None or values.dtype.kind == "M") and label not in dict(held):
            held.append((label, values))
    return held


def _from_pandas(frame: Any) -> pa.Table:
    held, arrays = _pandas_columns(frame), []
    for _, values in held:
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):  # numbers among words, as a workbook gives
            array = pa.array(values.astype("string"), from_pandas=True)
        arrays.append(array)
    return pa.Table.from_arrays(arrays, names.distinct([name for name, _ in held]))


def _types(schema: pa.Schema) -> dict[str, pa.DataType]:
    return dict(zip(schema.names, schema.types, strict=True))


def _pack(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _unpack(packed: pa.Buffer, first: int, rows: int) -> TableSlice:
    return TableSlice(pa.ipc.open_stream(packed).read_all(), first, rows)

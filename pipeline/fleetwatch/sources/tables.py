"""What every format gives: a table of named columns, in parts, with values as they are stored."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, Protocol, TypeAlias, TypedDict, TypeVar

import pyarrow as pa

from fleetwatch.sources.finding.files import File

A = TypeVar("A")
T = TypeVar("T")
_TASKS = 64  # a pass over more items than this takes several in each task ...
_ITEMS_A_TASK = 256  # ... up to this many, past which the cost of a task no longer shows
_REQUESTS_AT_ONCE = 8  # for small files in an object store, whose cost is all waiting

# What a column is wanted for. A format may use it to decode the column faster, or ignore it.
ColumnUse: TypeAlias = Literal["number", "integer", "label", "stored"]
Kind: TypeAlias = Literal["number", "text", "time"]
# Folded names that the header should have. They tell it from the titles and descriptions around it.
Asked: TypeAlias = frozenset[str]
# map(function, items, label): run a module-level function on each item, on the workers.
Map: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]]


@dataclass
class RawBatch:
    """Consecutive rows of one part, as they are stored. Parsing them gives a `Batch`."""

    columns: dict[str, pa.Array]
    rows: int
    notes: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, batch: pa.RecordBatch) -> "RawBatch":
        return cls(dict(zip(batch.schema.names, batch.columns, strict=True)), batch.num_rows)


class TablePart(Protocol):
    """Rows that one task can read alone. They are the same rows whichever columns are wanted."""

    @property
    def position(self) -> str:
        """Tells this part from the others of its file."""

    @property
    def rows(self) -> int: ...

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]: ...

    def place(self, row: int) -> str:
        """Where a row of this part, counted from 0, is in the file, for messages."""


@dataclass(frozen=True)
class DerivedPart:
    """A base for a `TablePart` that makes its rows from those of another."""

    stored: TablePart

    @property
    def position(self) -> str:
        return self.stored.position

    @property
    def rows(self) -> int:
        return self.stored.rows

    def place(self, row: int) -> str:
        return self.stored.place(row)


class Detected(TypedDict, total=False):
    """How a file was found to be laid out, as `inspect` shows it."""

    format: str
    layout: str
    compression: str | None
    encoding: str
    delimiter: str
    decimal: str
    sheet: str
    header: int  # the line of the names, or 0
    first_data_line: int


@dataclass
class Table:
    file: File
    types: dict[str, pa.DataType]
    parts: Sequence[TablePart]
    detected: Detected
    direct: bool = False
    untyped: bool = False  # text or a workbook: every cell is text, perhaps padded
    kinds: dict[str, Kind] = field(default_factory=dict)  # of an untyped table, where its first rows show it
    marks: dict[str, str] = field(default_factory=dict)  # each column's decimal mark, where it shows
    uoms: dict[str, str] = field(default_factory=dict)  # units of measurement, by column
    warnings: list[str] = field(default_factory=list)
    unit_axis: str | None = None  # of unit × time arrays
    bookkeeping: tuple[str, ...] = ()  # columns that describe the export, and not the machines
    # Decimal marks that were taken from other columns, for columns whose cells, such as 1,250, fit either.
    borrowed_marks: frozenset[str] = frozenset()
    # The rest is set when the table is reshaped.
    mixed_uoms: dict[str, dict[str, str]] = field(default_factory=dict)  # signal -> UOM -> a stored column
    uom_column: str | None = None  # states the unit of measurement of each line's reading
    shared_tags: tuple[str, ...] = ()  # those that `--wide` does not split, and so belong to ...
    tag_units: tuple[str, ...] = ()  # ... each of the units that it has found in the others


def in_turn(function: Callable[[Any], Any], items: Sequence[Any], label: str) -> list[Any]:
    """A `Map` without workers."""
    return [function(item) for item in items]


def in_groups(items: Sequence[A]) -> list[Sequence[A]]:
    """Consecutive items, a task's worth each."""
    size = min(-(-len(items) // _TASKS), _ITEMS_A_TASK) or 1
    return [items[first : first + size] for first in range(0, len(items), size)]


def map_grouped(map: Map, function: Callable[[A], T], items: Sequence[A], label: str) -> list[T]:
    """As `map`, for items that may be too many and too small for a task each."""
    return [result for group in map(partial(_each, function), in_groups(items), label) for result in group]


def overlapped(function: Callable[[A], T], items: Sequence[A]) -> Iterator[T]:
    """`function` of each item, in order, with a few of them waiting for a store at a time."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        for first in range(0, len(items), 4 * _REQUESTS_AT_ONCE):
            yield from pool.map(function, items[first : first + 4 * _REQUESTS_AT_ONCE])


def _each(function: Callable[[A], T], items: Sequence[A]) -> list[T]:
    return [function(item) for item in items]

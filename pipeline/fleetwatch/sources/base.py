"""What the engine sees of any input."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypedDict

import pyarrow as pa

from fleetwatch.core.arrays import Array, Bools, Floats
from fleetwatch.core.clock import Clock
from fleetwatch.core.joins import Join


@dataclass
class Batch:
    """Consecutive rows of one piece, typed. It can have notes and no rows."""

    unit: pa.DictionaryArray  # int32 into distinct strings, without nulls
    time: Array  # of `Clock.dtype`; for the "row" clock, a key that rises in file order over all pieces
    numbers: dict[str, Floats]  # by the name asked for; NaN where missing, never infinite
    labels: dict[str, pa.DictionaryArray]  # text columns; null where missing
    valid: Bools | None = None  # False where the unit or the time is missing; None when none is
    # What was met on the way: "missing:<column>" counts cells, "dropped:<why>" lines that gave no row.
    # `sources.values.notes.review` turns these and the other kinds into warnings.
    notes: Counter[str] = field(default_factory=Counter)


class Piece(Protocol):
    """A part of the input that one task reads alone. Small when pickled, unless it is a table in memory."""

    @property
    def path(self) -> str:
        """The file, for messages and for `Source.files`."""

    @property
    def key(self) -> str:
        """Changes when the piece's content does: path, size, time of change and position in the file."""

    @property
    def rows(self) -> int:
        """Exact when the source is `direct`, else an estimate."""

    def read(self, batch_rows: int) -> Iterator[Batch]:
        """Stream the rows in file order, holding about `batch_rows` of them at a time."""

    def read_units(self, batch_rows: int) -> Iterator[pa.DictionaryArray]:
        """Stream only `Batch.unit`, for the same rows. Used on `direct` sources."""

    def without_units(self) -> "Piece":
        """The same rows under one name, for a caller that knows their units and would save decoding them."""


class InputFile(TypedDict):
    """As the manifest keeps it."""

    path: str  # absolute, a URL, or the bare name of a table in memory
    size: int
    fingerprint: str


class Settled(TypedDict, total=False):
    """Options of `Reading` that the data settled, for later deliveries that are too short to tell."""

    day_first: bool
    month_first: bool
    time_format: str
    quality: str
    tag_within: str


@dataclass(frozen=True)
class TagMerging:
    """How the lines of a tag-and-value table, which hold one reading each, make rows."""

    tags: tuple[str, ...] = ()  # of the names asked for
    # Columns by which `--where` has judged each line. Lines may differ in them.
    filtered: tuple[str, ...] = ()
    within: float = 0  # lines that are this close in time may share a row


@dataclass
class Source:
    """An opened input."""

    pieces: Sequence[Piece]  # in file order
    clock: Clock
    direct: bool  # typed and cheap to read again, so worth reading in place when it is in order
    merging: TagMerging | None  # of a tag-and-value table
    files: list[InputFile]
    names: dict[str, str]  # each name asked for, as the files spell it
    uoms: dict[str, str] = field(default_factory=dict)  # units of measurement, such as "°C", by name
    warnings: list[str] = field(default_factory=list)
    joined: list["JoinedTable"] = field(default_factory=list)  # their columns are not in the pieces
    settled: Settled = field(default_factory=lambda: Settled())
    columns: list[str] = field(default_factory=list)  # all that any of its tables has

    @property
    def sparse(self) -> bool:
        """Whether each line holds one reading."""
        return self.merging is not None

    @property
    def joins(self) -> list[Join]:
        return [table.record for table in self.joined]

    def own_columns(self, numbers: Sequence[str], labels: Sequence[str]) -> tuple[list[str], list[str]]:
        """What the pieces give, if it was opened for these: no joined column, but the keys of the joins."""
        joined = {name for table in self.joined for name in table.columns}
        keys = [key for join in self.joins if (key := join["input_key"])]
        own_labels = [name for name in dict.fromkeys([*labels, *keys]) if name not in joined]
        return [name for name in numbers if name not in joined], own_labels


@dataclass
class JoinedTable:
    """A table of `--join`, opened as any input is. Its rows have their key as their unit."""

    source: Source
    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    record: Join
    earlier: Join | None  # the record of the result that the input is added to

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.numbers, *self.labels

    @property
    def timed(self) -> bool:
        return self.record["within"] is not None

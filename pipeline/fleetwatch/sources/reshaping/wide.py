"""`--wide`: show a table with a column for each unit and signal as one with a row for each unit and time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core import columns
from fleetwatch.core.arrays import Ints
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.binding import time_columns
from fleetwatch.sources.reshaping import tags
from fleetwatch.sources.reshaping.columns import with_renamed
from fleetwatch.sources.reshaping.splitting import Ownership, Signals, split_names_by
from fleetwatch.sources.tables import ColumnUse, DerivedPart, Map, RawBatch, Table, in_turn
from fleetwatch.sources.values import cells
from fleetwatch.sources.values.numbers import Numbers

T = TypeVar("T")
_OTHER_MARK = {".": ",", ",": "."}
_HEAD_ROWS = 200
_LEAST_READ = 256  # stored rows at a time; with fewer, the cost for each column would outweigh the rows'


@dataclass(frozen=True)
class _WideLayout:
    """Where each column of the unfolded table is stored."""

    units: list[str]
    signals: Signals
    common: dict[str, str]  # the columns that belong to every unit
    unit_column: str
    owner: str | None  # the stored column that names what the units are parts of
    padded: bool
    other_mark: set[str]  # the stored columns whose decimal mark is not that of their signal


@dataclass(frozen=True)
class _UnfoldedPart(DerivedPart):
    """A `TablePart` in which each stored row has become one for each unit."""

    folds: _WideLayout

    @property
    def rows(self) -> int:
        return self.stored.rows * len(self.folds.units)

    def place(self, row: int) -> str:
        stored_row, unit = divmod(row, len(self.folds.units))
        return f"{self.stored.place(stored_row)}, unit {self.folds.units[unit]!r}"

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        count = len(self.folds.units)
        step = max(batch_rows // count, 1)
        for chunk in self.stored.chunks(self._sources(wanted), max(step, _LEAST_READ)):
            signals = wanted.keys() & self.folds.signals.keys()
            stacked = {name: self._stack(name, chunk) for name in signals}
            for first in range(0, max(chunk.rows, 1), step):
                row, unit = np.divmod(np.arange(first * count, min(first + step, chunk.rows) * count), count)
                found = {name: _take(values, unit * chunk.rows + row) for name, values in stacked.items()}
                for name in wanted.keys() & self.folds.common.keys():
                    found[name] = _take(chunk.columns[self.folds.common[name]], row)
                if self.folds.unit_column in wanted:
                    found[self.folds.unit_column] = self._units(chunk, row, unit)
                yield RawBatch(found, len(row)) if first else RawBatch(found, len(row), chunk.notes)

    def _sources(self, wanted: Mapping[str, ColumnUse]) -> dict[str, ColumnUse]:
        folds, sources = self.folds, dict[str, ColumnUse]()
        for name, role in wanted.items():
            if name in folds.signals:  # as stored, so that the units' columns come in one type
                sources |= dict.fromkeys(folds.signals[name].values(), "stored")
            elif name in folds.common:
                sources[folds.common[name]] = role
            elif folds.owner is not None:
                sources[folds.owner] = "label"
        return sources

    def _stack(self, signal: str, chunk: RawBatch) -> pa.Array:
        """The signal's columns end to end, with nulls for a unit that lacks it."""
        held = {unit: cells.decoded(chunk.columns[name]) for unit, name in self.folds.signals[signal].items()}
        for unit, name in self.folds.signals[signal].items():
            if name in self.folds.other_mark:
                held[unit] = _with_other_mark(held[unit])
        kind = _common_type(values.type for values in held.values())
        absent = pa.nulls(chunk.rows, kind)
        return pa.concat_arrays([held.get(unit, absent).cast(kind, safe=False) for unit in self.folds.units])

    def _units(self, chunk: RawBatch, row: Ints, unit: Ints) -> pa.Array:
        folds = self.folds
        if folds.owner is None:
            return columns.coded(unit, folds.units)
        owners = cells.as_labels(chunk.columns[folds.owner], folds.padded)
        owner = cells.label_codes(owners)[row]
        used, code = np.unique(owner.clip(0), return_inverse=True)
        known = owners.dictionary.to_pylist() or [""]
        both = [f"{known[i]}/{name}" for i in used for name in folds.units]
        return columns.coded(code * len(folds.units) + unit, both, owner >= 0)


def unfolded(tables: list[Table], reading: Reading, map: Map = in_turn) -> list[Table]:
    """The tables with a column of units, wherever `--wide` finds those. It splits the tags' names if the
    readings are in one column, and else the columns' names. Columns are then renamed as `--rename` says."""
    return [with_renamed(table, dict(reading.renamed)) for table in _with_units(tables, reading, map)]


def _with_units(tables: list[Table], reading: Reading, map: Map) -> list[Table]:
    if reading.tag is not None:
        tables = tags.with_uom_column(tables, reading)
    if reading.wide is None:
        return tables
    if reading.value is not None and names.find(reading.value, tables[0].types, tables[0].file.path):
        return tags.split_tags(tables, reading, map)
    return [_unfold(table, reading) for table in tables]


def _unfold(table: Table, reading: Reading) -> Table:
    path = table.file.path
    signals = split_columns(table, reading)
    if not signals:
        raise InputError(
            f"--wide {reading.wide!r} matches no column of {path}. Its columns are "
            f"{names.listing(table.types)}."
        )
    ownership = Ownership.of(table, reading)
    unit_column, prefix = ownership.unit_column, ownership.prefix
    signals = {name: {prefix + unit: c for unit, c in held.items()} for name, held in signals.items()}
    used = {column for held in signals.values() for column in held.values()}
    common = ownership.common_columns([name for name in table.types if name not in used], signals)
    units = list(dict.fromkeys(unit for held in signals.values() for unit in held))

    def renamed(facts: Mapping[str, T]) -> dict[str, T]:
        """What is known of any of a signal's columns holds for the signal."""
        found = {name: facts[column] for name, column in common.items() if column in facts}
        for name, held in signals.items():
            if stated := [facts[column] for column in held.values() if column in facts]:
                found[name] = stated[0]
        return found

    stored_marks = _marks(table, signals)
    marks, mixed_uoms, other_mark = renamed(stored_marks), dict[str, dict[str, str]](), set[str]()
    for name, held in signals.items():
        other_mark.update(c for c in held.values() if c in stored_marks and stored_marks[c] != marks[name])
        for column in filter(table.uoms.__contains__, held.values()):
            mixed_uoms.setdefault(name, {}).setdefault(table.uoms[column], column)
    folds = _WideLayout(units, signals, common, unit_column, ownership.owner, table.untyped, other_mark)
    types = {unit_column: pa.string()} | renamed(table.types)
    types |= {name: _common_type(table.types[c] for c in held.values()) for name, held in signals.items()}
    kinds = renamed(table.kinds)
    kinds[unit_column] = "text"
    for name, held in signals.items():
        if any(table.kinds.get(column) == "number" for column in held.values()):
            kinds[name] = "number"
    return replace(
        table,
        types=types,
        parts=[_UnfoldedPart(part, folds) for part in table.parts],
        direct=False,
        kinds=kinds,
        marks=marks,
        mixed_uoms=mixed_uoms,
        uoms=renamed(table.uoms),
    )


def split_columns(table: Table, reading: Reading) -> Signals:
    """Those that `--wide` matches."""
    path = table.file.path
    keys = {names.fold(name) for name in (reading.unit or "", *time_columns(reading.time, table.types, path))}
    return split_names_by(str(reading.wide), [n for n in table.types if names.fold(n) not in keys], path)


def _marks(table: Table, signals: Signals) -> dict[str, str]:
    """The decimal mark of each stored column of text.

    A cell such as 48,125 fits either mark. The other units' columns of its signal then show whether 48 or
    48,000 is meant.
    """
    marks = dict(table.marks)
    unsure = [list(held.values()) for held in signals.values() if table.borrowed_marks & {*held.values()}]
    if not unsure or not table.parts:
        return marks
    wanted: dict[str, ColumnUse] = {name: "stored" for sisters in unsure for name in sisters}
    with table.file.reading():
        head = next(table.parts[0].chunks(wanted, _HEAD_ROWS), None)

    def magnitude(name: str, mark: str) -> float:
        found = np.abs(Numbers(mark, declared=True).read(head.columns[name])[0]) if head else np.empty(0)
        return float(np.log(np.median(found[found > 0]))) if (found > 0).any() else np.nan

    for sisters in unsure:
        sure = [magnitude(n, marks[n]) for n in sisters if n in marks and n not in table.borrowed_marks]
        if np.isnan(sure).all():
            continue
        usual = np.nanmedian(sure)
        for name in table.borrowed_marks.intersection(sisters):
            if abs(magnitude(name, _OTHER_MARK[marks[name]]) - usual) < abs(
                magnitude(name, marks[name]) - usual
            ):
                marks[name] = _OTHER_MARK[marks[name]]
    return marks


def _with_other_mark(text: pa.Array) -> pa.Array:
    """1.250,5 as 1,250.5, and the other way round."""
    for old, new in ((".", "\0"), (",", "."), ("\0", ",")):
        text = pc.replace_substring(text, old, new)
    return text


def _common_type(types: Iterable[pa.DataType]) -> pa.DataType:
    kinds = {kind for kind in types if not pa.types.is_null(kind)}
    if len(kinds) == 1:
        return kinds.pop()
    return pa.float64() if all(map(cells.is_number, kinds)) else pa.string()


def _take(values: pa.Array, rows: Ints) -> pa.Array:
    if not pa.types.is_dictionary(values.type):
        values = cells.decoded(values)
    return values.take(columns.column(rows))

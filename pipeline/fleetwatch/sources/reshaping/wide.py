"""`--wide`: show a table with a column for each unit and signal as one with a row for each unit and time."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.core.arrays import Ints
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import WIDE_UNIT, Reading
from fleetwatch.sources import names
from fleetwatch.sources.binding import time_columns, unit_of
from fleetwatch.sources.tables import ColumnUse, RawBatch, Table, TablePart
from fleetwatch.sources.values import cells

T = TypeVar("T")
Signals = dict[str, dict[str, str]]  # signal -> unit -> column
_EXAMPLE = r"'(?P<unit>INV\d+)_(?P<signal>.+)'"
_LEAST_READ = 256  # stored rows at a time; with fewer, the cost for each column would outweigh the rows'


@dataclass(frozen=True)
class _Folds:
    """Where each column of the unfolded table is stored."""

    units: list[str]
    signals: Signals
    common: dict[str, str]  # the columns that belong to every unit
    unit_column: str
    owner: str | None  # the stored column that names what the units are parts of
    padded: bool


@dataclass(frozen=True)
class _Unfolded:
    """A `TablePart` in which each stored row has become one for each unit."""

    stored: TablePart
    folds: _Folds

    @property
    def position(self) -> str:
        return self.stored.position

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


def unfolded(tables: list[Table], reading: Reading) -> list[Table]:
    return tables if reading.wide is None else [unfold(table, reading) for table in tables]


def unfold(table: Table, reading: Reading) -> Table:
    """With `--unit` or `--unit-from-path` as well, units are parts of what that names, as in car3/cell7."""
    path = table.file.path
    signals = split_columns(table, reading)
    if not signals:
        raise InputError(
            f"--wide {reading.wide!r} matches no column of {path}. Its columns are "
            f"{names.listing(table.types)}."
        )
    owner = None if reading.unit is None else names.find(reading.unit, table.types, path)
    prefix = ""
    if reading.unit_from_path is not None:
        prefix = f"{unit_of(table.file, reading.unit_from_path)}/"
    elif owner is None and reading.unit in table.file.partitions:
        prefix = f"{table.file.partitions[str(reading.unit)]}/"
    elif owner is None and reading.unit not in (None, WIDE_UNIT):
        raise names.absent(str(reading.unit), table.types, path)
    signals = {name: {prefix + unit: c for unit, c in held.items()} for name, held in signals.items()}
    unit_column = owner or reading.unit or WIDE_UNIT
    used = {column for held in signals.values() for column in held.values()}
    common = {
        f"{name} (all)" if name in signals or name == unit_column else name: name
        for name in table.types
        if name not in used and name != owner
    }
    units = list(dict.fromkeys(unit for held in signals.values() for unit in held))
    folds = _Folds(units, signals, common, unit_column, owner, table.untyped)

    def renamed(facts: Mapping[str, T]) -> dict[str, T]:
        """What is known of any of a signal's columns holds for the signal."""
        found = {name: facts[column] for name, column in common.items() if column in facts}
        for name, held in signals.items():
            if stated := [facts[column] for column in held.values() if column in facts]:
                found[name] = stated[0]
        return found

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
        parts=[_Unfolded(part, folds) for part in table.parts],
        direct=False,
        kinds=kinds,
        marks=renamed(table.marks),
        uoms=renamed(table.uoms),
    )


def split_columns(table: Table, reading: Reading) -> Signals:
    """The columns whose whole names `--wide` matches or, if there are none, those in which it is found."""
    pattern, path = _compile(str(reading.wide)), table.file.path
    keys = {names.fold(name) for name in (reading.unit or "", *time_columns(reading.time, table.types, path))}
    candidates = [name for name in table.types if names.fold(name) not in keys]
    matches = list(filter(None, map(pattern.fullmatch, candidates)))
    signals: Signals = {}
    for match in matches or filter(None, map(pattern.search, candidates)):
        if not (unit := (match["unit"] or "").strip()):
            continue
        signal = _signal(match)
        if (other := signals.setdefault(signal, {}).setdefault(unit, match.string)) != match.string:
            raise InputError(
                f"--wide takes both {other!r} and {match.string!r} of {path} for the signal {signal!r} of "
                f"unit {unit!r}. Make its groups tell them apart."
            )
    return signals


def _compile(text: str) -> re.Pattern[str]:
    try:
        pattern = re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"--wide is not a regular expression: {error}. Write one like {_EXAMPLE}.") from None
    if "unit" not in pattern.groupindex:
        raise InputError(f"--wide needs a group named unit, as in {_EXAMPLE}.")
    return pattern


def _signal(match: re.Match[str]) -> str:
    """The group `signal`, or else what is left of the name without its unit."""
    if named := (match.groupdict().get("signal") or "").strip():
        return named
    sides = match.string[: match.start("unit")], match.string[match.end("unit") :]
    return " ".join(filter(None, (side.strip(" _-.,:;/#") for side in sides))) or "value"


def _common_type(types: Iterable[pa.DataType]) -> pa.DataType:
    kinds = {kind for kind in types if not pa.types.is_null(kind)}
    if len(kinds) == 1:
        return kinds.pop()
    return pa.float64() if all(map(cells.is_number, kinds)) else pa.string()


def _take(values: pa.Array, rows: Ints) -> pa.Array:
    if not pa.types.is_dictionary(values.type):
        values = cells.decoded(values)
    return values.take(columns.column(rows))

"""`--join`: open the tables that hold the columns which the input lacks, and settle how their rows match."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.joins import Join
from fleetwatch.core.options.parsing import HeldTable
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.base import Batch, JoinedTable, Piece, Source
from fleetwatch.sources.binding import time_columns
from fleetwatch.sources.finding.files import digest
from fleetwatch.sources.formats import open_tables, rereadable
from fleetwatch.sources.reshaping import wide
from fleetwatch.sources.reshaping.as_of import ONE_KEY, JoinedRows, read_joined
from fleetwatch.sources.reshaping.keys import JoinKey, find_key
from fleetwatch.sources.survey.kinds import kinds_of, timestamp_columns
from fleetwatch.sources.survey.source import side_reading, source_of, with_times_like
from fleetwatch.sources.tables import Kind, Map, Table
from fleetwatch.sources.typed import frames, logged
from fleetwatch.sources.values import cells
from fleetwatch.sources.where import Where

_PIECE_BYTES = 4 << 20
_EARLY_ROWS = 200_000  # enough to show the step of 20,000 keys
_MOST_CONFLICTS = 0.25  # the share of rows that may repeat a time; two sites under one key would make it half
# A match may be half as old again as the table's longer steps: enough for clocks that jitter, and too
# little to bridge an outage. Nights and weekends are not steps.
_SLACK, _LONGER_STEPS, _MOST_STEPS = 1.5, 0.9, 5


@dataclass(frozen=True)
class _OpenTable:
    """A table of `--join`, before it is known what is taken from it."""

    path: str
    tables: list[Table]
    reading: Reading
    kinds: dict[str, Kind]  # but for its time
    warnings: list[str]


@dataclass(frozen=True)
class _JoinPlan:
    """What is taken from such a table."""

    opened: _OpenTable
    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    key: JoinKey | None
    earlier: Join | None


@dataclass(frozen=True)
class _UniformPiece:
    """A `Piece` of a table without keys, whose rows all get one; or without times, whose rows get 0."""

    piece: Piece
    keyed: bool
    timed: bool

    @property
    def path(self) -> str:
        return self.piece.path

    @property
    def key(self) -> str:
        return digest(self.piece.key, self.keyed, self.timed)

    @property
    def rows(self) -> int:
        return self.piece.rows

    def read(self, batch_rows: int) -> Iterator[Batch]:
        for batch in self.piece.read(batch_rows):
            unit = batch.unit if self.keyed else cells.constant(ONE_KEY, len(batch.time))
            yield replace(batch, unit=unit, time=batch.time if self.timed else np.zeros_like(batch.time))

    def read_units(self, batch_rows: int) -> Iterator[pa.DictionaryArray]:
        return (batch.unit for batch in self.read(batch_rows))

    def without_units(self) -> "_UniformPiece":
        return self


def joined_columns(reading: Reading, own: dict[str, Kind]) -> dict[str, Kind]:
    """The columns that the joined tables add to those of the input. Of two alike, the first is used."""
    added: dict[str, Kind] = {}
    for path in reading.join:
        taken = set(map(names.fold, own | added))
        added |= {n: kind for n, kind in _open(path, reading).kinds.items() if names.fold(n) not in taken}
    return added


def joined_source(
    tables: Sequence[Table],
    reading: Reading,
    numbers: Sequence[str],
    labels: Sequence[str],
    clock: Clock | None,
    map: Map,
    earlier: Sequence[Join] = (),
    where: Where | None = None,
    check_numbers: bool = True,
) -> Source:
    """As `source_of`, with the columns that `tables` lack found in those of `reading.join`.

    `earlier` is how a result's rows have been joined so far. Its choices hold for this delivery too.
    """
    plans = _plan(tables, reading, numbers, labels, earlier) if reading.join or earlier else []
    taken = {name for plan in plans for name in (*plan.numbers, *plan.labels)}
    keys = [plan.key.ours for plan in plans if plan.key and plan.key.ours]
    numbers, labels = ([name for name in asked if name not in taken] for asked in (numbers, [*labels, *keys]))
    source = source_of(tables, reading, numbers, labels, clock, map, where=where, check_numbers=check_numbers)
    for plan in plans:
        table = _joined_table(plan, replace(reading, **source.settled), source.clock, map, check_numbers)
        source.joined.append(table)
        source.uoms |= {name: uom for name, uom in table.source.uoms.items() if name in table.columns}
        source.names |= {name: table.source.names[name] for name in table.columns}
        source.warnings += plan.opened.warnings + about(plan.opened.path, table.source.warnings)
        source.direct = False  # the rows are joined as they are regrouped
    if not earlier:
        idle = [path for path in reading.join if path not in {plan.opened.path for plan in plans}]
        source.warnings += [f"--join {path} has no effect: no column is taken from it." for path in idle]
    return source


def about(path: str, warnings: Sequence[str]) -> list[str]:
    """Warnings that say which joined table they are about."""
    return [warning if path in warning else f"In --join {path}: {warning}" for warning in warnings]


def _plan(
    tables: Sequence[Table],
    reading: Reading,
    numbers: Sequence[str],
    labels: Sequence[str],
    earlier: Sequence[Join],
) -> list[_JoinPlan]:
    known = [*tables[0].types, *tables[0].file.partitions]
    lacking = [name for name in (*numbers, *labels) if names.find(name, known, "the input") is None]
    plans = []
    for path in (*reading.join, *(join["path"] for join in earlier)):
        if not lacking:
            break
        opened = _open(path, reading)
        known += opened.kinds
        if not (found := {name for name in lacking if names.find(name, opened.kinds, path)}):
            continue
        lacking = [name for name in lacking if name not in found]
        before = next((join for join in earlier if found & set(join["columns"])), None)
        if before is None:
            key = find_key(tables, reading, opened.tables, opened.reading, opened.warnings)
        else:
            key = None if before["key"] is None else JoinKey(before["key"], before["input_key"])
            opened = _timed_as(opened, before.get("time"))
        their_numbers = tuple(name for name in numbers if name in found)
        their_labels = tuple(name for name in labels if name in found)
        plans.append(_JoinPlan(opened, their_numbers, their_labels, key, before))
    if lacking and reading.tag is None:
        raise names.absent(lacking[0], dict.fromkeys(known), "The input, with its joined tables,")
    return plans


def _open(path: str, reading: Reading) -> _OpenTable:
    if path == HeldTable.WORD and not isinstance(path, HeldTable):
        raise InputError("This result was joined to a table in memory. Give that table again, as `join`.")
    own = side_reading(reading)
    if isinstance(path, HeldTable):
        path.table = rereadable(path.table)
    tables, warnings = open_tables(path.table if isinstance(path, HeldTable) else path, own, _PIECE_BYTES)
    kinds = kinds_of(tables[0])
    named_alike = reading.time is not None and _has_time(kinds, reading.time, path)
    own = replace(own, time=reading.time if named_alike else timestamp_columns(tables[0]))
    if reading.wide is not None and wide.split_columns(tables[0], replace(own, wide=reading.wide)):
        tables = wide.unfolded(tables, replace(own, wide=reading.wide))
        kinds = kinds_of(tables[0])
    timing = set(map(names.fold, time_columns(own.time, kinds, path)))
    kinds = {name: kind for name, kind in kinds.items() if names.fold(name) not in timing}
    if not named_alike and (others := [name for name, kind in kinds.items() if kind == "time"]):
        warnings.append(
            f"--join {path} is matched by its times in {own.time!r}, and not by {names.listing(others, 3)}. "
            "To use another column, give it the name that the input's times have."
        )
    return _OpenTable(path, tables, own, kinds, warnings)


def _has_time(columns: dict[str, Kind], time: str, path: str) -> bool:
    return all(names.find(name, columns, path) for name in time_columns(time, columns, path))


def _timed_as(opened: _OpenTable, time: str | None) -> _OpenTable:
    """With the column of times that the result used, since a short delivery might suggest another."""
    if time in (None, opened.reading.time) or opened.kinds.get(str(time)) != "time":
        return opened
    warnings = [warning for warning in opened.warnings if "is matched by its times" not in warning]
    return replace(opened, reading=replace(opened.reading, time=time), warnings=warnings)


def _joined_table(
    plan: _JoinPlan, reading: Reading, clock: Clock, map: Map, check_numbers: bool
) -> JoinedTable:
    opened, key = plan.opened, plan.key
    timed = opened.reading.time is not None
    if timed and clock.kind == "row":
        raise InputError(f"--join {opened.path} has times, but the input has none. Name them with --time.")
    tables = [logged.for_clock(frames.with_content(table, map), clock) for table in opened.tables]

    def read(own: Reading) -> Source:
        on = clock if timed else None
        return source_of(
            tables, own, plan.numbers, plan.labels, on, map, check_numbers=check_numbers, beside_input=True
        )

    # Without a key any name will do for the rows' unit, but files may share their own.
    own = replace(opened.reading, unit=key.theirs) if key else replace(opened.reading, unit_from_path=".")
    source = with_times_like(read, own, reading)
    if not (key and timed):
        source.pieces = [_UniformPiece(piece, key is not None, timed) for piece in source.pieces]
    record: Join = {
        "path": str(opened.path),
        "fingerprint": digest([file["fingerprint"] for file in source.files]),
        "columns": [*plan.numbers, *plan.labels],
        "time": opened.reading.time,
        "key": key.theirs if key else None,
        "input_key": key.ours if key else None,
        "within": None,
        "newest": [],
    }
    table = JoinedTable(source, plan.numbers, plan.labels, record, plan.earlier)
    within = plan.earlier["within"] if plan.earlier else None
    if plan.earlier is None or (timed and within is None):
        within = _usual_age(_steps(table))
    if timed and reading.join_within is not None:
        within = clock.duration(reading.join_within, "--join-within")
    if timed and within is None:
        raise InputError(
            f"--join {opened.path} has too few rows to show how long one of them holds. "
            "Say so with --join-within."
        )
    record["within"] = within if timed else None
    return table


def _steps(table: JoinedTable) -> Array:
    """The times between each key's earliest rows. Refuses a table whose rows the key does not tell apart."""
    early = JoinedRows(np.empty(0, np.int64), np.empty(0, table.source.clock.dtype), np.empty((0, 1)))
    weights = np.random.default_rng(0).uniform(1, 2, len(table.columns))
    for rows in read_joined(table, {}):
        rows = rows[np.flatnonzero(~np.isnan(rows.values).all(axis=1))]
        with np.errstate(over="ignore", invalid="ignore"):
            checksums = np.nansum(rows.values * weights, axis=1, keepdims=True)
        early += replace(rows, values=checksums)
        if len(early.key) > 2 * _EARLY_ROWS:
            early = early[np.lexsort((early.key, early.time))[:_EARLY_ROWS]]
    if not len(early.key):
        raise InputError(
            f"--join {table.record['path']} has no usable rows. `fleetwatch inspect` shows how it is read."
        )
    early = early[np.lexsort((early.key, early.time))[:_EARLY_ROWS]]
    early = early[np.lexsort((early.values[:, 0], early.time, early.key))]
    same_key, steps = np.diff(early.key) == 0, np.diff(early.time)
    differs = early.values[1:, 0] != early.values[:-1, 0]
    distinct = 1 + np.sum(~same_key | (steps != 0) | differs)
    if np.sum(same_key & (steps == 0) & differs) > _MOST_CONFLICTS * distinct:
        raise _ambiguous(table.record)
    return np.asarray(steps[same_key & (steps > 0)])


def _usual_age(steps: Array) -> float | None:
    if not len(steps):
        return None
    return float(min(_SLACK * np.quantile(steps, _LONGER_STEPS), _MOST_STEPS * np.median(steps)))


def _ambiguous(join: Join) -> InputError:
    each = list(filter(None, (join["key"], join["time"] and "time")))
    if not each:
        return InputError(
            f"--join {join['path']} has no column of times, and none that names the input's units or sites. "
            "Give those columns the names and values that they have in the input."
        )
    return InputError(
        f"--join {join['path']} has several rows for each {' and '.join(each)}, and no other column names "
        "the input's units or sites. Give such a column, or its times, the name and values used in the input."
    )

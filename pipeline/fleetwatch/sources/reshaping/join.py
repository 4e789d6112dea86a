"""`--join`: give each row of an input the columns of its partner, the latest row of a second table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.joins import UNJOINED, Join, NewestRow
from fleetwatch.core.options.parsing import HeldTable
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.base import Batch, Piece, Source
from fleetwatch.sources.binding import time_columns
from fleetwatch.sources.finding.files import digest
from fleetwatch.sources.formats import open_tables, rereadable
from fleetwatch.sources.opening import source_of
from fleetwatch.sources.reshaping import wide
from fleetwatch.sources.reshaping.keys import JoinKey, find_key
from fleetwatch.sources.reshaping.partner import Entries, Partner, word_hash
from fleetwatch.sources.survey.kinds import kinds_of, timestamp_columns
from fleetwatch.sources.survey.times import DateOrderError
from fleetwatch.sources.tables import Kind, Map, Table
from fleetwatch.sources.typed import frames

_PIECE_BYTES = 4 << 20
_MOST_REPEATS = 0.25  # the share of rows that may repeat a time; two sites under one key would make it half
_MOST_CARRIED = 2_000  # keys whose newest rows a result keeps for its next delivery
# A partner may be half as old again as the table's longer steps: enough for clocks that jitter, and too
# little to bridge an outage. Nights and weekends are not steps.
_SLACK, _LONGER_STEPS, _MOST_STEPS = 1.5, 0.9, 5


@dataclass(frozen=True)
class JoinedPiece:
    """A `Piece` whose rows have their partners' columns too."""

    piece: Piece
    partners: tuple[tuple[Partner, str | None], ...]  # each with the column of our key, or None for the unit
    joins: str  # changes when any partner would

    @property
    def path(self) -> str:
        return self.piece.path

    @property
    def key(self) -> str:
        return digest(self.piece.key, self.joins)

    @property
    def rows(self) -> int:
        return self.piece.rows

    def read(self, batch_rows: int) -> Iterator[Batch]:
        for batch in self.piece.read(batch_rows):
            alone = np.zeros(len(batch.time), bool)
            for partner, ours in self.partners:
                alone |= ~partner.add_to(batch, batch.unit if ours is None else batch.labels[ours])
            batch.notes[UNJOINED] += int(np.sum(alone if batch.valid is None else alone & batch.valid))
            yield batch

    def read_units(self, batch_rows: int) -> Iterator[pa.DictionaryArray]:
        return self.piece.read_units(batch_rows)

    def without_units(self) -> "JoinedPiece":
        """The units are needed to find the partners."""
        return self


@dataclass(frozen=True)
class _Second:
    """A second table, opened."""

    path: str
    tables: list[Table]
    reading: Reading
    kinds: dict[str, Kind]  # but for its time


@dataclass(frozen=True)
class _Plan:
    """What is taken from a second table."""

    second: _Second
    numbers: tuple[str, ...]
    labels: tuple[str, ...]
    key: JoinKey | None
    earlier: Join | None


def joined_columns(reading: Reading, own: dict[str, Kind]) -> dict[str, Kind]:
    """The columns that the second tables add to those of the input. Of namesakes, the first stands."""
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
    check_numbers: bool = True,
) -> Source:
    """As `source_of`, with the columns that `tables` lack taken from those of `reading.join`.

    `earlier` is how a result's rows have been joined so far. Its choices hold for this delivery too.
    """
    plans = _plan(tables, reading, numbers, labels, earlier)
    taken = {name for plan in plans for name in (*plan.numbers, *plan.labels)}
    keys = [plan.key.ours for plan in plans if plan.key and plan.key.ours]
    numbers, labels = ([name for name in asked if name not in taken] for asked in (numbers, [*labels, *keys]))
    source = source_of(tables, reading, numbers, labels, clock, map, check_numbers)
    partners = []
    for plan in plans:
        partner, join = _partner(plan, source, replace(reading, **source.settled), map)
        partners.append((partner, join["input_key"]))
        source.joins.append(join)
    if partners:
        name = digest([(partner.name, partner.within, ours) for partner, ours in partners], earlier)
        source.pieces = [JoinedPiece(piece, tuple(partners), name) for piece in source.pieces]
        source.direct = False  # regrouping joins each row once, and counts those without a partner
    if not earlier:
        idle = [path for path in reading.join if path not in {plan.second.path for plan in plans}]
        source.warnings += [f"--join {path} has no effect: no column is taken from it." for path in idle]
    return source


def _plan(
    tables: Sequence[Table],
    reading: Reading,
    numbers: Sequence[str],
    labels: Sequence[str],
    earlier: Sequence[Join],
) -> list[_Plan]:
    known = [*tables[0].types, *tables[0].file.partitions]
    lacking = [name for name in (*numbers, *labels) if names.find(name, known, "the input") is None]
    plans = []
    for path in (*reading.join, *(join["path"] for join in earlier)):
        if not lacking:
            break
        second = _open(path, reading)
        known += second.kinds
        if not (found := {name for name in lacking if names.find(name, second.kinds, path)}):
            continue
        lacking = [name for name in lacking if name not in found]
        before = next((join for join in earlier if found & set(join["columns"])), None)
        if before is None:
            key = find_key(tables, reading, second.tables)
        else:
            key = None if before["key"] is None else JoinKey(before["key"], before["input_key"])
        their_numbers = tuple(name for name in numbers if name in found)
        their_labels = tuple(name for name in labels if name in found)
        plans.append(_Plan(second, their_numbers, their_labels, key, before))
    if lacking and reading.tag is None:
        raise names.absent(lacking[0], dict.fromkeys(known), "The input, with its joined tables,")
    return plans


def _open(path: str, reading: Reading) -> _Second:
    """A second table has a layout of its own, but shares the input's missing values and zone."""
    if path == HeldTable.WORD and not isinstance(path, HeldTable):
        raise InputError("This result was joined to a table in memory. Give that table again, as `join`.")
    own = Reading(missing=reading.missing, timezone=reading.timezone)
    if isinstance(path, HeldTable):
        path.table = rereadable(path.table)
    tables, _ = open_tables(path.table if isinstance(path, HeldTable) else path, own, _PIECE_BYTES)
    kinds = kinds_of(tables[0])
    times = time_columns(reading.time, kinds, path)
    same = bool(times) and all(names.find(name, kinds, path) for name in times)
    own = replace(own, time=reading.time if same else timestamp_columns(tables[0]))
    if reading.wide is not None and wide.split_columns(tables[0], replace(own, wide=reading.wide)):
        tables = [wide.unfold(table, replace(own, wide=reading.wide)) for table in tables]
        kinds = kinds_of(tables[0])
    timing = set(map(names.fold, time_columns(own.time, kinds, path)))
    return _Second(path, tables, own, {n: kind for n, kind in kinds.items() if names.fold(n) not in timing})


def _partner(plan: _Plan, source: Source, reading: Reading, map: Map) -> tuple[Partner, Join]:
    """Index the second table. Its uoms and warnings go into `source`."""
    second, key, clock = plan.second, plan.key, source.clock
    timed = second.reading.time is not None
    if timed and clock.kind == "row":
        raise InputError(f"--join {second.path} has times, but the input has none. Name them with --time.")
    theirs = _read_as(plan, reading, clock, map)
    source.uoms |= theirs.uoms
    source.names |= {name: theirs.names[name] for name in (*plan.numbers, *plan.labels)}
    source.warnings += theirs.warnings
    fingerprint = digest([file["fingerprint"] for file in theirs.files])
    name = digest([piece.key for piece in theirs.pieces], plan.numbers, plan.labels, key, reading.missing)
    partner = Partner(theirs.pieces, plan.numbers, plan.labels, key is not None, timed, name)
    if plan.earlier is not None and timed:
        partner = _carrying(partner, plan.earlier, clock)
    partner, early, newest = partner.indexed(clock.dtype)
    if not len(early.key):
        raise InputError(
            f"--join {second.path} has no usable rows. `fleetwatch inspect` shows how it is read."
        )
    steps = np.diff(early.time)[np.diff(early.key) == 0]
    if np.sum(steps == 0) > _MOST_REPEATS * len(early.key) and plan.earlier is None:
        raise _ambiguous(second, key)
    within = _within(plan, steps[steps > 0], reading, clock) if timed else None
    if partner.carried is not None:
        newest = (partner.carried + newest).newest()
    join: Join = {
        "path": str(second.path),
        "fingerprint": fingerprint,
        "columns": [*plan.numbers, *plan.labels],
        "key": key.theirs if key else None,
        "input_key": key.ours if key else None,
        "within": within,
        "newest": _stored(newest, partner) if timed and len(newest.key) <= _MOST_CARRIED else [],
    }
    return replace(partner, within=np.inf if within is None else within), join


def _read_as(plan: _Plan, reading: Reading, clock: Clock, map: Map) -> Source:
    """Its times are read as they show themselves to be written, or else as the input's are."""
    second = plan.second
    own = replace(second.reading, timezone=second.reading.timezone or clock.zone)
    # Without a key any name will do for the rows' unit, but files may share their own.
    own = replace(own, unit=plan.key.theirs) if plan.key else replace(own, unit_from_path=".")
    tables = [frames.with_content(table, map) for table in second.tables]

    def read(reading: Reading) -> Source:
        on = clock if reading.time else None
        return source_of(tables, reading, plan.numbers, plan.labels, on, map)

    if reading.time_format is not None:
        with suppress(InputError):
            return read(replace(own, time_format=reading.time_format))
    try:
        return read(own)
    except DateOrderError:
        return read(replace(own, day_first=reading.day_first, month_first=reading.month_first))


def _within(plan: _Plan, steps: np.ndarray, reading: Reading, clock: Clock) -> float:
    if reading.join_within is not None:
        return clock.duration(reading.join_within, "--join-within")
    if plan.earlier is not None and plan.earlier["within"] is not None:
        return plan.earlier["within"]
    if not len(steps):
        raise InputError(
            f"--join {plan.second.path} has too few rows to show how long one of them holds. "
            "Say so with --join-within."
        )
    return float(min(_SLACK * np.quantile(steps, _LONGER_STEPS), _MOST_STEPS * np.median(steps)))


def _ambiguous(second: _Second, key: JoinKey | None) -> InputError:
    each = [key.theirs] if key else []
    if second.reading.time is not None:
        each.append("time")
    if not each:
        return InputError(
            f"--join {second.path} has no column of times, and none that names the input's units or sites. "
            "Give those columns the names and values that they have in the input."
        )
    return InputError(
        f"--join {second.path} has several rows for each {' and '.join(each)}, and no other column names the "
        "input's units or sites. Give such a column, or its times, the name and values used in the input."
    )


def _stored(newest: Entries, partner: Partner) -> list[NewestRow]:
    rows: list[NewestRow] = []
    for key, time, values in zip(
        newest.key.tolist(), newest.time.tolist(), newest.values.tolist(), strict=True
    ):
        numbers = {name: v for name, v in zip(partner.numbers, values, strict=False) if not np.isnan(v)}
        hashed = zip(partner.labels, values[len(partner.numbers) :], strict=True)
        labels = {name: partner.words[v] for name, v in hashed if not np.isnan(v)}
        rows.append({"key": key, "time": time, "numbers": numbers, "labels": labels})
    return rows


def _carrying(partner: Partner, earlier: Join, clock: Clock) -> Partner:
    """The first rows of a delivery may have had their partners in the one before."""
    if not (rows := earlier["newest"]):
        return partner
    codes = {word: float(word_hash(word)) for row in rows for word in row["labels"].values()}
    values = [
        [row["numbers"].get(name, np.nan) for name in partner.numbers]
        + [codes[row["labels"][name]] if name in row["labels"] else np.nan for name in partner.labels]
        for row in rows
    ]
    key, time = np.array([row["key"] for row in rows]), np.array([row["time"] for row in rows], clock.dtype)
    words = {code: word for word, code in codes.items()}
    return replace(partner, carried=Entries(key, time, np.array(values)), words=words)

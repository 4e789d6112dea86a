"""Find the column by which a joined table's rows belong to the input's units or sites."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fleetwatch.core.arrays import Ints
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.base import Batch
from fleetwatch.sources.binding import bind_all, time_columns
from fleetwatch.sources.pieces import pieces_of
from fleetwatch.sources.reshaping.as_of import hashes
from fleetwatch.sources.survey.kinds import kinds_of
from fleetwatch.sources.survey.sample import PASS_ROWS, SAMPLE_ROWS, spread
from fleetwatch.sources.tables import Table
from fleetwatch.sources.values import cells

_MOST_KEYS = 200_000  # a column with more values holds readings or remarks
_SAMPLED_PIECES = 16
_ROWS_PER_UNIT = 5  # with fewer in the sample, any column might seem constant within each unit
_ONE_SERIES = 0.9  # the least share of rows that have a time of their own
_FLAG_NAME = re.compile(r"quality|status|state$|flag|valid|^qc$")
_FLAG_VALUES = frozenset(["good", "bad", "ok", "true", "false", "yes", "no", "y", "n", "on", "off"])


@dataclass(frozen=True)
class JoinKey:
    theirs: str  # the column of the joined table
    ours: str | None  # that of the input, or None for its unit


def find_key(
    tables: Sequence[Table],
    reading: Reading,
    others: Sequence[Table],
    their_reading: Reading,
    warnings: list[str],
) -> JoinKey | None:
    """The unit if a column of `others` holds the units' names, else the finest site that it names.

    A site is any column that is constant within each unit and is no flag. Names alone prove nothing, since a
    weather station may be filed under the same heading as the machines.
    """
    reading = replace(reading, time=None, tag=None, value=None)
    our_kinds, their_kinds = kinds_of(tables[0]), kinds_of(others[0])
    their_names = set(map(names.fold, their_kinds))
    unit_name = names.fold(reading.unit or "unit")
    alike = [
        name
        for name, kind in our_kinds.items()
        if names.fold(name) != unit_name
        and (kind == "text" or (kind == "number" and names.fold(name) in their_names))
    ]
    seen = _sample_sites(tables, reading, alike)
    headings = {unit_name, *(names.fold(name) for name in seen if name is not None)}
    held = {
        name: _values(others, name)
        for name, kind in their_kinds.items()
        if kind == "text" or names.fold(name) in headings
    }
    for ours_in_turn in ([None], [name for name in seen if name is not None]):
        matches = []
        for ours in ours_in_turn:
            heading = unit_name if ours is None else names.fold(ours)
            for theirs, values in held.items():
                namesake = names.fold(theirs) == heading
                if not (values & seen[ours] or (namesake and _holds_any(tables, reading, ours, values))):
                    continue
                if ours is None or not _is_flag(others, their_reading, theirs, values, seen[ours]):
                    matches.append((len(values), namesake, JoinKey(theirs, ours)))
        if matches:
            key = max(matches, key=lambda match: match[:2])[2]
            warnings += _near_misses(key, held[key.theirs], seen[key.ours])
            return key
    return None


def _near_misses(key: JoinKey, theirs: set[str], ours: set[str]) -> list[str]:
    """Keys are ids, so they must be spelled alike to match."""
    unmatched = {names.fold(value): value for value in sorted(ours - theirs)}
    for value in sorted(theirs - ours):
        if other := unmatched.get(names.fold(value)):
            return [
                f"{value!r} in the joined column {key.theirs!r} does not match the input's {other!r}, from "
                "which it differs only by case or spaces."
            ]
    return []


def _is_flag(tables: Sequence[Table], reading: Reading, name: str, values: set[str], ours: set[str]) -> bool:
    """Whether a column of the joined table says something of each row, and not whose row it is.

    Its name or its values may show that. So may its course, where all units have one value: sites report
    side by side, but a flag's values take turns in a single series, with one row for each time.
    """
    if _FLAG_NAME.search(names.fold(name)) or {*map(names.fold, values & ours)} & _FLAG_VALUES:
        return True
    if len(ours) > 1 or len(values) < 2 or reading.time is None:
        return False
    times = time_columns(reading.time, tables[0].types, tables[0].file.path)
    seen: list[list[Ints]] = []
    for batch in islice(_batches(tables, Reading(unit=name), times), _SAMPLED_PIECES):
        seen.append([hashes(batch.unit), *(hashes(batch.labels[time]) for time in times)])
    rows = np.concatenate([np.column_stack(columns) for columns in seen])
    if len(np.unique(rows[:, 1:], axis=0)) < _ONE_SERIES * len(np.unique(rows, axis=0)):
        return False
    # Sites on clocks of their own have no time in common. Their rows come in one run each, or alternate.
    turns = np.count_nonzero(np.diff(rows[:, 0]))
    return bool(len(values) <= turns < len(rows) / 2)


def _sample_sites(tables: Sequence[Table], reading: Reading, among: list[str]) -> dict[str | None, set[str]]:
    """Some values of the unit, under None, and of each of `among` that no unit is seen to change."""
    among = [name for name in among if all(name in t.types or name in t.file.partitions for t in tables)]
    pieces = pieces_of(tables, bind_all(tables, reading, (), among))
    units: set[str] = set()
    pairs: dict[str, set[tuple[str, str]]] = {name: set() for name in among}
    for piece in spread(pieces, _SAMPLED_PIECES):
        sampled: set[str] = set()
        for count, batch in enumerate(piece.read(SAMPLE_ROWS), 1):
            unit = batch.unit.to_pylist()
            sampled.update(unit)
            for name, found in pairs.items():
                found.update(zip(unit, batch.labels[name].to_pylist(), strict=True))
            if count * SAMPLE_ROWS >= min(_ROWS_PER_UNIT * len(sampled), _MOST_KEYS):
                break
        units |= sampled
    seen: dict[str | None, set[str]] = {None: units}
    for name, found in pairs.items():
        filled = [(unit, value) for unit, value in found if unit and value is not None]
        if len(filled) == len(dict(filled)):
            seen[name] = {value for _, value in filled}
    return seen


def _values(tables: Sequence[Table], name: str) -> set[str]:
    values: set[str] = set()
    for batch in _batches(tables, Reading(unit=name), ()):
        values.update(batch.unit.dictionary.to_pylist())
        if len(values) > _MOST_KEYS:
            break
    return values - {""}


def _holds_any(tables: Sequence[Table], reading: Reading, name: str | None, values: set[str]) -> bool:
    """Whether the column, or the unit, has any of `values`. The sample may have missed them."""
    for batch in _batches(tables, reading, () if name is None else (name,)):
        labels = batch.unit if name is None else batch.labels[name]
        known = np.array([*(word in values for word in labels.dictionary.to_pylist()), False])
        if known[cells.label_codes(labels)].any():
            return True
    return False


def _batches(tables: Sequence[Table], reading: Reading, labels: Sequence[str]) -> Iterator[Batch]:
    for piece in pieces_of(tables, bind_all(tables, reading, (), labels)):
        yield from piece.read(PASS_ROWS)

"""The incidents and alarms that the report tells of, and the order of the work list."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.columns import column, numbers, positions, texts
from fleetwatch.core.options.moves import SignalEntry
from fleetwatch.core.status import LOW, PRIORITIES
from fleetwatch.reporting.times import as_floats
from fleetwatch.store.incidents import ACKNOWLEDGED, in_state, is_standing, priorities
from fleetwatch.store.stored import Stored

_MOST_ALARMS = 50  # of a unit
_ORDER = [
    ("standing", "descending"),
    ("level", "descending"),
    ("seen", "ascending"),
    ("severity", "descending"),
    ("distance", "descending"),
    ("id", "ascending"),
]


class Listed(NamedTuple):
    incidents: pa.Table  # the most serious first
    total: int
    open: dict[str, int]  # how many are, by priority


def most_serious(stored: Stored, among: Iterable[pa.Table], most: int, chosen: Sequence[str] = ()) -> Listed:
    """The `most` serious `among` these incidents of `stored`, and as many more of the `chosen` units.

    Open ones come first. Then they go by priority, those that nobody has acknowledged before the others, and
    by severity. Where that is not known, as with the papers' methods, they go by size.
    """
    best: list[pa.Table] = []
    asked: list[pa.Table] = []
    total, standing = 0, np.zeros(len(PRIORITIES), np.int64)
    for batch in among:
        if batch.num_rows:
            batch = _with_order(batch)
            best = [_first([*best, batch], most)]
            own = pc.is_in(batch["unit"], value_set=texts(chosen))
            asked = [_first([*asked, batch.filter(own)], most)]
            total += batch.num_rows
            standing += np.bincount(priorities(batch)[is_standing(batch)] - LOW, minlength=len(PRIORITIES))
    counts = dict(zip(PRIORITIES, standing.tolist(), strict=True))
    if not best:
        return Listed(stored.table("incidents", []), 0, counts)
    extra = asked[0].filter(pc.invert(pc.is_in(asked[0]["id"], value_set=best[0]["id"])))
    return Listed(pa.concat_tables([*best, extra]), total, counts)


def ended_among(stored: Stored, ids: set[str]) -> Iterator[pa.Table]:
    """The incidents with these ids that are over."""
    wanted = texts(list(ids))
    for batch in stored.incidents(only_open=False) if ids else ():
        own = batch.filter(pc.is_in(batch["id"], value_set=wanted))
        yield own.filter(column(~is_standing(own)))


def _with_order(incidents: pa.Table) -> pa.Table:
    keys = {
        "standing": is_standing(incidents),
        "level": priorities(incidents),
        "seen": in_state(incidents, ACKNOWLEDGED),
        "distance": np.nan_to_num(np.abs(as_floats(incidents["size"]))),
    }
    for name, values in keys.items():
        incidents = incidents.append_column(name, column(values))
    return incidents


def _first(tables: list[pa.Table], most: int) -> pa.Table:
    table = pa.concat_tables(tables)
    return table.take(pc.sort_indices(table, _ORDER)[:most]).combine_chunks()


def described(stored: Stored) -> list[SignalEntry]:
    """Each output's "name", "component", "min" and "max", as far as they are known."""
    columns = stored.manifest["columns"]
    return [columns.get("signals", {}).get(output, {}) for output in columns["outputs"]]


def newest_alarms(stored: Stored, units: Sequence[str]) -> pa.Table:
    """Of each of these units."""
    held: list[pa.Table] = []
    for batch in stored.batches("alarms", units):
        if batch.num_rows or not held:
            held = [_newest(pa.concat_tables([*held, batch]))]
    return held[0]


def _newest(alarms: pa.Table) -> pa.Table:
    if not alarms.num_rows:
        return alarms
    keys = [("unit", "ascending"), ("open", "descending"), ("start", "descending"), ("monitor", "ascending")]
    order = numbers(pc.sort_indices(alarms, keys), np.int64)
    names = alarms["unit"].take(column(order)).combine_chunks()
    return alarms.take(column(order[np.arange(len(order)) - positions(names, names) < _MOST_ALARMS]))

"""How a delivery changed the fleet: the units that came and went, and the columns that are new."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.columns import texts
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources.names import fold, listing
from fleetwatch.store.folder import Part
from fleetwatch.store.incidents import times
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored

_MOST_NAMED = 5
_HANDOVER = 0.1  # of a unit's time in the result, within which its successor starts


class _Life(NamedTuple):
    unit: str
    first: float
    last: float


def unit_changes(old: Stored, units: list[Part], new: Sequence[str]) -> list[str]:
    """Warnings, given the parts of the `units` table after the delivery, and the `new` units."""
    told = []
    if new:
        told.append(
            f"{len(new):,} unit(s) are new: {listing(new, _MOST_NAMED)}. Their normal level is learned from "
            "their first rows, so a fault that they already have may not show."
        )
    if not (silent := _lives(old, units, ["silent", "retired"], among=True)):
        return told
    before = old.table("units", [each.unit for each in silent], ["unit", "status"]).to_pylist()
    known = {row["unit"] for row in before if row["status"] in ("silent", "retired")}
    if gone := [each.unit for each in silent if each.unit not in known]:
        told.append(
            f"{len(gone):,} unit(s) have stopped reporting: {listing(gone, _MOST_NAMED)}. If one is retired, "
            "`fleetwatch accept` on it clears it."
        )
    if gone or new:
        told += _renames(silent, _lives(old, units, ["silent"], among=False), {*gone, *new})
    return told


def _lives(old: Stored, units: list[Part], statuses: list[str], *, among: bool) -> list[_Life]:
    """Of the units whose status is `among` these, or is not."""
    parts = (
        rows for part in units for rows in read_table(old.folder, part, ["unit", "first", "last", "status"])
    )

    def chosen(rows: pa.Table) -> pa.Table:  # without an Arrow expression, which would import pandas
        listed = pc.is_in(rows["status"], value_set=texts(statuses))
        return rows.filter(listed if among else pc.invert(listed)).drop_null()

    if not (rows := pa.concat_tables(map(chosen, parts))):
        return []
    first, last = (times(rows[name], old.clock).tolist() for name in ("first", "last"))
    return list(map(_Life, rows["unit"].to_pylist(), first, last))


def _renames(silent: list[_Life], others: list[_Life], changed: Collection[str]) -> list[str]:
    """Pair each silent unit with the first that started after it, if either has just `changed`."""
    others, pairs = sorted(others, key=lambda each: each.first), []
    starts = np.array([each.first for each in others])
    for gone in silent:
        place = int(np.searchsorted(starts, gone.last, "right"))
        if place < len(others) and starts[place] - gone.last <= _HANDOVER * (gone.last - gone.first):
            together = others[place : np.searchsorted(starts, starts[place], "right")][:_MOST_NAMED]
            if named := [each.unit for each in together if gone.unit in changed or each.unit in changed]:
                pairs.append(f"{gone.unit!r} stopped as {' and '.join(map(repr, named))} started")
    if not pairs:
        return []
    return [
        f"{'; '.join(pairs[:_MOST_NAMED])}. If that is one machine under two names, list them as `from` (the "
        "new) and `to` in a file, and run `fleetwatch reprocess` with it as --rename."
    ]


def split_units(old: Stored, reading: Reading) -> list[str]:
    """A warning about units that were renamed only after both of their names had been scored."""
    added = dict(set(reading.renamed) - set(old.reading.renamed))
    if not (added and (units := old.table("units", list(added), ["unit"])["unit"].to_pylist())):
        return []
    return [
        f"The rows that were scored as {listing(units, _MOST_NAMED)} stay apart from those of the other "
        "name, until `fleetwatch reprocess` puts them together."
    ]


def column_changes(old: Stored, columns: Sequence[str]) -> list[str]:
    """A warning about the `columns` of a delivery that no input has had. An earlier format cannot tell."""
    if not (seen := old.manifest["columns"].get("seen")):
        return []
    known = set(map(fold, [*seen, *old.manifest["columns"].get("read", ())]))
    if not (new := [name for name in columns if fold(name) not in known]):
        return []
    return [
        f"{len(new):,} column(s) are new, and are not watched: {listing(new, _MOST_NAMED)}. To watch one, "
        "run `fleetwatch reprocess` with it among --outputs, and a baseline that takes in some of its rows."
    ]

"""Match the incidents of a result that is made again with those that it had, so that ids are kept."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Ints
from fleetwatch.core.columns import column, texts
from fleetwatch.core.status import PRIORITIES
from fleetwatch.stages.publish.matching import IncidentIndex, IncidentKeys
from fleetwatch.stages.publish.news import MOST_TOLD
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.scored import Scored
from fleetwatch.store.folder import Folder
from fleetwatch.store.incidents import priorities
from fleetwatch.store.parts import read_table
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Difference, Differences

_TOLD = ["id", "unit", "priority", "description"]
_Told = dict[str, str]  # those columns of one incident


@dataclass
class Matches:
    kept: list[dict[str, str]] = field(default_factory=list)  # for each block: by its own id, the one to keep
    still_needed: dict[str, str] = field(default_factory=dict)  # the same, of those that updates write again
    differences: list[Difference] = field(default_factory=list)
    found_again: int = 0

    def add(self, was: _Told, now: _Told, *, written_again: bool) -> None:
        """An incident that was found again in the latest block."""
        self.found_again += 1
        if was["id"] != now["id"]:
            self.kept[-1][now["id"]] = was["id"]
            if written_again:
                self.still_needed[now["id"]] = was["id"]
        if was["priority"] != now["priority"]:
            self.differences.append(_difference(was, now))

    def told(self) -> Differences:
        """The most serious first."""

        def seriousness(each: Difference) -> int:
            return max(PRIORITIES.index(name) for name in (each["priority"], each["was"]) if name)

        listed = sorted(self.differences, key=lambda each: (-seriousness(each), each["id"]))
        appeared, vanished = (sum(each[key] is None for each in listed) for key in ("was", "priority"))
        return {
            "found_again": self.found_again,
            "appeared": appeared,
            "vanished": vanished,
            "changed": len(listed) - appeared - vanished,
            "incidents": listed[:MOST_TOLD],
        }


def match_incidents(old: Stored, scored: list[Scored], folder: Folder, recipe: Recipe) -> Matches:
    """The new incidents are in `folder`, on the `old` result's clock."""
    clock, outputs = old.clock, recipe.settings.outputs
    earlier = _with_units_renamed(old.table("incidents"), dict(recipe.reading.renamed))
    index, matches = IncidentIndex([IncidentKeys.of(earlier, clock, outputs)]), Matches()
    priority, vanished = priorities(earlier), np.ones(len(earlier), bool)
    for outcome in scored:
        matches.kept.append({})
        tables = [each for part in outcome.parts["incidents"] for each in read_table(folder, part)]
        if not any(map(len, tables)):
            continue
        found = pa.concat_tables(tables)
        keys = IncidentKeys.of(found, clock, outputs)
        match = _one_to_one(index, priority, keys, priorities(found))
        vanished[match[match >= 0]] = False
        matches.differences += [_difference(None, now) for now in _rows(found, np.flatnonzero(match < 0))]
        again = np.flatnonzero(match >= 0)
        lasting = (keys.standing | keys.by_peers)[again].tolist()
        for was, now, lasts in zip(_rows(earlier, match[again]), _rows(found, again), lasting, strict=True):
            matches.add(was, now, written_again=lasts)
    matches.differences += [_difference(was, None) for was in _rows(earlier, np.flatnonzero(vanished))]
    return matches


def _with_units_renamed(incidents: pa.Table, renames: dict[str, str]) -> pa.Table:
    units = texts([renames.get(unit, unit) for unit in incidents["unit"].to_pylist()])
    return incidents.set_column(incidents.column_names.index("unit"), "unit", units)


def _one_to_one(index: IncidentIndex, was_priority: Ints, found: IncidentKeys, priority: Ints) -> Ints:
    """Each one's row of `index`, or −1. The same id goes first, then the most serious, then the longest."""

    def claim(pair: tuple[int, int]) -> tuple[int, float]:
        was, now = pair
        overlap = min(index.keys.end[was], found.end[now]) - max(index.keys.start[was], found.start[now])
        return was_priority[was] + priority[now], overlap

    match = index.with_id(found)
    taken, fresh = set(match.tolist()), np.flatnonzero(match < 0).tolist()
    pairs = [(was, now) for now in fresh for was in index.met_by(found, now, or_component=True).tolist()]
    for was, now in sorted(pairs, key=claim, reverse=True):
        if was not in taken and match[now] < 0:
            match[now] = was
            taken.add(was)
    return match


def _rows(incidents: pa.Table, rows: Ints) -> list[_Told]:
    return list(incidents.select(_TOLD).take(column(rows)).to_pylist())


def _difference(was: _Told | None, now: _Told | None) -> Difference:
    first, last = was or now, now or was
    assert first and last
    return {
        "id": first["id"],
        "unit": last["unit"],
        "priority": now["priority"] if now else None,
        "was": was["priority"] if was else None,
        "description": last["description"],
    }

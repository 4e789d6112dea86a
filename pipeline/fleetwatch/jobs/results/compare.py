"""Two results side by side."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Bools
from fleetwatch.core.columns import column
from fleetwatch.core.errors import InputError
from fleetwatch.core.status import PRIORITIES
from fleetwatch.jobs.results.evaluate import evaluate, histories_of
from fleetwatch.sources.formats import rereadable
from fleetwatch.stages.publish.manifest import jsonable
from fleetwatch.stages.publish.matching import IncidentIndex, IncidentKeys
from fleetwatch.store.incidents import times
from fleetwatch.store.stored import Stored

_SIDES = ("result", "other")
_YEAR = 365.25  # days
_TOLD = ["id", "unit", "priority", "label", "output", "outputs", "description"]  # of an incident
_JUDGED = ("warned", "missed", "lead", "false_pages", "failures")  # of what `evaluate` says


class _Incidents(NamedTuple):
    table: pa.Table
    lookup: IncidentIndex
    paged: Bools

    def entries(self, chosen: Bools) -> list[dict[str, Any]]:
        """The most serious first."""
        rows = self.table.select(_TOLD).append_column("paged", column(self.paged)).filter(column(chosen))
        return sorted(rows.to_pylist(), key=lambda row: (-PRIORITIES.index(row["priority"]), row["id"]))


def compare(
    result: str | os.PathLike[str],
    other: str | os.PathLike[str],
    events: Any = None,
    *,
    horizon: str | float | timedelta | None = None,
    event_unit: str | None = None,
    event_time: str | None = None,
) -> dict[str, Any]:
    """Say what differs between two results: their settings, their pages and their incidents.

    Two incidents are the same if they overlap in one unit and share a signal. With `events`, a log as for
    `evaluate`, it also says which failures each warned of.

    Examples
    --------
    >>> lax = fleetwatch.run(earlier, baseline=400, least_size=50, **roles)
    >>> found = fleetwatch.compare("result", lax)
    >>> list(found["settings"]), found["other"]["pages"]
    (['least_size'], 0)
    """
    both = Stored.open(result), Stored.open(other)
    if len({each.clock.kind == "timestamp" for each in both}) > 1:
        raise InputError("Only one of the results has timestamps. Compare results of the same data.")
    incidents = [_incidents(each, both[0].settings.outputs) for each in both]
    found: dict[str, Any] = {"time_unit": both[0].time_unit, "settings": _settings(*both)}
    events = None if events is None else rereadable(events)
    for side, stored, own, others in zip(_SIDES, both, incidents, incidents[::-1], strict=True):
        found[side] = _totals(stored, own) | _unmatched(own, others)
        if events is not None:
            judged = evaluate(
                stored.folder.url, events, horizon=horizon, event_unit=event_unit, event_time=event_time
            )
            found[side] |= {name: judged[name] for name in _JUDGED}
    return found


def _settings(*both: Stored) -> dict[str, dict[str, Any]]:
    """Those that differ. A tag list is compared by what it says."""
    first, second = (
        jsonable(
            asdict(each.reading)
            | asdict(each.settings)
            | {"signals": each.manifest["columns"].get("signals")}
        )
        for each in both
    )
    return {
        name: dict(zip(_SIDES, (value, second[name]), strict=True))
        for name, value in first.items()
        if value != second[name] and (value or second[name] or 0 in (value, second[name]))
    }


def _incidents(stored: Stored, outputs: Sequence[str]) -> _Incidents:
    table, paged = stored.table("incidents"), stored.paged_ids()
    index = IncidentIndex([IncidentKeys.of(table, stored.clock, outputs).in_days(stored.clock)])
    return _Incidents(table, index, np.array([name in paged for name in table["id"].to_pylist()], bool))


def _totals(stored: Stored, incidents: _Incidents) -> dict[str, Any]:
    """Pages and time count from the end of each unit's baseline."""
    clock, (names, histories, _, scored) = stored.clock, histories_of(stored)
    start = np.maximum(histories.first, histories.watched_after)
    watched = float((histories.last - start).clip(0)[scored].sum()) / clock.day
    after = dict(zip(names.to_pylist(), histories.watched_after.tolist(), strict=True))
    log = stored.table("incident_log", columns=["unit", "time", "paged"])
    log = log.filter(log["paged"])
    paged = zip(log["unit"].to_pylist(), times(log["time"], clock).tolist(), strict=True)
    pages = sum(time >= after.get(unit, time) for unit, time in paged)
    return {
        "path": stored.folder.url,
        "units": len(names),
        "rows": stored.manifest["summary"]["rows"]["scored"],
        "incidents": len(incidents.table),
        "pages": pages,
        "watched_time": watched,
        "pages_per_unit_year": pages / watched * _YEAR if watched and clock.kind == "timestamp" else None,
    }


def _unmatched(own: _Incidents, others: _Incidents) -> dict[str, Any]:
    """The incidents that the other result lacks, and those that it has but never paged for."""
    in_both, paged_there = np.zeros((2, len(own.table)), bool)
    for i in range(len(own.table)):
        met = others.lookup.met_by(own.lookup.keys, i, or_component=False)
        in_both[i], paged_there[i] = len(met) > 0, others.paged[met].any()
    return {
        "only_here": own.entries(~in_both),
        "paged_only_here": own.entries(in_both & own.paged & ~paged_there),
    }

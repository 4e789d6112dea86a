"""Two results side by side."""

import os
from collections import defaultdict
from dataclasses import asdict
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from fleetwatch.core.errors import InputError
from fleetwatch.core.status import PRIORITIES
from fleetwatch.jobs.results.evaluate import evaluate, histories_of
from fleetwatch.sources.formats import rereadable
from fleetwatch.stages.publish.manifest import jsonable
from fleetwatch.stages.publish.matching import Incident
from fleetwatch.store.incidents import times
from fleetwatch.store.stored import Stored

_SIDES = ("result", "other")
_YEAR = 365.25  # days
_TOLD = ("id", "unit", "priority", "label", "output", "outputs", "description")  # of an incident
_JUDGED = ("warned", "missed", "lead", "false_pages", "failures")  # of what `evaluate` says


class _Incidents(NamedTuple):
    by_unit: dict[str, list[Incident]]
    paged: set[str]  # ids

    def entry(self, incident: Incident) -> dict[str, Any]:
        return {name: getattr(incident, name) for name in _TOLD} | {"paged": incident.id in self.paged}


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
    incidents = [_incidents(each) for each in both]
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


def _incidents(stored: Stored) -> _Incidents:
    by_unit, outputs = defaultdict(list), stored.manifest["columns"]["outputs"]
    for incident in Incident.each_of(stored.table("incidents"), stored.clock, outputs):
        by_unit[incident.unit].append(incident)
    log = stored.table("incident_log", None, ["id", "paged"])
    return _Incidents(by_unit, set(log["id"].filter(log["paged"]).to_pylist()))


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
        "incidents": sum(map(len, incidents.by_unit.values())),
        "pages": pages,
        "watched_time": watched,
        "pages_per_unit_year": pages / watched * _YEAR if watched and clock.kind == "timestamp" else None,
    }


def _unmatched(own: _Incidents, others: _Incidents) -> dict[str, Any]:
    """The incidents that the other result lacks, and those that it has but never paged for."""
    only, only_paged = [], []
    for unit, incidents in own.by_unit.items():
        for incident in incidents:
            met = [each for each in others.by_unit.get(unit, ()) if incident.meets(each)]
            if not met:
                only.append(own.entry(incident))
            elif incident.id in own.paged and not any(each.id in others.paged for each in met):
                only_paged.append(own.entry(incident))

    def seriousness(entry: dict[str, Any]) -> tuple[int, str]:
        return -PRIORITIES.index(entry["priority"]), entry["id"]

    return {
        "only_here": sorted(only, key=seriousness),
        "paged_only_here": sorted(only_paged, key=seriousness),
    }

"""Record what incidents turned out to be."""

import os
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.columns import texts
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.jobs.results.result import Result, unit_names
from fleetwatch.jobs.scoring.decide import amending, with_decisions
from fleetwatch.jobs.scoring.finishing import commit, follow_with_forecast
from fleetwatch.stages.publish.manifest import jsonable
from fleetwatch.stages.rows.verdicts import Verdicts
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.incidents import LABELS, by_peers, is_among, times
from fleetwatch.store.manifest import IncidentVerdict
from fleetwatch.store.parts import read_table, write_table
from fleetwatch.store.stored import Stored, may_hold


def label(
    result: str | os.PathLike[str], incident: str | Iterable[str], verdict: str, *, note: str | None = None
) -> Result:
    """Record what each `incident`, open or ended, turned out to be. Give its id, or several.

    After a false alarm, the like does not page again in that unit. What looks like a fault is never learned
    as normal, and the fault counts as an event for `evaluate` and `forecast`.

    Examples
    --------
    >>> hot = result.incidents.query("unit == 'vessel-2' and state == 'open'").id
    >>> labelled = fleetwatch.label("result", hot, verdict="fault", note="Worn bearing")
    >>> labelled.incidents.query("label == 'fault'").note.tolist()
    ['Worn bearing']
    """
    ids = list(dict.fromkeys(unit_names(incident) or ()))
    if verdict not in LABELS:
        raise InputError(f"A label is one of {', '.join(LABELS)}, not {verdict!r}.")
    if not ids:
        raise InputError("Give the id of the incident(s) to label.")
    with amending("label", result) as (command, stored):
        new = [_verdict(stored, each, verdict, str(note or "").strip() or None) for each in ids]
        every = stored.manifest["verdicts"] = [*stored.manifest.get("verdicts", ()), *new]
        contents = with_decisions(command, stored, [])
        units, verdicts = [each["unit"] for each in new], Verdicts(every, stored.clock)
        contents["tables"]["incidents"] = [
            _labelled(part, verdicts, stored.folder)
            if may_hold(part, units) and not part.get("open")
            else part
            for part in contents["tables"]["incidents"]
        ]
        follow_with_forecast(command, contents, stored)
        return commit(command, jsonable(contents))


def _verdict(stored: Stored, incident_id: str, label: str, note: str | None) -> IncidentVerdict:
    found, clock = _incident(stored, incident_id), stored.clock
    [incident] = found.drop_columns(["start", "raised", "end", "worsened"]).to_pylist()
    start, end = (times(found[name], clock).item() for name in ("start", "end"))
    return IncidentVerdict(
        id=incident_id,
        unit=incident["unit"],
        component=incident["component"],
        peers=bool(by_peers(found)[0]),
        label=label,
        note=note,
        made=datetime.now(UTC).isoformat(timespec="seconds"),
        start=start,
        end=end,
        newest=times(stored.table("units", [incident["unit"]], ["last"])["last"], clock).item(),
        output=incident["output"],
        kind=incident["kind"],
        peaks=_peaks(stored, incident, start, end),
        scatter=incident["scatter"],
    )


def _incident(stored: Stored, incident_id: str) -> pa.Table:
    """Its one row."""
    if any(change["id"] == incident_id for change in stored.manifest["summary"]["fleet_changes"]):
        raise InputError(f"{incident_id!r} is a fleet change, and only a unit's incident can be labelled.")
    unit = incident_id.rpartition("@")[0] or incident_id
    own = stored.table("incidents", [dict(stored.reading.renamed).get(unit, unit)])  # an id outlasts a name
    found = own.filter(pc.is_in(own["id"], value_set=texts([incident_id])))
    if not len(found):
        ids = own.sort_by("raised")["id"].to_pylist()
        hint = suggest(incident_id, ids) or (f" The latest of that unit is {ids[-1]!r}." if ids else "")
        raise InputError(
            f"The result has no incident {incident_id!r}, so nothing was changed.{hint} "
            "The `incidents` table lists their ids."
        )
    return found.slice(0, 1)


def _peaks(stored: Stored, incident: dict[str, Any], start: float, end: float) -> dict[str, float]:
    """How far each of the incident's signals was from expected at its worst."""
    alarms = stored.table("alarms", [incident["unit"]], ["monitor", "output", "size", "start", "end"])
    during = (times(alarms["start"], stored.clock) <= end) & (times(alarms["end"], stored.clock) >= start)
    sizes = [(incident["output"], incident["size"])]
    for alarm, then in zip(alarms.drop_columns(["start", "end"]).to_pylist(), during, strict=True):
        if then and alarm["monitor"] != "unit" and is_among(alarm["output"], incident["outputs"]):
            sizes.append((alarm["output"], alarm["size"]))
    return dict(sorted(((output, size or 0.0) for output, size in sizes), key=lambda each: abs(each[1])))


def _labelled(part: Part, verdicts: Verdicts, folder: Folder) -> Part:
    """A part of incidents that have ended, written again."""
    rows = (verdicts.applied(each) for each in read_table(folder, part))
    [written] = write_table(folder, "incidents", rows, texts([]))
    return {**part, **written, "units": part["units"]}

"""Everything that the page shows, as plain values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc

from fleetwatch.core.arrays import Floats
from fleetwatch.core.columns import column, positions, texts
from fleetwatch.core.options.moves import directions
from fleetwatch.core.status import EXPLANATIONS
from fleetwatch.reporting.charts import ReportCharts, Subject, signal_order
from fleetwatch.reporting.command import command, quoted
from fleetwatch.reporting.events import described, most_serious, newest_alarms
from fleetwatch.reporting.fleet import ListedFleet, survey
from fleetwatch.reporting.packing import by_column, listed, to_json
from fleetwatch.reporting.peers import compare
from fleetwatch.reporting.ranking import ranking_of
from fleetwatch.reporting.times import as_floats, on_axis
from fleetwatch.reporting.traces.finding import has_traces, histories, signal_names
from fleetwatch.store.incidents import signals_of
from fleetwatch.store.manifest import uoms_of
from fleetwatch.store.parts import read_arrays
from fleetwatch.store.stored import Stored

MOST_INCIDENTS = 5000
MOST_CHARTED, _FEWEST_CHARTED = 300, 20  # units
_CHARTED_SIGNALS = 6000  # units times outputs
_SISTERS = 4  # sound units, charted so that an incident has some to be compared with
_LIST_SHARE = 0.3  # of the room, for the list of units and again for that of incidents
_UNIT_COLUMNS = [
    *("unit", "state", "status", "reason", "cluster", "rows", "scored", "alarms", "first", "last"),
    *("baseline_end", "baseline_rows"),
]
_NEWER_UNIT_COLUMNS = ["remark", "fault", "last_scored"]  # which a result of format 1 lacks
_INCIDENT_COLUMNS = [
    *("id", "unit", "start", "raised", "end", "state", "description", "note", "decided"),
    *("component", "priority", "label", "size", "reading", "total", "trend", "kind"),
]
_ALARM_COLUMNS = ["unit", "monitor", "start", "raised", "end", "open", "peak", "limit", "description"]
_LOG_COLUMNS = ["id", "unit", "time", "priority", "paged"]

Columns = dict[str, list[Any]]


def content(stored: Stored, chosen: Sequence[str], room: int) -> dict[str, Any]:
    """It takes at most `room` bytes, besides the charts of the `chosen` units."""
    summary, clock, outputs = stored.manifest["summary"], stored.clock, stored.manifest["columns"]["outputs"]
    found = most_serious(stored, stored.incidents(only_open=False), MOST_INCIDENTS, chosen)
    incidents = by_column(found.incidents, _INCIDENT_COLUMNS, clock, digits=8)
    incidents["signals"] = signals_of(found.incidents, outputs)
    incidents = _within(incidents, _LIST_SHARE * room, set(chosen))

    soonest = [due["unit"] for due in summary["forecast"]["soonest"]] if "forecast" in summary else []
    fleet = survey(stored, [*chosen, *soonest], incidents["unit"])
    scores = [f"{kind}_{monitor}" for monitor in (*stored.monitors, "unit") for kind in ("t2", "limit")]
    newer = [name for name in _NEWER_UNIT_COLUMNS if name in fleet.listed.column_names]
    units = by_column(fleet.listed, _UNIT_COLUMNS + newer + scores, clock)
    units = _within(units, _LIST_SHARE * room, {*chosen, *soonest, *incidents["unit"]})

    page = _about(stored, fleet) | {
        "chosen": list(chosen),
        "units": units,
        "incidents": incidents,
        "incidentCounts": {"total": found.total, "open": found.open},
        "forecast": _forecast(stored, units["unit"]) if "forecast" in summary else None,
    }
    return page | _charted(stored, fleet, units, incidents, chosen, room - len(to_json(page)))


def _within(columns: Columns, room: float, needed: set[str]) -> Columns:
    """The first rows that fit in `room` bytes, and all those of the `needed` units."""
    most = len(columns["unit"])
    while most and (size := len(to_json({name: values[:most] for name, values in columns.items()}))) > room:
        most = int(most * min(0.9, room / size))
    kept = [i for i, unit in enumerate(columns["unit"]) if i < most or unit in needed]
    return {name: [values[i] for i in kept] for name, values in columns.items()}


def _charted(
    stored: Stored, fleet: ListedFleet, units: Columns, incidents: Columns, chosen: Sequence[str], room: int
) -> dict[str, Any]:
    """All that the page holds only of the units that matter most."""
    outputs = len(stored.manifest["columns"]["outputs"])
    sound = [unit for unit, state in zip(units["unit"], units["state"], strict=True) if state == "ok"]
    sisters = sound[len(sound) // 2 :][:_SISTERS]  # from the middle, where the scores are typical
    most = max(_FEWEST_CHARTED, min(MOST_CHARTED, _CHARTED_SIGNALS // outputs))
    wanted = list(dict.fromkeys([*chosen, *_by_urgency(units, incidents)[: most - len(sisters)], *sisters]))
    wanted = list(dict.fromkeys([*wanted, *units["unit"]]))[: max(most, len(wanted))]
    own = fleet.listed.take(column(positions(texts(wanted), fleet.listed["unit"].combine_chunks())))
    comparison = compare(stored, as_floats(own["position"]).astype(int), fleet.peers)
    ranking, sensitivity = ranking_of(stored, wanted), _sensitivity(stored, wanted)

    components = _components(stored, incidents)
    subjects, rows = _subjects(incidents, components), dict(zip(wanted, own["rows"].to_pylist(), strict=True))
    charts = ReportCharts(
        stored.clock, wanted, subjects, signal_order(rows, chosen, sisters, subjects, outputs, room)
    )
    unknown = np.full((outputs, 2), np.nan)
    for unit, history in histories(stored, wanted, len(chosen)):
        facts = {
            "parameters": comparison.own[wanted.index(unit)].swapaxes(0, 1),
            "sensitivity": sensitivity.get(unit, unknown),
            "ranking": ranking.own.get(unit, unknown) if ranking else unknown,
        }
        charts.add(unit, history, facts)
    page = {
        "components": list(components.items()),
        "terms": comparison.terms,
        "peers": {name: [count, listed(values, 5)] for name, (count, values) in comparison.peers.items()},
        "ranking": ranking and ranking.ends,
        "around": charts.around,
        "heat": charts.heat(),
        "autocorrelation": _typical(charts.autocorrelations),
        "spacing": _typical(charts.spacings)[0] if charts.spacings else None,
        "failures": _logged(stored, "failures", "time", wanted),
        "excluded": [
            each for kind in ("excluded", "muted") for each in _logged(stored, kind, "times", wanted)
        ],
    }
    events = {"alarms": by_column(newest_alarms(stored, wanted), _ALARM_COLUMNS, stored.clock)}
    log = stored.table("incident_log", wanted, _LOG_COLUMNS)
    log = log.filter(pc.is_in(log["id"], value_set=texts(incidents["id"])))
    events["log"] = by_column(log, _LOG_COLUMNS, stored.clock)
    page |= {name: _within(columns, _LIST_SHARE * room / 4, set(chosen)) for name, columns in events.items()}
    return page | {"charts": charts.fitted(room - len(to_json(page)), chosen)}


def _by_urgency(units: Columns, incidents: Columns) -> list[str]:
    """Those with an open incident, the others that are not ok, and those that have had an incident."""
    pairs = zip(incidents["unit"], incidents["state"], strict=True)
    standing = [unit for unit, state in pairs if state in ("open", "acknowledged")]
    unwell = [unit for unit, state in zip(units["unit"], units["state"], strict=True) if state != "ok"]
    return list(dict.fromkeys([*standing, *unwell, *incidents["unit"]]))


def _components(stored: Stored, incidents: Columns) -> dict[str, list[int]]:
    """The outputs of each. One that the operator did not name is called what their names start with."""
    outputs, members = stored.manifest["columns"]["outputs"], dict[str, list[int]]()
    for j, signal in enumerate(described(stored)):
        if signal.get("component"):
            members.setdefault(signal["component"], []).append(j)
    for name in sorted({*incidents["component"]} - {None, *members, *outputs}):
        members[name] = [j for j, output in enumerate(outputs) if output.startswith(name)]
    return members


def _subjects(incidents: Columns, members: dict[str, list[int]]) -> list[Subject]:
    rows = zip(*(incidents[name] for name in ("unit", "start", "end", "signals", "component")), strict=True)
    return [
        Subject(unit, start, end, list(dict.fromkeys([*signals, *members.get(component, ())])))
        for unit, start, end, signals, component in rows
    ]


def _forecast(stored: Stored, units: list[str]) -> Columns:
    """Of the units that have one."""
    columns = ["unit", "remaining", "low", "high", "as_of", "status", "output", "description"]
    table = stored.table("forecast", units, columns)
    return by_column(table.filter(table["remaining"].is_valid()), columns, stored.clock)


def _logged(stored: Stored, kind: str, array: str, units: list[str]) -> list[tuple[str, Any]]:
    """The entries of these units in a stored log, each with its time or its period."""
    if not (parts := stored.manifest["state"].get(kind)):
        return []
    names, arrays = read_arrays(stored.folder, parts)
    own = np.flatnonzero(positions(names, texts(units)) >= 0)[-MOST_INCIDENTS:]
    times = listed(on_axis(arrays[array][own], stored.clock))
    return list(zip(names.take(column(own)).to_pylist(), times, strict=True))


def _sensitivity(stored: Stored, units: list[str]) -> dict[str, Floats]:
    """By unit, (m, 2) each output's step and delay."""
    if "sensitivity" not in stored.manifest["tables"]:
        return {}
    table, outputs = stored.table("sensitivity", units), len(stored.manifest["columns"]["outputs"])
    pairs = np.column_stack([as_floats(table["step"]), as_floats(table["delay"])]).reshape(-1, outputs, 2)
    return dict(zip(table["unit"].to_pylist()[::outputs], pairs, strict=True))


def _about(stored: Stored, fleet: ListedFleet) -> dict[str, Any]:
    manifest, settings = stored.manifest, stored.settings
    columns = manifest["columns"]
    return {
        "version": manifest["fleetwatch"],
        "written": manifest["written"],
        "result": quoted(stored.folder.url),
        "command": command(stored),
        "clock": manifest["clock"] | {"name": stored.reading.time},
        "span": listed(on_axis(np.where(np.isfinite(fleet.span), fleet.span, np.nan), stored.clock)),
        "summary": manifest["summary"],
        "explanations": EXPLANATIONS,
        "objectives": [mode.get("trace", [])[-2:] for mode in manifest["model"]["modes"]],
        "anyReset": bool(manifest["state"].get("reset_log") or _any_accepted(stored)),
        "bounded": settings.bounded,
        "arl0": settings.arl0,
        "traced": has_traces(stored),
        "neighbours": "sites" in manifest["state"],
        "monitors": stored.monitors,
        "scores": signal_names(stored),
        "outputs": columns["outputs"],
        "described": described(stored),
        "conditions": columns.get("conditions", []),
        "directions": directions(settings.direction, columns["outputs"], columns.get("signals", {})),
        "measures": list(uoms_of(columns).items()),
        "groups": columns["levels"].get(settings.group or ""),
        "clusters": list(fleet.clusters.items()),
        "quiet": fleet.quiet,
    }


def _any_accepted(stored: Stored) -> bool:
    return any(decision["state"] == "accepted" for decision in stored.manifest["decisions"])


def _typical(values: list[Floats]) -> list[float | None]:
    """The median over units, for each output."""
    known = [each[np.isfinite(each)] for each in np.transpose(values)]
    return [round(float(np.median(each)), 3) if len(each) else None for each in known]

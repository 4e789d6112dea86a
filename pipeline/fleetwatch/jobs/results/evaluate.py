"""Hold a result's incidents and alarms against a log of failures."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import positions, truths
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.core.options.parsing import split_names
from fleetwatch.jobs.results.events import Events, read_events
from fleetwatch.methods.table import method_class
from fleetwatch.monitors.matching import MISSED, OUTCOMES, WARNED, Alarms, Histories, Matching, match
from fleetwatch.sources.names import listing
from fleetwatch.store.incidents import by_peers, overlaps
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Moment

_HORIZON = "60d"


class _Alarm(TypedDict):
    unit: str
    monitor: str
    output: str
    raised: Moment
    end: Moment


class _Incident(TypedDict):
    id: str
    raised: Moment
    description: str


class _Failure(TypedDict):
    unit: str
    time: Moment
    outcome: str
    lead: float | None
    incident: _Incident | None  # that holds `alarm`, or else `earlier_alarm`
    alarm: _Alarm | None  # the earliest that warned
    earlier_alarm: _Alarm | None  # one that was still on, but too old to warn


def evaluate(
    result: str | os.PathLike[str],
    events: Any,
    *,
    horizon: str | float | timedelta | None = None,
    grace: str | float | timedelta | None = None,
    monitors: str | Sequence[str] | None = None,
    event_unit: str | None = None,
    event_time: str | None = None,
) -> dict[str, Any]:
    """Count the failures that `result` warned of, and its false incidents and alarms.

    `events` is a file or a table with one row for each failure; `event_unit` and `event_time` name its
    columns where they cannot be found. An alarm warns of its unit's next failure if it was raised at most
    `horizon` before, and is not false until `grace` after. Lengths of time in the answer are in its
    `time_unit`: days for timestamps.

    Examples
    --------
    >>> failures = pd.DataFrame({"unit": ["vessel-2"], "time": [earlier.time.max()]})
    >>> judged = fleetwatch.evaluate("result", failures, horizon="3d")
    >>> judged["warned"], judged["missed"]
    (1, 0)
    """
    stored = Stored.open(result)
    clock = stored.clock
    units = stored.table("units", columns=["unit", "first", "last", "baseline_end", "scored"])
    units = units.filter(units["first"].is_valid())
    names = units["unit"].combine_chunks()
    histories, all_baseline = _histories(units, clock, stored.settings.bounded)
    before, after = _windows(horizon, grace, clock, histories)
    log = read_events(events, stored, names, event_unit, event_time)

    chosen = split_names(monitors) if isinstance(monitors, str) else list(monitors or ())
    raised = _Raised.of(stored, names, chosen)
    found = match(histories, raised.alarms, log.unit, log.time, before, after)
    unscored = units["scored"].to_numpy() == 0
    found.quiet_time[unscored] = 0.0  # or their silence would flatter the rate
    failures = _failures(log, found, raised, clock)
    leads = [failure["lead"] for failure in failures if failure["lead"] is not None]
    return {
        "time_unit": stored.time_unit,
        "horizon": before / clock.day,
        "grace": after / clock.day,
        "event_columns": log.columns,
        **_totals(found, raised.opening, clock.day),
        "lead": {"least": min(leads), "median": float(np.median(leads)), "most": max(leads)}
        if leads
        else None,
        "failures": failures,
        "monitors": _by_monitor(found, raised),
        "units": _by_unit(found, raised, names, clock.day),
        "notes": _notes(stored, horizon, all_baseline, int(unscored.sum())),
    }


@dataclass(frozen=True)
class _Raised:
    """The alarms that are judged, and the incidents that they belong to."""

    table: pa.Table
    alarms: Alarms
    incidents: pa.Table
    incident: Ints  # (alarms,) the row of `incidents`, or −1
    opening: Bools  # (alarms,) the first of each incident, which decides whether that was false

    @classmethod
    def of(cls, stored: Stored, names: pa.Array, monitors: Sequence[str]) -> "_Raised":
        table, clock = _alarms(stored, monitors), stored.clock
        incidents = stored.table("incidents", columns=["id", "unit", "raised", "end", "description"])
        unit, owner = (positions(each["unit"].combine_chunks(), names) for each in (table, incidents))
        alarms = Alarms(unit, _times(table["raised"], clock), _times(table["end"], clock))
        by_unit_monitor = truths(pc.equal(table["monitor"], "unit"))
        run = overlaps(
            np.concatenate([2 * owner + by_peers(incidents), 2 * unit + by_unit_monitor]),
            np.concatenate([_times(incidents["raised"], clock), alarms.raised]),
            np.concatenate([_times(incidents["end"], clock), alarms.end]),
        )
        row_of_run = np.full(len(run), -1)
        row_of_run[run[: len(incidents)]] = np.arange(len(incidents))
        incident, order = row_of_run[run[len(incidents) :]], np.argsort(alarms.raised, kind="stable")
        opening = np.zeros(len(unit), bool)
        opening[order[np.unique(incident[order], return_index=True)[1]]] = True
        return cls(table, alarms, incidents, incident, opening & (incident >= 0))

    def about(self, alarm: int, clock: Clock) -> _Alarm | None:
        if alarm < 0:
            return None
        unit, monitor, output = (self.table[name][alarm].as_py() for name in ("unit", "monitor", "output"))
        raised, end = _shown(self.alarms.raised[alarm], clock), _shown(self.alarms.end[alarm], clock)
        return {"unit": unit, "monitor": monitor, "output": output, "raised": raised, "end": end}

    def about_incident(self, alarm: int, clock: Clock) -> _Incident | None:
        if alarm < 0 or self.incident[alarm] < 0:
            return None
        row = self.incidents.slice(self.incident[alarm], 1)
        raised = _shown(_times(row["raised"], clock)[0], clock)
        return {"id": row["id"][0].as_py(), "raised": raised, "description": row["description"][0].as_py()}


def _failures(log: Events, found: Matching, raised: _Raised, clock: Clock) -> list[_Failure]:
    failures: list[_Failure] = []
    for i in sorted(range(len(log.names)), key=lambda i: (log.names[i], log.time[i])):
        warning, standing = int(found.warning[i]), int(found.standing[i])
        lead = float(log.time[i] - raised.alarms.raised[warning]) / clock.day if warning >= 0 else None
        failures.append(
            {
                "unit": log.names[i],
                "time": _shown(log.time[i], clock),
                "outcome": OUTCOMES[found.outcome[i]],
                "lead": lead,
                "incident": raised.about_incident(warning if warning >= 0 else standing, clock),
                "alarm": raised.about(warning, clock),
                "earlier_alarm": raised.about(standing, clock),
            }
        )
    return failures


def _totals(found: Matching, opening: Bools, day: float) -> dict[str, float | None]:
    warned, missed = (int(np.sum(found.outcome == outcome)) for outcome in (WARNED, MISSED))
    false, quiet = int(found.false.sum()), float(found.quiet_time.sum())
    false_incidents = int(found.false[opening].sum())
    return {
        "warned": warned,
        "missed": missed,
        "not_judged": len(found.outcome) - warned - missed,
        # If alarms came at random, at the rate of the false ones.
        "warned_by_chance": float(np.sum(1 - np.exp(-false / quiet * found.window))) if quiet else None,
        "incidents": int(found.counted[opening].sum()),
        "false_incidents": false_incidents,
        "false_incidents_per_unit_time": false_incidents / quiet * day if quiet else None,
        "alarms": int(found.counted.sum()),
        "false_alarms": false,
        "quiet_time": quiet / day,
        "false_alarms_per_unit_time": false / quiet * day if quiet else None,
        "quiet_share_in_alarm": float(found.alarmed_time.sum()) / quiet if quiet else None,
    }


def _by_monitor(found: Matching, raised: _Raised) -> dict[str, dict[str, int]]:
    monitor = np.array(raised.table["monitor"].to_pylist(), object)
    return {
        name: {
            "alarms": int(found.counted[monitor == name].sum()),
            "false_alarms": int(found.false[monitor == name].sum()),
        }
        for name in sorted(set(monitor[found.counted]))
    }


def _by_unit(found: Matching, raised: _Raised, names: pa.Array, day: float) -> list[dict[str, str | float]]:
    alarms, incidents = (
        np.bincount(raised.alarms.unit[false], minlength=len(names)).tolist()
        for false in (found.false, found.false & raised.opening)
    )
    quiet = (found.quiet_time / day).tolist()
    return [
        {"unit": name, "false_incidents": incidents[i], "false_alarms": alarms[i], "quiet_time": quiet[i]}
        for i, name in enumerate(names.to_pylist())
    ]


def _histories(units: pa.Table, clock: Clock, bounded: bool) -> tuple[Histories, bool]:
    """And whether the run learned from all rows. Then all alarms count, or none would."""
    first, last, end = (_times(units[name], clock) for name in ("first", "last", "baseline_end"))
    learned = units["baseline_end"].is_valid().to_numpy()
    all_baseline = bool(not bounded and learned.any() and (end == last)[learned].all())
    before = np.nextafter(first, -np.inf) if clock.kind == "float" else first - 1
    return Histories(first, last, np.where(learned & (not all_baseline), end, before)), all_baseline


def _windows(horizon: object, grace: object, clock: Clock, histories: Histories) -> tuple[float, float]:
    horizon, grace = (f"{v.total_seconds():f}s" if isinstance(v, timedelta) else v for v in (horizon, grace))
    if horizon is None and clock.kind != "timestamp":
        before = float(np.median(histories.last - histories.first)) / 2
    else:
        before = clock.duration(_HORIZON if horizon is None else str(horizon), "--horizon")
    if grace is None:
        return before, before // 10 if clock.kind == "timestamp" else before / 10
    return before, 0 if re.fullmatch(r"0[.0]* ?[a-z]*", str(grace)) else clock.duration(str(grace), "--grace")


def _alarms(stored: Stored, monitors: Sequence[str]) -> pa.Table:
    table = stored.table("alarms", columns=["unit", "monitor", "raised", "end", "output"])
    present = {*stored.monitors, "unit", *stored.settings.charts, *table["monitor"].unique().to_pylist()}
    for name in monitors:
        if name not in present:
            raise InputError(
                f"This result has no monitor {name!r}.{suggest(name, present)} "
                f"It has {listing(sorted(present))}."
            )
    return table.filter(pc.is_in(table["monitor"], pa.array(monitors))) if monitors else table


def _notes(stored: Stored, horizon: object, all_baseline: bool, unscored: int) -> list[str]:
    notes = []
    if all_baseline and not method_class(stored.settings.method).own_fit:
        notes.append(
            "The run had no baseline, so its model saw the rows after each alarm: this is hindsight. "
            "Run with --baseline or --baseline-until to measure warnings."
        )
    if horizon is None and stored.clock.kind != "timestamp":
        notes.append(
            "The horizon is half of a typical unit's history. Set one that suits you with --horizon."
        )
    if unscored:
        notes.append(
            f"{unscored:,} unit(s) have no scored row, so none of their failures could be warned of. "
            "`status` in the units table says why."
        )
    return notes


def _times(column: pa.ChunkedArray, clock: Clock) -> Array:
    return np.asarray(column.cast(clock.dtype).fill_null(0).to_numpy())


def _shown(time: np.int64 | np.float64, clock: Clock) -> Moment:
    if clock.kind != "timestamp":
        return time.item()
    return str(pa.scalar(int(time), clock.arrow_type()).as_py().isoformat())

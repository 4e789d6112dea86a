"""Hold a result's pages, incidents and alarms against a log of failures."""

import os
import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import split_names
from fleetwatch.jobs.results.components import signals_by_component
from fleetwatch.jobs.results.events import HORIZON_DAYS, Events, read_events
from fleetwatch.jobs.results.raised import AlarmEntry, Calls, JudgedIncident, Raised, shown, times_of
from fleetwatch.methods.table import method_class
from fleetwatch.monitors.matching import MISSED, OUTCOMES, WARNED, Histories, Matching, match
from fleetwatch.sources.names import listing
from fleetwatch.store.incidents import FALSE, FAULT, MAINTENANCE, is_among
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Moment


class _Failure(TypedDict):
    unit: str
    time: Moment
    component: str | None
    outcome: str
    lead: float | None
    incident: JudgedIncident | None  # that holds `alarm`, or else `earlier_alarm`
    alarm: AlarmEntry | None  # behind the earliest warning
    earlier_alarm: AlarmEntry | None  # behind one that still stood, but was too old


class Watched(NamedTuple):
    """A result's units that have rows."""

    names: pa.Array
    histories: Histories
    all_baseline: bool  # whether the run learned from all rows. Then all alarms count, or none would.
    scored: Bools


def evaluate(
    result: str | os.PathLike[str],
    events: Any = None,
    *,
    horizon: str | float | timedelta | None = None,
    grace: str | float | timedelta | None = None,
    monitors: str | Sequence[str] | None = None,
    event_unit: str | None = None,
    event_time: str | None = None,
) -> dict[str, Any]:
    """Count the failures that `result` warned of, and its false pages, incidents and alarms.

    `events` is a file or a table with one row for each failure; `event_unit` and `event_time` name its
    columns where they cannot be found. Incidents that are labelled as faults count too.

    A page warns of its unit's next failure if it came at most `horizon` before, and is not false until
    `grace` after. Where the log has a column `component`, only that component's pages warn. Lengths of time
    in the answer are in its `time_unit`: days for timestamps.

    Examples
    --------
    >>> failures = pd.DataFrame({"unit": ["vessel-2"], "time": [earlier.time.max()]})
    >>> judged = fleetwatch.evaluate("result", failures, horizon="3d")
    >>> judged["warned"], judged["missed"]
    (1, 0)
    """
    stored = Stored.open(result)
    clock, watched = stored.clock, histories_of(stored)
    before, after = _windows(horizon, grace, clock, watched.histories)
    log = read_events(events, stored, watched.names, event_unit, event_time)
    signals_of = signals_by_component(stored, set(log.component) - {""})
    log = log.with_faults(stored, watched.names, before)
    if events is None and not stored.manifest.get("verdicts"):
        raise InputError("Give a log of failures with --events, or label incidents with `fleetwatch label`.")
    chosen = split_names(monitors) if isinstance(monitors, str) else list(monitors or ())
    raised = Raised.of(stored, watched.names, chosen)

    def judge(calls: Calls) -> Matching:
        """A label overrules the log."""
        no_fault = raised.labelled(calls, FALSE, MAINTENANCE)

        def concerns(failure: int, own: Ints) -> Bools:
            verdict = log.labelled[failure]
            signals = verdict["peaks"] if verdict else signals_of.get(log.component[failure])
            named = [
                signals is None or any(is_among(each, calls.outputs[i]) for each in signals) for i in own
            ]
            return np.asarray(np.array(named, bool) & ~no_fault[own])

        found = match(watched.histories, calls.spans, log.unit, log.time, before, after, concerns)
        found.false[raised.labelled(calls, FALSE) & found.counted] = True
        found.false[raised.labelled(calls, FAULT, MAINTENANCE)] = False
        found.quiet_time[~watched.scored] = 0.0  # or their silence would flatter the rate
        return found

    alarms, pages, opening = judge(raised.alarms), judge(raised.pages), raised.opening()
    warnings, calls = (alarms, raised.alarms) if chosen else (pages, raised.pages)
    failures = _failures(log, warnings, calls, raised)
    leads = [failure["lead"] for failure in failures if failure["lead"] is not None]
    unknown = [name for name, signals in signals_of.items() if not signals]
    return {
        "time_unit": stored.time_unit,
        "horizon": before / clock.day,
        "grace": after / clock.day,
        "event_columns": log.columns,
        "components": signals_of,
        **_outcomes(warnings),
        **_totals(alarms, pages, opening, clock.day),
        "fleet_pages": raised.fleet_pages,
        "lead": {"least": min(leads), "median": float(np.median(leads)), "most": max(leads)}
        if leads
        else None,
        "failures": failures,
        "monitors": _by_monitor(alarms, raised),
        "units": _by_unit(alarms, pages, raised, watched.names),
        "notes": _notes(stored, horizon, watched, unknown),
    }


def _failures(log: Events, found: Matching, calls: Calls, raised: Raised) -> list[_Failure]:
    failures: list[_Failure] = []
    for i in sorted(range(len(log.names)), key=lambda i: (log.names[i], log.time[i])):
        warning, standing, clock = int(found.warning[i]), int(found.standing[i]), raised.clock
        lead = float(log.time[i] - calls.spans.raised[warning]) / clock.day if warning >= 0 else None
        failures.append(
            {
                "unit": log.names[i],
                "time": shown(log.time[i], clock),
                "component": log.component[i] or None,
                "outcome": OUTCOMES[found.outcome[i]],
                "lead": lead,
                "incident": raised.incident_behind(calls, warning if warning >= 0 else standing),
                "alarm": raised.alarm_behind(calls, warning),
                "earlier_alarm": raised.alarm_behind(calls, standing),
            }
        )
    return failures


def _outcomes(found: Matching) -> dict[str, float | None]:
    warned, missed = (int(np.sum(found.outcome == outcome)) for outcome in (WARNED, MISSED))
    false, quiet = int(found.false.sum()), float(found.quiet_time.sum())
    return {
        "warned": warned,
        "missed": missed,
        "not_judged": len(found.outcome) - warned - missed,
        # If warnings came at random, at the rate of the false ones.
        "warned_by_chance": float(np.sum(1 - np.exp(-false / quiet * found.window))) if quiet else None,
    }


def _totals(found: Matching, pages: Matching, opening: Bools, day: float) -> dict[str, float | None]:
    false, quiet = int(found.false.sum()), float(found.quiet_time.sum())
    false_incidents, false_pages = int(found.false[opening].sum()), int(pages.false.sum())
    return {
        "pages": int(pages.counted.sum()),
        "false_pages": false_pages,
        "false_pages_per_unit_time": false_pages / quiet * day if quiet else None,
        "incidents": int(found.counted[opening].sum()),
        "false_incidents": false_incidents,
        "false_incidents_per_unit_time": false_incidents / quiet * day if quiet else None,
        "alarms": int(found.counted.sum()),
        "false_alarms": false,
        "quiet_time": quiet / day,
        "false_alarms_per_unit_time": false / quiet * day if quiet else None,
        "quiet_share_in_alarm": float(found.alarmed_time.sum()) / quiet if quiet else None,
    }


def _by_monitor(found: Matching, raised: Raised) -> dict[str, dict[str, int]]:
    monitor = np.array(raised.alarm_table["monitor"].to_pylist(), object)
    return {
        name: {
            "alarms": int(found.counted[monitor == name].sum()),
            "false_alarms": int(found.false[monitor == name].sum()),
        }
        for name in sorted(set(monitor[found.counted]))
    }


def _by_unit(
    alarms: Matching, pages: Matching, raised: Raised, names: pa.Array
) -> list[dict[str, str | float]]:
    owners = {
        "false_pages": raised.pages.spans.unit[pages.false],
        "false_incidents": raised.alarms.spans.unit[alarms.false & raised.opening()],
        "false_alarms": raised.alarms.spans.unit[alarms.false],
    }
    figures = {name: np.bincount(unit, minlength=len(names)).tolist() for name, unit in owners.items()}
    figures["quiet_time"] = (alarms.quiet_time / raised.clock.day).tolist()
    return [
        {"unit": unit, **{name: values[i] for name, values in figures.items()}}
        for i, unit in enumerate(names.to_pylist())
    ]


def histories_of(stored: Stored) -> Watched:
    units, clock = (
        stored.table("units", columns=["unit", "first", "last", "baseline_end", "scored"]),
        stored.clock,
    )
    units = units.filter(units["first"].is_valid())
    first, last, end = (times_of(units[name], clock) for name in ("first", "last", "baseline_end"))
    learned = units["baseline_end"].is_valid().to_numpy()
    all_baseline = bool(not stored.settings.bounded and learned.any() and (end == last)[learned].all())
    before = np.nextafter(first, -np.inf) if clock.kind == "float" else first - 1
    histories = Histories(first, last, np.where(learned & (not all_baseline), end, before))
    return Watched(units["unit"].combine_chunks(), histories, all_baseline, units["scored"].to_numpy() > 0)


def _windows(horizon: object, grace: object, clock: Clock, histories: Histories) -> tuple[float, float]:
    horizon, grace = (f"{v.total_seconds():f}s" if isinstance(v, timedelta) else v for v in (horizon, grace))
    if horizon is None and clock.kind != "timestamp":
        before = float(np.median(histories.last - histories.first)) / 2
    else:
        before = clock.duration(f"{HORIZON_DAYS}d" if horizon is None else str(horizon), "--horizon")
    if grace is None:
        return before, before // 10 if clock.kind == "timestamp" else before / 10
    return before, 0 if re.fullmatch(r"0[.0]* ?[a-z]*", str(grace)) else clock.duration(str(grace), "--grace")


def _notes(stored: Stored, horizon: object, watched: Watched, unknown: list[str]) -> list[str]:
    notes = []
    if watched.all_baseline and not method_class(stored.settings.method).own_fit:
        notes.append(
            "The run had no baseline, so its model saw the rows after each alarm: this is hindsight. "
            "Run with --baseline or --baseline-until to measure warnings."
        )
    if horizon is None and stored.clock.kind != "timestamp":
        notes.append(
            "The horizon is half of a typical unit's history. Set one that suits you with --horizon."
        )
    if unscored := int((~watched.scored).sum()):
        notes.append(
            f"{unscored:,} unit(s) have no scored row, so none of their failures could be warned of. "
            "`status` in the units table says why."
        )
    if unknown:
        notes.append(
            f"No watched signal is known to belong to {listing(unknown, 5)}, so nothing could warn of those "
            "failures. Give each signal its component with --signals, or take that column out of the log."
        )
    return notes

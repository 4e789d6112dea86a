"""What a result raised, as `evaluate` judges it: alarms and pages, and the incidents that they belong to."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core.arrays import Array, Bools, Ints
from fleetwatch.core.clock import Clock
from fleetwatch.core.columns import positions, truths
from fleetwatch.core.errors import InputError, suggest
from fleetwatch.monitors.matching import AlarmSpans
from fleetwatch.sources.names import listing
from fleetwatch.store.incidents import by_peers, is_among
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Moment


class AlarmEntry(TypedDict):
    unit: str
    monitor: str
    output: str
    raised: Moment
    end: Moment


class JudgedIncident(TypedDict):
    id: str
    raised: Moment
    description: str


@dataclass(frozen=True)
class Calls:
    """N alarms, or N pages. A page lasts as long as its incident."""

    spans: AlarmSpans
    outputs: list[str]  # each as in the `incidents` table
    incident: Ints  # the row of `Raised.incidents`, or −1


@dataclass(frozen=True)
class Raised:
    clock: Clock
    incidents: pa.Table
    alarm_table: pa.Table
    alarms: Calls
    pages: Calls
    fleet_pages: int  # for what several units did together

    @classmethod
    def of(cls, stored: Stored, names: pa.Array, monitors: Sequence[str]) -> "Raised":
        """`names` are the result's units. With `monitors`, only those have alarms."""
        clock, table = stored.clock, _alarms(stored, monitors)
        wanted = ["id", "unit", "raised", "end", "description", "outputs", "label"]
        incidents = stored.table("incidents", columns=wanted)
        unit = positions(table["unit"].combine_chunks(), names)
        spans = AlarmSpans(unit, times_of(table["raised"], clock), times_of(table["end"], clock))
        alarms = Calls(spans, table["output"].to_pylist(), _incident_of(table, incidents, clock))

        log = stored.table("incident_log", columns=["id", "unit", "time", "paged", "outputs"])
        log = log.filter(log["paged"])
        own = log.filter(log["unit"].is_valid())
        incident = positions(own["id"].combine_chunks(), incidents["id"].combine_chunks())
        time, ends = times_of(own["time"], clock), times_of(incidents["end"], clock)
        end = np.where(incident >= 0, np.append(ends, ends.dtype.type(0))[incident], time)
        spans = AlarmSpans(positions(own["unit"].combine_chunks(), names), time, np.maximum(end, time))
        pages = Calls(spans, own["outputs"].to_pylist(), incident)
        return cls(clock, incidents, table, alarms, pages, len(log) - len(own))

    def labelled(self, calls: Calls, *labels: str) -> Bools:
        """Which belong to an incident with one of these labels."""
        marked = [label in labels for label in self.incidents["label"].to_pylist()]
        return np.asarray(np.array([*marked, False])[calls.incident])

    def opening(self) -> Bools:
        """The first alarm of each incident, which decides whether that was false."""
        incident, order = self.alarms.incident, np.argsort(self.alarms.spans.raised, kind="stable")
        first = np.zeros(len(incident), bool)
        first[order[np.unique(incident[order], return_index=True)[1]]] = True
        return first & (incident >= 0)

    def alarm_behind(self, calls: Calls, call: int) -> AlarmEntry | None:
        """For a page, it is the alarm of its incident that was raised last before it."""
        spans, alarm = self.alarms.spans, call
        if call >= 0 and calls is not self.alarms:
            alike = (self.alarms.incident == calls.incident[call]) & (spans.unit == calls.spans.unit[call])
            own = np.flatnonzero(alike & (spans.raised <= calls.spans.raised[call]))
            alarm = int(own[spans.raised[own].argmax()]) if len(own) else -1
        if alarm < 0:
            return None
        unit, monitor, output = (
            self.alarm_table[name][alarm].as_py() for name in ("unit", "monitor", "output")
        )
        raised, end = shown(spans.raised[alarm], self.clock), shown(spans.end[alarm], self.clock)
        return {"unit": unit, "monitor": monitor, "output": output, "raised": raised, "end": end}

    def incident_behind(self, calls: Calls, call: int) -> JudgedIncident | None:
        if call < 0 or calls.incident[call] < 0:
            return None
        row = self.incidents.slice(calls.incident[call], 1)
        raised = shown(times_of(row["raised"], self.clock)[0], self.clock)
        return {"id": row["id"][0].as_py(), "raised": raised, "description": row["description"][0].as_py()}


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


def _incident_of(alarms: pa.Table, incidents: pa.Table, clock: Clock) -> Ints:
    """For each alarm, the incident of its unit that it overlaps, or −1. Of several, one with its output."""
    rows = defaultdict(list)
    for row, key in enumerate(zip(incidents["unit"].to_pylist(), by_peers(incidents).tolist(), strict=True)):
        rows[key].append(row)
    rows_of = {key: np.array(own) for key, own in rows.items()}
    opened, closed = (times_of(incidents[name], clock) for name in ("raised", "end"))
    raised, end = (times_of(alarms[name], clock) for name in ("raised", "end"))
    outputs, output = incidents["outputs"].to_pylist(), alarms["output"].to_pylist()
    keys = zip(alarms["unit"].to_pylist(), truths(pc.equal(alarms["monitor"], "unit")).tolist(), strict=True)
    found = np.full(len(alarms), -1)
    for alarm, key in enumerate(keys):
        own = rows_of.get(key, found[:0])
        if met := own[
            (opened[own] <= max(end[alarm], raised[alarm])) & (closed[own] >= raised[alarm])
        ].tolist():
            found[alarm] = next((row for row in met if is_among(output[alarm], outputs[row])), met[0])
    return found


def times_of(column: pa.ChunkedArray, clock: Clock) -> Array:
    """With 0 for null."""
    return np.asarray(column.cast(clock.dtype).fill_null(0).to_numpy())


def shown(time: np.int64 | np.float64, clock: Clock) -> Moment:
    if clock.kind != "timestamp":
        return time.item()
    return str(pa.scalar(int(time), clock.arrow_type()).as_py().isoformat())

"""The summary that a result keeps of itself. Users read it as JSON, so keys are only ever added."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from fleetwatch.core.chosen import Choice
from fleetwatch.core.joins import JoinUsed

Moment = str | int | float  # a time as it is shown: ISO text, or the data's own number


class RowAccount(TypedDict):
    """Where rows went: `read` is the sum of `scored`, `filtered`, `merged` and all that were `skipped`."""

    read: int
    scored: int
    filtered: int
    merged: int
    partial: int  # of those scored
    unjoined: int  # of those read: they had no match in a table of `--join`
    skipped: dict[str, int]  # by reason
    missing: dict[str, int]  # cells, by column


class UnitCounts(TypedDict):
    total: int
    ok: int
    watch: int
    alarm: int
    judged: int  # by the unit monitor
    status: dict[str, int]


class AlarmCounts(TypedDict):
    total: int
    open: int


class IncidentCounts(TypedDict):
    total: int
    open: int
    acknowledged: int  # of those that are open
    paging: int  # open incidents and fleet changes at a priority that pages
    new: int  # these three are of the last command
    worse: int
    ended: int


class IncidentEntry(TypedDict):
    id: str
    unit: str
    start: Moment
    raised: Moment
    end: Moment
    state: str
    description: str
    note: str | None
    priority: str
    component: str | None


class Page(TypedDict):
    """A row of `incident_log` that paged. `unit` is None for a change of a whole site."""

    id: str
    unit: str | None
    time: Moment
    priority: str
    outputs: str
    description: str


class Attention(TypedDict):
    """A unit that is not ok. `monitor` is that of its worst open alarm, and `since` its incident's start."""

    unit: str
    state: str
    reason: str
    fault: NotRequired[str | None]  # what is wrong with its data; for a unit in alarm, besides the reason
    monitor: str | None
    since: Moment | None
    incident: str | None  # the id of the one that `reason` tells
    acknowledged: bool
    priority: str | None  # of that incident
    component: str | None


class Flags(TypedDict):
    """The rows that one monitor or chart flagged. "Later" rows are those after the baseline."""

    flagged: int
    share: float | None
    later_rows: int
    later_share: float | None


class FitRecord(TypedDict):
    """How one mode was fitted. A mode without baseline rows has only the first two keys."""

    mode: str | None
    units: int
    rounds: NotRequired[int]
    converged: NotRequired[bool]
    facts: NotRequired[Mapping[str, Any]]  # the method's own JSON
    calibration: NotRequired[Mapping[str, Any]]  # likewise
    # These two are kept with the model, and left out of the summary's "fits".
    trace: NotRequired[list[float]]
    mode_test: NotRequired[dict[str, float | None]]


class UnusualReset(TypedDict):
    unit: str
    time: Moment
    output: str
    jump: float


class Due(TypedDict):
    """A row of the `forecast` table."""

    unit: str
    remaining: float
    low: float
    high: float
    description: str


class Learned(TypedDict):
    """Root mean square errors on units left out."""

    failures: int
    error: float
    constant_error: float
    error_before_failure: float


class ForecastRecord(TypedDict):
    """Lengths of time are in `time_unit`. It has either `limits` or `learned`."""

    time_unit: str
    horizon: float | None
    limits: dict[str, float]  # by output
    learned: Learned | None
    status: dict[str, int]  # units
    soonest: list[Due]


class FleetChange(TypedDict):
    """A move that a site's units made together. `site` is None without `--site`."""

    id: str
    site: str | None
    priority: str  # now, or the highest if it has ended
    outputs: str  # all that moved, in a list
    description: str
    output: str  # the one that leads
    size: float
    since: Moment
    until: Moment  # the last time at which it showed
    open: bool


class Difference(TypedDict):
    """An incident that `reprocess` did not find as it was."""

    id: str
    unit: str
    priority: str | None  # None if it vanished
    was: str | None  # None if it appeared
    description: str


class Differences(TypedDict):
    found_again: int
    changed: int  # in priority, of those
    appeared: int
    vanished: int
    incidents: list[Difference]  # the most serious first


class JobRecord(TypedDict):
    """What the last command did. The workers add their counts of tasks and traffic."""

    command: str
    rows: RowAccount
    blocks: dict[str, int]
    seconds: dict[str, float]
    warnings: list[str]
    joins: NotRequired[list[JoinUsed]]
    unsent: NotRequired[list[int]]  # the URLs of `--notify` that could not be told, by their places from 1


class UnitsSummary(TypedDict):
    """How the units stand, which a decision changes as new rows do."""

    units: UnitCounts
    incidents: IncidentCounts | None  # None in a result of format 1
    new_incidents: list[IncidentEntry]
    worse_incidents: list[IncidentEntry]
    ended_incidents: list[IncidentEntry]
    new_fleet_changes: list[FleetChange]
    pages: list[Page]  # of the last command, the most serious first
    alarms: AlarmCounts
    attention: list[Attention]


class Summary(UnitsSummary):
    method: str
    report: bool
    false_alarm_rate: float
    flags: dict[str, Flags]
    baseline_rows_set_aside: int
    fits: list[FitRecord]
    mode_test: dict[str, float | None] | None
    chart_limits: dict[str, float]
    rows: RowAccount  # of all commands so far
    fleet_changes: list[FleetChange]
    unusual_resets: list[UnusualReset]
    forecast: NotRequired[ForecastRecord]
    reprocessed: NotRequired[Differences]  # until the next update with new rows
    chosen: list[Choice]  # by `--auto`
    job: JobRecord

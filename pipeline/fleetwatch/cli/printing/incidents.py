"""The head of the closing summary: what is wrong now, and what the last command changed."""

import shlex
from collections.abc import Iterator
from typing import Any, NamedTuple

from fleetwatch.cli.common import plain, say
from fleetwatch.cli.printing.layout import WIDTH, wrapped
from fleetwatch.core.clock import shortened
from fleetwatch.core.errors import FleetwatchError
from fleetwatch.core.status import PRIORITIES

_MOST_SHOWN = 12  # lines of a list
_MOST_RESETS = 5
_WIDEST_NAME = 24  # a longer one does not widen the column for the others


class _Line(NamedTuple):
    kind: str
    who: str
    text: str
    priority: str = ""
    id: str | None = None  # of a unit's incident, as `acknowledge`, `accept` and `label` take it


class _Incidents(NamedTuple):
    rows: list[dict[str, Any]]  # the most serious
    left_out: int


class _OnDisk(NamedTuple):
    """What the summary does not hold."""

    open: _Incidents
    paged: set[str]  # the ids of incidents and of fleet changes
    ended: _Incidents  # of those that paged


def show_standing(summary: dict[str, Any], *, news: bool = False, past: bool = False) -> None:
    """In the order of the report's work list.

    With `news`, what the last command changed comes first. With `past`, all that has paged and ended follows.
    """
    say("{total:,} unit(s): {alarm:,} in alarm, {watch:,} to watch, {ok:,} ok".format(**summary["units"]))
    told: set[str] = set()
    if news and summary["incidents"] is not None:
        new_changes = summary["new_fleet_changes"]
        say(*_news(summary))
        kinds = (_shown(summary, kind) for kind in ("new", "worse"))
        told = {entry["id"] for entries in kinds for entry in entries}
        say(*_aligned([_change_line(change, new=True) for change in new_changes[:_MOST_SHOWN]]))
        told |= {change["id"] for change in new_changes}
    untold = [change for change in summary["fleet_changes"] if change["id"] not in told]
    changes = [change for change in untold if change["open"]]
    found = _read(summary["path"], _MOST_SHOWN + len(told), past=past)
    lines = [*map(_change_line, changes[:_MOST_SHOWN]), *_work_list(summary, found.open, told)]
    lines.sort(key=lambda line: -("", *PRIORITIES).index(line.priority))
    if news and lines:
        say("Still needing attention")
    say(*_aligned(lines))
    say(*_ended_incidents(found.ended))
    paged = found.paged | {page["id"] for page in summary["pages"]}
    say(*_ended_changes([change for change in untold if not change["open"] and change["id"] in paged]))


def _ended_incidents(ended: _Incidents) -> Iterator[str]:
    if ended.rows:
        yield "Incidents that paged and have ended"
        yield from _aligned([_incident_line("ended", incident) for incident in ended.rows])
        if ended.left_out:
            yield f"  and {ended.left_out:,} more in the `incidents` table"


def _ended_changes(changes: list[dict[str, Any]]) -> Iterator[str]:
    """The most serious first. They put no unit in alarm, so no other line would tell of them."""
    if changes:
        yield "Fleet changes that paged and have ended"
        lines = sorted(map(_change_line, changes), key=lambda line: -PRIORITIES.index(line.priority))
        yield from _aligned(lines[:_MOST_SHOWN])
        if more := len(lines[_MOST_SHOWN:]):
            yield f"  and {more:,} more in the `fleet_changes` table"


def _shown(summary: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    """The most serious of the incidents that are new, worse or ended."""
    entries = sorted(summary[f"{kind}_incidents"], key=lambda entry: -PRIORITIES.index(entry["priority"]))
    return entries[:_MOST_SHOWN]


def _news(summary: dict[str, Any]) -> Iterator[str]:
    counts = summary["incidents"]
    if not counts["new"] + counts["worse"] + counts["ended"]:
        yield "No incident is new, got worse or ended."
        return
    yield "Incidents: {new:,} new, {worse:,} worse, {ended:,} ended".format(**counts)
    lines = []
    for kind in ("new", "worse", "ended"):
        entries = _shown(summary, kind)
        for entry in entries:
            over = " (already over)" if kind == "new" and entry["state"] == "ended" else ""
            lines.append(_incident_line(kind, entry, over))
        if more := counts[kind] - len(entries):
            lines.append(_Line(kind, "", f"and {more:,} more in the `incidents` table"))
    yield from _aligned(lines)


def _incident_line(kind: str, incident: dict[str, Any], mark: str = "") -> _Line:
    return _Line(kind, incident["unit"], incident["description"] + mark, incident["priority"], incident["id"])


def _change_line(change: dict[str, Any], *, new: bool = False) -> _Line:
    mark = (" (new)" if change["open"] else " (new, already over)") if new else ""
    return _Line("fleet", "", f"moved together: {change['description']}{mark}", change["priority"])


def _work_list(summary: dict[str, Any], still_open: _Incidents, told: set[str]) -> Iterator[_Line]:
    """Open incidents but those already `told`, and then what else is wrong with units."""
    found, left_out = still_open
    untold = [incident for incident in found if incident["id"] not in told]
    for incident in untold[:_MOST_SHOWN]:
        seen = " (acknowledged)" if incident["state"] == "acknowledged" else ""
        state = "watch" if incident["priority"] == "low" else "alarm"
        yield _incident_line(state, incident, seen)
    if more := left_out + len(untold[_MOST_SHOWN:]):
        yield _Line("", "", f"and {more:,} more open in the `incidents` table")

    others = []
    for entry in summary["attention"]:
        if not (found and entry["incident"]):
            others.append(_Line(entry["state"], entry["unit"], entry["reason"], id=entry["incident"]))
        elif entry.get("fault"):
            others.append(_Line(entry["state"], entry["unit"], entry["fault"]))
    yield from others[:_MOST_SHOWN]
    unlisted = summary["units"]["alarm"] + summary["units"]["watch"] - len(summary["attention"])
    if unlisted or others[_MOST_SHOWN:]:
        yield _Line("", "", "the `units` table has all that are not ok")
    for reset in summary["unusual_resets"][:_MOST_RESETS]:
        moved = f"{reset['output']} moved by {reset['jump']:+.3g} at {shortened(reset['time'])}"
        yield _Line("reset", reset["unit"], f"{moved}, unlike other resets")


def _read(path: str, most_open: int, *, past: bool) -> _OnDisk:
    """Only with `past` is any history read."""
    from fleetwatch.reporting.events import Listed, ended_among, most_serious
    from fleetwatch.store.stored import Stored

    def shown(found: Listed) -> _Incidents:
        rows = found.incidents.select(["id", "unit", "priority", "state", "description"]).to_pylist()
        return _Incidents(rows, found.total - len(rows))

    def read() -> _OnDisk:
        still_open = most_serious(stored, stored.incidents(only_open=True), most_open)
        paged = stored.paged_ids() if past else set()
        ended = shown(most_serious(stored, ended_among(stored, paged), _MOST_SHOWN)) if paged else nothing
        return _OnDisk(shown(still_open), paged, ended)

    nothing = _Incidents([], 0)
    try:
        stored = Stored.open(path)
        return stored.current(read)
    except (FleetwatchError, OSError):  # the summary names each unit's worst, which then has to do
        return _OnDisk(nothing, set(), nothing)


def _aligned(lines: list[_Line]) -> list[str]:
    priorities = max((len(line.priority) + 2 for line in lines if line.priority), default=0)
    names = min(max((len(plain(line.who)) for line in lines), default=0), _WIDEST_NAME)
    printed = []
    for kind, who, text, priority, incident_id in lines:
        head = f"  {priority:<{priorities}}{kind:<5}  "
        indent = len(head) + (names + 2 if who else 0)
        printed += wrapped(f"{head}{plain(who):<{names}}  {text}" if who else head + text, indent)
        if incident_id is not None:  # in one piece, to be pasted into a command
            named = f"Id: {shlex.quote(plain(incident_id))}"
            printed.append(" " * min(indent, WIDTH - len(named)) + named)
    return printed

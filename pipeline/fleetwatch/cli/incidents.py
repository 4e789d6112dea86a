"""The head of the closing summary: what is wrong now, and what the last command changed."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

from fleetwatch.cli.common import plain, say
from fleetwatch.core.clock import shortened

_MOST_SHOWN = 12  # lines of a list
_MOST_RESETS = 5


def show_standing(summary: dict[str, Any], *, news: bool = False) -> None:
    """With `news`, the incidents that the last command opened, saw get worse or ended come first."""
    say("{total:,} unit(s): {alarm:,} in alarm, {watch:,} to watch, {ok:,} ok".format(**summary["units"]))
    told: set[str] = set()
    if news and summary["incidents"] is not None:
        say(*_news(summary))
        kinds = (summary[f"{kind}_incidents"][:_MOST_SHOWN] for kind in ("new", "worse"))
        told = {entry["id"] for entries in kinds for entry in entries}
    say(*_fleet_changes(summary, news=news))
    lines = list(_attention(summary, told))
    if news and lines:
        say("Still needing attention")
    say(*lines)


def _news(summary: dict[str, Any]) -> Iterator[str]:
    counts = summary["incidents"]
    if not counts["new"] + counts["worse"] + counts["ended"]:
        yield "No incident is new, got worse or ended."
        return
    yield "Incidents: {new:,} new, {worse:,} worse, {ended:,} ended".format(**counts)
    shown = {kind: summary[f"{kind}_incidents"][:_MOST_SHOWN] for kind in ("new", "worse", "ended")}
    width = max(len(plain(entry["unit"])) for entries in shown.values() for entry in entries)
    for kind, entries in shown.items():
        for entry in entries:
            over = " (already over)" if kind == "new" and entry["state"] == "ended" else ""
            yield _line(kind, entry["unit"], width, entry["description"] + over)
        if more := counts[kind] - len(entries):
            yield f"  {kind:<5}  and {more:,} more in the `incidents` table"


def _fleet_changes(summary: dict[str, Any], *, news: bool) -> Iterator[str]:
    """Those that are open or were just found. Any others are only counted."""
    changes, new = summary["fleet_changes"], summary["new_fleet_changes"] if news else []
    # One that a killed command found is told as it stood then, and not again as it stands now.
    start = itemgetter("site", "output", "since")
    told = set(map(start, new))
    shown = [*new, *(each for each in changes if each["open"] and start(each) not in told)][:_MOST_SHOWN]
    for change in shown:
        who = "the units" if change["site"] is None else f"the units of {change['site']}"
        size = f"{abs(change['size']):.4g} {'above' if change['size'] > 0 else 'below'} expected"
        since, until = shortened(change["since"]), shortened(change["until"])
        when = f"since {since}" if change["open"] else f"from {since} to {until}"
        mark = " (new)" if change in new else ""
        yield f"  fleet  {who} moved together: {change['output']} up to {size}, {when}{mark}"
    if (more := len(changes) - len(shown)) and not news:
        yield f"  fleet  {more:,} {'other' if shown else 'earlier'} move(s) of the units together"


def _attention(summary: dict[str, Any], told: set[str]) -> Iterator[str]:
    others = [entry for entry in summary["attention"] if entry["incident"] not in told]
    named, resets = others[:_MOST_SHOWN], summary["unusual_resets"][:_MOST_RESETS]
    width = max((len(plain(entry["unit"])) for entry in [*named, *resets]), default=0)
    for entry in named:
        seen = " (acknowledged)" if entry["acknowledged"] else ""
        yield _line(entry["state"], entry["unit"], width, entry["reason"] + seen)
        if entry["state"] == "alarm" and entry.get("fault"):
            yield _line("", "", width, entry["fault"])
    listed = len(named) + len(summary["attention"]) - len(others)
    if (more := summary["units"]["alarm"] + summary["units"]["watch"] - listed) > 0:
        yield f"  and {more:,} more in the `units` table"
    for reset in resets:
        moved = f"{reset['output']} moved by {reset['jump']:+.3g} at {shortened(reset['time'])}"
        yield _line("reset", reset["unit"], width, f"{moved}, unlike other resets")


def _line(kind: str, unit: str, width: int, text: str) -> str:
    return f"  {kind:<5}  {plain(unit):<{width}}  {text}"

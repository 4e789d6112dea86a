"""`fleetwatch evaluate`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import click

from fleetwatch.cli.common import F, json_option, print_json, say
from fleetwatch.cli.printing.layout import listed
from fleetwatch.core.text import some

_MOST_LISTED = 30
_TITLES = {  # by outcome
    "missed": "Missed",
    "warned": "Warned",
    "in_baseline": "Not judged: in the baseline",
    "outside_data": "Not judged: outside the unit's data",
    "unknown_unit": "Not judged: of units that the result does not have",
}


def event_options(command: F) -> F:
    options = [
        click.option("--events", metavar="FILE", help="The failure log: a unit and a time per row."),
        click.option(
            "--horizon",
            metavar="DURATION",
            help="How long before a failure a page is a warning.  [default: 60d, or half a unit's history]",
        ),
        click.option("--event-unit", metavar="COL", help="The log's column of units, if it is not found."),
        click.option("--event-time", metavar="COL", help="The log's column of times, if it is not found."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@click.argument("result")
@event_options
@click.option(
    "--grace",
    metavar="DURATION",
    help="How long after a failure a page is not false.  [default: a tenth of the horizon]",
)
@click.option("--monitors", metavar="A,B", help="Judge only these monitors' alarms, paged or not: shift,rav.")
@json_option
def evaluate(result: str, events: str | None, as_json: bool, **options: Any) -> None:
    """Hold a result's pages against a failure log, and against its incidents' labels.

    \b
    fleetwatch evaluate result --events failures.csv --horizon 30d
    """
    from fleetwatch.jobs.results.evaluate import evaluate as job

    found = job(result, events, **options)
    if as_json:
        print_json(found)
        return
    say(*_failures(found), "", *_false_pages(found))
    if known := {name: signals for name, signals in found["components"].items() if signals}:
        say("", "The log's components", *(f"  {name}: {', '.join(own)}" for name, own in known.items()))
    for note in found["notes"]:
        say("", note)


def _failures(found: dict[str, Any]) -> Iterator[str]:
    def length(value: float) -> str:
        return f"{_figure(value)} {found['time_unit']}"

    judged, horizon = found["warned"] + found["missed"], length(found["horizon"])
    yield f"Warned of {found['warned']:,} of {judged:,} failures, with a horizon of {horizon}."
    if lead := found["lead"]:
        least, most = _figure(lead["least"]), _figure(lead["most"])
        yield f"  Warning time: median {length(lead['median'])}, from {least} to {most}."
    if found["warned"] and (chance := found["warned_by_chance"]):
        yield f"  Random warnings at the fleet's rate of false ones would warn of {chance:.1f}."
    if early := sum(f["outcome"] == "missed" and bool(f["earlier_alarm"]) for f in found["failures"]):
        yield f"  Before {early:,} of the misses an incident was open, but too old to count as a warning."

    lines, width = defaultdict(list), max((len(f["unit"]) for f in found["failures"]), default=0)
    for failure in found["failures"]:
        line = f"{failure['unit']:<{width}}  {_moment(failure['time'])}"
        line += f"  {failure['component']}" if failure["component"] else ""
        if failure["lead"] is not None:
            told = (failure["incident"] or {}).get("description") or (failure["alarm"] or {}).get(
                "output", ""
            )
            line += f"  {length(failure['lead'])} ahead: {told}"
        elif older := failure["earlier_alarm"] and (failure["incident"] or failure["earlier_alarm"]):
            line += f"  an older incident was still open, raised {_moment(older['raised'])}"
        lines[failure["outcome"]].append(line)
    for outcome, title in _TITLES.items():
        yield from listed(title, lines[outcome], _MOST_LISTED)


def _false_pages(found: dict[str, Any]) -> Iterator[str]:
    yield f"False pages: {found['false_pages']:,} of {found['pages']:,}."
    rate, unit = found["false_pages_per_unit_time"], found["time_unit"]
    if rate is None:
        yield "  No time was watched away from a failure, so there is no rate."
        return
    length, period = (365.25, "year") if unit == "days" else (1000, f"1,000 {unit}")
    quiet = f"{_figure(found['quiet_time'])} {unit}"
    yield f"  {_figure(rate * length)} per unit per {period}, over {quiet} away from failures."
    if found["false_pages"]:
        units = sorted(found["units"], key=lambda entry: -entry["false_pages"])
        counts = [f"{each['unit']} {each['false_pages']:,}" for each in units if each["false_pages"]]
        yield f"  By unit: {some(counts)}"
    if found["fleet_pages"]:
        yield f"  {found['fleet_pages']:,} more page(s) were for changes of a whole site, and are not judged."
    yield f"False incidents: {found['false_incidents']:,} of {found['incidents']:,}, at any priority."
    yield f"False alarms: {found['false_alarms']:,} of {found['alarms']:,} alarms."
    yield f"  An alarm was on for {found['quiet_share_in_alarm']:.1%} of the time away from failures."
    if found["false_alarms"]:
        yield "  By monitor: " + ", ".join(f"{k} {v['false_alarms']:,}" for k, v in found["monitors"].items())


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _moment(time: Any) -> str:
    return time[:19].replace("T", " ") if isinstance(time, str) else str(time)

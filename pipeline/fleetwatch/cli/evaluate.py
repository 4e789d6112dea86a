"""`fleetwatch evaluate`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import click

from fleetwatch.cli.common import json_option, print_json, say

_MOST_LISTED = 30
_TITLES = {  # by outcome
    "missed": "Missed",
    "warned": "Warned",
    "in_baseline": "Not judged: in the baseline",
    "outside_data": "Not judged: outside the unit's data",
    "unknown_unit": "Not judged: of units that the result does not have",
}


@click.command()
@click.argument("result")
@click.option("--events", required=True, metavar="FILE", help="The failure log: a unit and a time per row.")
@click.option(
    "--horizon",
    metavar="DURATION",
    help="How long before a failure an alarm is a warning.  [default: 60d, or half a unit's history]",
)
@click.option(
    "--grace",
    metavar="DURATION",
    help="How long after a failure an alarm is not false.  [default: a tenth of the horizon]",
)
@click.option("--monitors", metavar="A,B", help="Count only these monitors' alarms, such as shift,rav.")
@click.option("--event-unit", metavar="COL", help="The log's column of units, if it is not found.")
@click.option("--event-time", metavar="COL", help="The log's column of times, if it is not found.")
@json_option
def evaluate(result: str, events: str, as_json: bool, **options: Any) -> None:
    """Hold a result's incidents against a failure log.

    \b
    fleetwatch evaluate result --events failures.csv --horizon 30d
    """
    from fleetwatch.jobs.results.evaluate import evaluate as job

    found = job(result, events, **options)
    if as_json:
        print_json(found)
        return
    say(*_failures(found), "", *_false_incidents(found))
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
        yield f"  Random alarms at the fleet's rate of false ones would warn of {chance:.1f}."
    if early := sum(f["outcome"] == "missed" and bool(f["earlier_alarm"]) for f in found["failures"]):
        yield f"  Before {early:,} of the misses an alarm was on, but too old to count as a warning."

    lines, width = defaultdict(list), max((len(f["unit"]) for f in found["failures"]), default=0)
    for failure in found["failures"]:
        line = f"  {failure['unit']:<{width}}  {_moment(failure['time'])}"
        if alarm := failure["alarm"]:
            told = incident["description"] if (incident := failure["incident"]) else alarm["output"]
            line += f"  {length(failure['lead'])} ahead, by {alarm['monitor']}: {told}"
        elif older := failure["earlier_alarm"] and (failure["incident"] or failure["earlier_alarm"]):
            line += f"  an older incident was still open, raised {_moment(older['raised'])}"
        lines[failure["outcome"]].append(line)
    for outcome, title in _TITLES.items():
        if listed := lines[outcome]:
            yield from ("", f"{title} ({len(listed):,})", *listed[:_MOST_LISTED])
            if len(listed) > _MOST_LISTED:
                yield f"  and {len(listed) - _MOST_LISTED:,} more; --json lists them all"


def _false_incidents(found: dict[str, Any]) -> Iterator[str]:
    yield f"False incidents: {found['false_incidents']:,} of {found['incidents']:,}."
    rate, unit = found["false_incidents_per_unit_time"], found["time_unit"]
    if rate is None:
        yield "  No time was watched away from a failure, so there is no rate."
        return
    length, period = (365.25, "year") if unit == "days" else (1000, f"1,000 {unit}")
    quiet = f"{_figure(found['quiet_time'])} {unit}"
    yield f"  {_figure(rate * length)} per unit per {period}, over {quiet} away from failures."
    yield f"  An alarm was on for {found['quiet_share_in_alarm']:.1%} of that time."
    if found["false_incidents"]:
        units = sorted(found["units"], key=lambda entry: -entry["false_incidents"])
        counts = [f"{each['unit']} {each['false_incidents']:,}" for each in units if each["false_incidents"]]
        yield "  By unit: " + ", ".join(counts[:5]) + (f" and {len(counts) - 5:,} more" if counts[5:] else "")
    yield f"False alarms: {found['false_alarms']:,} of {found['alarms']:,} alarms."
    if found["false_alarms"]:
        yield "  By monitor: " + ", ".join(f"{k} {v['false_alarms']:,}" for k, v in found["monitors"].items())


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _moment(time: Any) -> str:
    return time[:19].replace("T", " ") if isinstance(time, str) else str(time)

"""The closing summary: which units need attention and why, and where every row went."""

import os
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from fleetwatch.cli.common import say
from fleetwatch.cli.printing.choices import choice_lines
from fleetwatch.cli.printing.differences import show_differences
from fleetwatch.cli.printing.forecast import forecast_lines
from fleetwatch.cli.printing.incidents import show_standing
from fleetwatch.cli.printing.layout import wrapped
from fleetwatch.core.chosen import CONFIG
from fleetwatch.core.options.settings import CHARTS
from fleetwatch.core.status import EXPLANATIONS
from fleetwatch.methods.table import method_class

_MOST_FORECASTS = 5
_INDENT = 11  # of a line that goes on from the one before


def show_summary(summary: dict[str, Any], *, job: bool = True) -> None:
    """With `job`, the rows are those of the last command; without, all that the result has had."""
    done = summary["job"]
    chosen = summary["chosen"] if done["command"] == "run" or not job else []
    if chosen:
        say("Chosen", *choice_lines(chosen), "")
    if job and done["command"] == "reprocess":
        show_differences(summary["reprocessed"])
    is_update = job and done["command"] == "update"
    show_standing(summary, news=is_update, past=not is_update)
    say("")
    _say_fitted(*_rows(done["rows"] if job else summary["rows"]), *_joins(done), *_trust(summary))
    if "forecast" in summary:
        _say_fitted(*forecast_lines(summary["forecast"], _MOST_FORECASTS))
    reused = {
        name.removesuffix("_reused"): count
        for name, count in done["blocks"].items()
        if name.endswith("_reused") and count
    }
    if job and reused:
        told = ", ".join(f"{count:,} for {name}" for name, count in reused.items())
        _say_fitted(f"Reused   finished blocks: {told} (the data makes {done['blocks']['total']:,})")
    path = summary["path"]
    if "://" not in path and not os.path.relpath(path).startswith(".."):
        path = os.path.relpath(path)
    say(f"Report   {path}/report.html" if summary["report"] else f"Result   {path}")
    if chosen:
        _say_fitted(f"Choices  {path}/{CONFIG}: edit it, and run again with --config and --overwrite")


def _say_fitted(*lines: str) -> None:
    for line in lines:
        say(*wrapped(line, _INDENT))


def _percent(share: float) -> str:
    """To two digits, and never with an exponent."""
    return f"{Decimal(f'{100 * share:.2g}'):f}%"


def _rows(rows: dict[str, Any]) -> Iterator[str]:
    parts = [
        f"{rows['scored']:,} scored" + (f" ({rows['partial']:,} on some outputs)" if rows["partial"] else "")
    ]
    parts += [
        f"{rows[name]:,} {text}"
        for name, text in (("filtered", "filtered"), ("merged", "merged into others"))
        if rows[name]
    ]
    if rows["skipped"]:
        parts.append(f"{sum(rows['skipped'].values()):,} skipped")
    yield f"Rows     {rows['read']:,} read: {', '.join(parts)}"
    for why, count in rows["skipped"].items():
        yield f"           {count:,} skipped: {EXPLANATIONS.get(why, why)}"
    if rows["unjoined"]:
        yield f"           {rows['unjoined']:,} had no match in a joined table"
    if missing := sorted(rows["missing"].items(), key=lambda item: -item[1]):
        more = f" and {len(missing) - 6} more columns" if len(missing) > 6 else ""
        yield f"Missing  {', '.join(f'{count:,} in {name}' for name, count in missing[:6])}{more}"


def _joins(job: dict[str, Any]) -> Iterator[str]:
    for join in job.get("joins", ()):
        by = " and ".join(filter(None, (join["key"], join["time"]))) or "its only row"
        age = f", up to {join['within']} old" if join["within"] else ""
        shared = "" if join["key"] else ", for all units"
        yield f"Joined   {os.path.basename(join['path'])} by {by}{age}{shared}"


def _trust(summary: dict[str, Any]) -> Iterator[str]:
    flags = {name: summary["flags"][name] for name in summary["flags"] if name not in CHARTS}
    later = flags["shift"]["later_rows"] > 0
    shares = ", ".join(
        f"{name} {_percent(f['later_share' if later else 'share'] or 0)}" for name, f in flags.items()
    )
    rows = "rows after the baseline" if later else "all rows"
    yield f"Flagged  {shares} of {rows}; {_percent(summary['false_alarm_rate'])} was asked for"
    alarms, incidents = summary["alarms"], summary["incidents"]
    joined = f"; they make {incidents['total']:,} incident(s)" if incidents and alarms["total"] else ""
    yield f"Alarms   {alarms['total']:,} in all, {alarms['open']:,} open{joined}"
    sources = {
        fit["calibration"][name]["limit"]
        for fit in summary["fits"]
        for name in flags
        if "limit" in fit.get("calibration", {}).get(name, ())
    }
    limits = " and ".join(
        sorted({"theory": "theory", "data": "held-out baseline"}[source] for source in sources)
    )
    yield f"Model    {summary['method']}{f', with limits from {limits}' if limits else ''}"
    if not summary["units"]["judged"] and method_class(summary["method"]).judges_units:
        yield "           the unit monitor has too few like units, or too few rows, to compare them"
    if aside := summary["baseline_rows_set_aside"]:
        yield f"           {aside:,} baseline rows looked faulty, and were not learned from"
    if (test := summary["mode_test"]) and test["p_value"] is not None:
        verdict = "differ" if test["p_value"] < 0.01 else "do not clearly differ"
        p = "< 0.001" if test["p_value"] < 0.001 else f"= {test['p_value']:.2g}"
        yield f"           the modes {verdict} (likelihood ratio, p {p})"

"""`fleetwatch compare`."""

from collections.abc import Iterator
from typing import Any

import click

import fleetwatch
from fleetwatch.cli.common import json_option, print_json, say
from fleetwatch.cli.evaluate import event_options
from fleetwatch.cli.printing.layout import listed, tabulated
from fleetwatch.core.clock import shortened
from fleetwatch.core.options.parsing import flag

_MOST_LISTED = 10
_WIDEST = 36  # characters of a setting
_FIGURES = {
    "units": "Units",
    "rows": "Rows scored",
    "incidents": "Incidents",
    "pages": "Pages after the baseline",
    "pages_per_unit_year": "Pages for each unit-year",
    "warned": "Failures warned of",
    "missed": "Failures missed",
    "false_pages": "False pages",
}


@click.command()
@click.argument("result")
@click.argument("other")
@event_options
@json_option
def compare(result: str, other: str, as_json: bool, **options: Any) -> None:
    """Show two results side by side: their settings, their pages, and the incidents that only one has.

    \b
    fleetwatch compare result trial --events failures.csv
    """
    found = fleetwatch.compare(result, other, **options)
    if as_json:
        print_json(found)
        return
    say(*_side_by_side(found, result, other))
    for name, own, others in (
        (result, found["result"], found["other"]),
        (other, found["other"], found["result"]),
    ):
        elsewhere = _warned(others)
        lists = {
            "Incidents only in": [*map(_incident, own["only_here"])],
            "In both, but paged only in": [*map(_incident, own["paged_only_here"])],
            "Failures warned of only in": [each for each in _warned(own) if each not in elsewhere],
        }
        for title, lines in lists.items():
            say(*listed(f"{title} {name}", lines, _MOST_LISTED))


def _side_by_side(found: dict[str, Any], *names: str) -> Iterator[str]:
    rows = [["", *names]]
    rows += [[flag(name), *map(_cell, values.values())] for name, values in found["settings"].items()]
    for key, title in _FIGURES.items():
        if found["result"].get(key) is not None or found["other"].get(key) is not None:
            rows.append([title, _cell(found["result"][key]), _cell(found["other"][key])])
    yield from tabulated(rows, "<<<")
    if not found["settings"]:
        yield "The settings are the same."


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.3g}"
    text = ",".join(map(str, value)) if isinstance(value, list | dict) else value or ""
    return (text if len(text) <= _WIDEST else text[: _WIDEST - 3] + "...") or "-"


def _incident(entry: dict[str, Any]) -> str:
    return f"{entry['id']} ({entry['priority']}): {entry['description']}"


def _warned(side: dict[str, Any]) -> list[str]:
    warned = (failure for failure in side.get("failures", ()) if failure["outcome"] == "warned")
    return [f"{each['unit']}  {shortened(each['time'])}  {each['component'] or ''}" for each in warned]

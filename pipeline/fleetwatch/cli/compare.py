"""`fleetwatch compare`."""

from collections.abc import Iterator
from typing import Any

import click

import fleetwatch
from fleetwatch.cli.common import json_option, print_json, say, wrapped
from fleetwatch.cli.evaluate import event_options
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
        say(*_listed(f"Incidents only in {name}", [*map(_incident, own["only_here"])]))
        say(*_listed(f"In both, but paged only in {name}", [*map(_incident, own["paged_only_here"])]))
        elsewhere = _warned(others)
        say(
            *_listed(
                f"Failures warned of only in {name}", [each for each in _warned(own) if each not in elsewhere]
            )
        )


def _side_by_side(found: dict[str, Any], *names: str) -> Iterator[str]:
    rows = [["", *names]]
    rows += [[flag(name), *map(_cell, values.values())] for name, values in found["settings"].items()]
    for key, title in _FIGURES.items():
        if found["result"].get(key) is not None or found["other"].get(key) is not None:
            rows.append([title, _cell(found["result"][key]), _cell(found["other"][key])])
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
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


def _listed(title: str, lines: list[str]) -> Iterator[str]:
    if lines:
        yield from ("", f"{title} ({len(lines):,})")
        for line in lines[:_MOST_LISTED]:
            yield from wrapped(f"  {line}", 4)
        if len(lines) > _MOST_LISTED:
            yield f"  and {len(lines) - _MOST_LISTED:,} more; --json lists them all"

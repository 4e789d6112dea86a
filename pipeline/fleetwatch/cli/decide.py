"""`fleetwatch acknowledge` and `fleetwatch accept`."""

from typing import Any

import click

import fleetwatch
from fleetwatch.cli.common import json_option, print_json, say
from fleetwatch.cli.printing.incidents import show_standing

_result = click.argument("result")
_units = click.argument("units", metavar="UNIT|INCIDENT...", nargs=-1, required=True)
_note = click.option("--note", metavar="TEXT", help="What was found or done. It is kept with the incident.")


@click.command()
@_result
@_units
@_note
@json_option
def acknowledge(result: str, units: tuple[str, ...], note: str | None, as_json: bool) -> None:
    """Mark an INCIDENT, or all of a UNIT's, as seen. It stays open, and is listed after those not yet seen.

    \b
    fleetwatch acknowledge result pump-7 --note "Bearing ordered"
    """
    summary = fleetwatch.acknowledge(result, units, note=note).summary
    _show(summary, f"Acknowledged: {', '.join(units)}.", as_json)


@click.command()
@_result
@_units
@_note
@json_option
def accept(result: str, units: tuple[str, ...], note: str | None, as_json: bool) -> None:
    """Close an INCIDENT, or all of a UNIT's, and take what its next rows read as normal.

    An INCIDENT's id relearns only its component. A UNIT that has fallen silent is taken to be retired.

    \b
    fleetwatch accept result pump-7 --note "New sensor fitted"
    """
    summary = fleetwatch.accept(result, units, note=note).summary
    _show(summary, f"Accepted: {', '.join(units)}. The level is learned afresh from any next rows.", as_json)


def _show(summary: dict[str, Any], done: str, as_json: bool) -> None:
    if as_json:
        print_json(summary)
        return
    say(done, "")
    show_standing(summary)

"""`fleetwatch label`."""

import click

import fleetwatch
from fleetwatch.cli.common import json_option, print_json, say

_OUTCOMES = {
    "fault": "a fault",
    "false": "a false alarm",
    "maintenance": "maintenance",
}


@click.command()
@click.argument("result")
@click.argument("incidents", metavar="INCIDENT...", nargs=-1, required=True)
@click.option(
    "--as",
    "verdict",
    required=True,
    type=click.Choice(list(_OUTCOMES)),
    help="What it turned out to be: fault, false or maintenance.",
)
@click.option("--note", metavar="TEXT", help="What was found. Later incidents that resemble it quote this.")
@json_option
def label(result: str, incidents: tuple[str, ...], verdict: str, note: str | None, as_json: bool) -> None:
    """Record what each INCIDENT, open or ended, turned out to be. A later label replaces an earlier one.

    After a false alarm, the like does not page again in that unit. What looks like a fault is never learned
    as normal, and the fault counts as an event for `evaluate` and `forecast`.

    \b
    fleetwatch label result pump-7@2026-03-02T14:10 --as false --note "Flushing the line"
    """
    summary = fleetwatch.label(result, incidents, verdict, note=note).summary
    if as_json:
        print_json(summary)
    else:
        say(f"Labelled as {_OUTCOMES[verdict]}: {', '.join(incidents)}.")

"""What `reprocess` found otherwise than it was."""

from typing import Any

from fleetwatch.cli.common import say
from fleetwatch.cli.printing.layout import wrapped

_MOST_TOLD = 10
_INDENT = 4


def show_differences(found: dict[str, Any]) -> None:
    say(
        f"{found['found_again']:,} incident(s) were found again, {found['changed']:,} at another priority. "
        f"{found['appeared']:,} appeared and {found['vanished']:,} vanished."
    )
    for each in found["incidents"][:_MOST_TOLD]:
        change = f"{each['was']} to {each['priority']}"
        if not (each["was"] and each["priority"]):
            change = f"vanished, {each['was']}" if each["was"] else f"appeared, {each['priority']}"
        say(*wrapped(f"  {each['id']} ({change}): {each['description']}", _INDENT))
    if len(found["incidents"]) > _MOST_TOLD:
        say("  --json lists more.")
    say("")

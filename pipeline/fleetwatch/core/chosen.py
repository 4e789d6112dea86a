"""What `--auto` chose, as the summary keeps it."""

from collections.abc import Mapping
from typing import TypedDict

TAG_LIST = "signals.csv"  # in a result whose columns were chosen: the guesses, in the form of `--signals`
CONFIG = "config.toml"  # in the result's folder
LEFT_OUT = "left_out"  # in place of an option, for columns that were given no part


class Choice(TypedDict):
    option: str  # as a keyword of `run`. One that lists columns may have several choices.
    value: str | list[str] | None  # None when the choice is to do without
    reason: str


def grouped(option: str, reasons: Mapping[str, str]) -> list[Choice]:
    """One choice for all the columns that share a reason."""
    alike: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        alike.setdefault(reason, []).append(name)
    return [Choice(option=option, value=names, reason=reason) for reason, names in alike.items()]

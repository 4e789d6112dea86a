"""What a result keeps of each table that was joined to its input."""

from typing import Any, NotRequired, TypedDict

from fleetwatch.core.clock import Clock

UNJOINED = "unjoined"  # the note that counts rows without a match


class NewestRow(TypedDict):
    """The last row of one key, as format 2 kept it."""

    key: int  # a hash
    time: float
    numbers: dict[str, float]
    labels: dict[str, str]


class Join(TypedDict):
    path: str
    fingerprint: str
    columns: list[str]  # those that are taken from it
    time: NotRequired[str | None]  # its column of times
    key: str | None  # its column of units or sites
    input_key: str | None  # the input's column of those sites; None for the unit
    within: float | None  # how old a match may be, on the data's clock; None for a table without times
    # The last row of each key may be the match of the next delivery's first rows.
    newest_part: NotRequired[Any]  # the file of those rows, as the manifest lists files
    newest_words: NotRequired[dict[str, list[str]]]  # their text values, by column
    newest: list[NewestRow]  # empty since format 3


class JoinUsed(TypedDict):
    """How a table was matched, as the summary says it."""

    path: str
    time: str | None
    key: str | None
    within: str | None  # as `--join-within` takes it


def join_used(join: Join, clock: Clock) -> JoinUsed:
    within = None if join["within"] is None else clock.show_duration(join["within"])
    return JoinUsed(path=join["path"], time=join.get("time"), key=join["key"], within=within)

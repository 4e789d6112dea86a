"""What a scoring task returns."""

from dataclasses import dataclass, field
from typing import TypedDict

from fleetwatch.stages.score.units.silence import Pulse
from fleetwatch.store.receipts import Outcome
from fleetwatch.store.summary import Attention, Moment

MOST_NAMED = 20  # entries of a list in the summary

PAGED_IN_BASELINE = "paged in baseline:"  # starts the key of a note, which ends with the unit's name


class Ranked(TypedDict):
    entry: Attention
    excess: float  # how far past its limit the unit is, which orders the units of one state


class Census(TypedDict):
    """Counts over a block's units as they stand, which add up over the blocks."""

    states: dict[str, int]
    statuses: dict[str, int]
    judged: int  # units, by the unit monitor
    left_out: int  # baseline rows that looked faulty
    flagged: dict[str, int]  # these three are rows, by monitor or chart
    later: dict[str, int]  # after the baseline
    later_flagged: dict[str, int]


class Example(TypedDict):
    unit: str
    time: Moment


@dataclass(kw_only=True)
class Scored(Outcome):
    attention: list[Ranked]
    census: Census
    pulse: Pulse | None = None
    examples: dict[str, Example] = field(default_factory=dict)  # the first row skipped for each reason

"""What is remembered of each signal's episode and of each incident. Times are held as their bits.

An *episode* runs from a signal's first flagged row until it has been calm for long enough. Once *raised*,
it is an alarm and belongs to an incident.

Ages are measured on a unit's *clock*, which counts its rows by their weights.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.monitors.feedback import Feedback

RECENT_ROWS = 5  # whose median stands for the newest, so that two odd rows at a shutdown have no effect

EPISODE = np.dtype(
    [
        ("phase", np.int64),  # as in `monitors.episodes`
        ("incident", np.int64),  # the `number` of the one that it is part of
        ("slot", np.int64),  # and its place among the unit's
        ("priority", np.int64),
        ("tolerated", np.int64),  # 1 while it is like a labelled false alarm
        ("second_fault", np.int64),  # 1 if it began long after its incident, and has yet to page
        ("start", np.int64),
        ("raised", np.int64),
        ("end", np.int64),  # the last flagged row
        ("flags", np.int64),  # rows; the next three count some of them
        ("noise_flags", np.int64),
        ("chart_flags", np.int64),
        ("drift_flags", np.int64),
        ("evidence", np.float64),  # in the present run of flags; 1 raises an alarm
        ("leaning", np.float64),  # rows for which it had been half way to a limit when the last batch ended
        ("onset", np.float64),  # the clock when that began
        ("active_at", np.float64),  # the clock at its last flag that counted
        ("pause", np.float64),  # the longest calm spell after which it was flagged again
        ("page_rows", np.float64),  # these three are the same for rows past the page limit
        ("page_at", np.float64),
        ("page_pause", np.float64),
        ("high_at", np.float64),  # the clock when it was last gross, or past an absolute limit
        ("limit_side", np.int64),  # 1 or −1 once it has been past an absolute limit
        ("cause", np.int64),  # these four are of the row furthest past its change limit
        ("ratio", np.float64),
        ("size", np.float64),
        ("outside", np.int64),  # the input furthest outside its range in the baseline, or −1
        ("rows", np.float64),  # behind the averages below, which are of the residual on flagged rows
        ("now", np.float64),  # of the last dozen or so
        ("late", np.float64),  # of about the last fifth
        ("whole", np.float64),  # of all, the later weighing more
        ("peak", np.float64),  # the `now` that was furthest from zero
        ("scatter", np.float64),  # the mean distance from `now`, averaged as `late` is
        ("most_scatter", np.float64),
        ("excused", np.float64),  # as in `monitors.feedback`, averaged as `now` is
        ("expected", np.float64),  # the mean expected value, likewise
        ("level", np.float64),  # the reading, averaged as `now` is
        ("peak_level", np.float64),  # that at the `peak`
        ("total", np.float64),  # the residual summed over time
        ("reading", np.float64),  # the newest
        ("repeats", np.int64),  # of that reading
    ]
)

INCIDENT = np.dtype(
    [
        ("number", np.int64),  # from 1 in each unit; 0 for a free slot
        ("twin", np.int64),  # how many others were raised at the same row before it
        ("start", np.int64),
        ("raised", np.int64),
        ("end", np.int64),
        ("worsened", np.int64),
        ("onset", np.float64),  # the clock when it was raised, less the rows for which it had been leaning
        ("raised_at", np.float64),
        ("after_stop", np.int64),  # 1 if it was raised at once after a long gap
        ("priority", np.int64),
        ("highest", np.int64),
        ("paged", np.int64),  # the priority at which it last paged, or 0
        ("paged_at", np.float64),
        ("paged_size", np.float64),  # these two are in standard deviations
        ("noted_size", np.float64),  # when it was last marked as worse
        ("serious_at", np.float64),  # the clock when it was last above low
    ]
)

UNIT = np.dtype(
    [
        ("clock", np.float64),
        ("incidents", np.int64),  # so far
        ("busy", np.int64),  # episodes under way
        ("stop_at", np.float64),  # the clock after the last long gap
    ]
)

CHANGED, PAGED, ENDED, WITHDRAWN = range(4)  # what happened to an incident
EVENT = np.dtype([("unit", np.int64), ("time", np.int64), ("what", np.int64)])


class Rules(NamedTuple):
    """What the operator has said of the m signals, as (m,) arrays."""

    component: Ints
    declared: Bools  # whether the operator named that component
    direction: Floats  # 1 for up, −1 for down, 0 for either
    least: Floats  # in the signals' units
    bounds: Floats  # (2, m) the absolute limits
    page_at: int  # the lowest priority that pages


class Tracks(NamedTuple):
    """Of U units."""

    unit: Array  # (U,) UNIT
    episode: Array  # (U, m) EPISODE
    former: Array  # (U, m) each signal's last episode that was an alarm
    incident: Array  # (U, m) INCIDENT; each has a signal of its own, so there are never more
    recent: Floats  # (U, m, RECENT_ROWS) residuals

    @classmethod
    def blank(cls, units: int, m: int) -> "Tracks":
        episode, former = np.zeros((2, units, m), EPISODE)
        incident, recent = np.zeros((units, m), INCIDENT), np.zeros((units, m, RECENT_ROWS))
        return cls(np.zeros(units, UNIT), episode, former, incident, recent)


class Snapshots(NamedTuple):
    """N incidents as they stood at some moment."""

    event: Array  # (N,) EVENT
    incident: Array  # (N,) INCIDENT
    members: Array  # (N, m) EPISODE; a signal is a member if it has the incident's number

    @classmethod
    def room_for(cls, count: int, m: int) -> "Snapshots":
        return cls(np.empty(count, EVENT), np.empty(count, INCIDENT), np.empty((count, m), EPISODE))

    def take(self, index: Array | slice) -> "Snapshots":
        return Snapshots._make(values[index] for values in self)


class SignalAlarms(NamedTuple):
    """N episodes that were raised."""

    unit: Ints
    output: Ints
    episode: Array

    @classmethod
    def room_for(cls, count: int) -> "SignalAlarms":
        return cls(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, EPISODE))

    def take(self, index: Array | slice) -> "SignalAlarms":
        return SignalAlarms._make(values[index] for values in self)


class Observed(NamedTuple):
    """A batch's R rows, with the rows last."""

    unit: Ints
    starts: Ints
    time: Array
    bits: Ints  # of the times
    marks: Array
    mode: Array
    inputs: Floats  # (n, R)
    bad_since: Array
    work: Array  # as in `Series`, or (m, 0) for none
    measured: Floats  # (m, R)
    residual: Floats
    weight: Floats  # these five are the fields of `Evidence`
    change: Array
    page: Array
    cause: Array
    drift: Array
    flagged: Bools  # (R,) whether any signal is
    feedback: Feedback
    excused: Floats  # (m, R) if there is any feedback


class Units(NamedTuple):
    """What is known of U units beforehand."""

    noise: Floats  # (U, m) each signal's standard deviation
    bounds: Floats  # (U, K, 2, n) of the inputs in the baseline; NaN where unknown
    pace: Floats  # (U,) the usual time between rows

"""Alarms: episodes of flagged rows, with persistence and hysteresis.

An episode starts at a flagged row. It is raised once it has `persistence` of them, or one that is severe.
Until then a single calm row, well under the limit, drops it; after that it takes `hold` calm rows in a row.
A row that lacks the output to blame is not calm. An alarm that bad readings raised is withdrawn.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.state import resume_record
from fleetwatch.monitors.series import AFRESH, BASELINE, RESET, RowMonitor, Series, Signal

IDLE, PENDING, RAISED = range(3)
# Bits of `Trail.events`: an episode is under way; it is raised; and it flags this row.
UNDER_WAY, RINGING, FLAGGING = 1, 2, 4

RELEASE = 0.8  # of the limit; a row must be under this to be calm, or an alarm near the limit would flicker
MARGIN = 0.05  # of an input's range in the baseline, before it counts as outside


def chart_monitor(name: str) -> RowMonitor:
    """A chart's limit already allows for its run length, so its first flag is an alarm."""
    return RowMonitor(name, persistence=1, hold=10)


class Episode(NamedTuple):
    """Some episodes, as (N,) arrays. Times are held as their bits. All from `output` on is of the peak."""

    start: Ints
    raised: Ints
    end: Ints  # the last flagged row
    flags: Ints
    output: Ints  # the one most to blame
    second: Ints  # another, or −1
    outside: Ints  # the input furthest outside its range in the baseline, or −1
    peak: Floats
    limit: Floats
    size: Floats  # the deviations of `output` and `second`, in their own units
    second_size: Floats

    @classmethod
    def blank(cls, count: int) -> "Episode":
        return cls._make([*np.zeros((7, count), np.int64), *np.zeros((4, count))])

    def take(self, index: Ints) -> "Episode":
        return Episode._make(values[index] for values in self)


class Tally(NamedTuple):
    """Of each unit's rows so far, as (U,) arrays."""

    phase: Ints  # of the episode under way
    calm: Ints  # rows in a row, in that episode
    flagged: Ints
    later: Ints  # scored after the baseline
    later_flagged: Ints
    last_value: Floats  # of the newest scored row
    last_limit: Floats

    @classmethod
    def blank(cls, units: int) -> "Tally":
        return cls._make([*np.zeros((5, units), np.int64), *np.zeros((2, units))])


class FoundEpisodes(NamedTuple):
    unit: Ints
    episode: Episode


class Trail(NamedTuple):
    """What the episodes of S signals were doing at each row of a batch, as (S, R) arrays."""

    events: Array  # uint8
    began: Ints  # on FLAGGING rows, the episode's start
    blamed: Array  # int16, and the output most to blame

    @classmethod
    def blank(cls, signals: int, rows: int) -> "Trail":
        shape = signals, rows
        return cls(np.zeros(shape, np.uint8), np.empty(shape, np.int64), np.empty(shape, np.int16))

    def of(self, signal: int) -> "Trail":
        """One signal's, as (R,) views."""
        return Trail._make(values[signal] for values in self)


class _Rule(NamedTuple):
    persistence: int
    hold: int
    severe: Floats
    bounds: Floats
    raised: Array  # `Episode.raised` as times


class _EpisodeRows(NamedTuple):
    """The arrays of a `Series` and a `Signal`."""

    unit: Ints
    starts: Ints
    time: Ints
    mode: Array
    marks: Array
    z: Floats
    value: Array
    limit: Array
    blame: Array
    deviation: Floats
    bad_since: Array


@dataclass
class Episodes:
    """One signal's episodes in the units of a block."""

    monitor: RowMonitor
    severe: Floats  # (U,) times the limit
    bounds: Floats  # (U, K, 2, n) of the inputs in the baseline; NaN where unknown
    current: Episode  # each unit's, while its phase is not IDLE
    tally: Tally

    @classmethod
    def start(cls, monitor: RowMonitor, severe: Floats, bounds: Floats, state: Arrays | None) -> "Episodes":
        current = resume_record(Episode.blank(len(severe)), state)
        tally = resume_record(Tally.blank(len(severe)), state)
        return cls(monitor, np.ascontiguousarray(severe), bounds, current, tally)

    @property
    def state(self) -> Arrays:
        return self.current._asdict() | self.tally._asdict()

    def count(self, series: Series, signal: Signal) -> None:
        """Tally the flagged rows."""
        _tally_runs(series.unit, series.starts, series.marks, signal.value, signal.limit, self.tally)

    def step(self, series: Series, judged: Signal, trail: Trail) -> FoundEpisodes:
        """The alarms that ended in this batch."""
        raised = self.current.raised.view(series.time.dtype)
        rule = _Rule(self.monitor.persistence, self.monitor.hold, self.severe, self.bounds, raised)
        room = len(series.unit) + int(np.count_nonzero(judged.value > judged.limit))  # the most that can end
        ended = FoundEpisodes(np.empty(room, np.int64), Episode.blank(room))
        columns = series.unit, series.starts, series.time.view(np.int64), series.mode, series.marks, series.z
        rows = _EpisodeRows(
            *columns, judged.value, judged.limit, judged.blame, judged.deviation, series.bad_from()
        )
        filled = np.arange(_follow(rule, rows, self.current, self.tally, ended, trail))
        return FoundEpisodes(ended.unit[filled], ended.episode.take(filled))

    def open(self) -> FoundEpisodes:
        unit = np.flatnonzero(self.tally.phase == RAISED)
        return FoundEpisodes(unit, self.current.take(unit))

    def close(self, units: Bools) -> FoundEpisodes:
        """End the episodes of these `units` where they stand, and return those that were alarms."""
        unit = np.flatnonzero(units & (self.tally.phase == RAISED))
        self.tally.phase[units] = IDLE
        return FoundEpisodes(unit, self.current.take(unit))


@lean_kernel
def _tally_runs(unit: Ints, starts: Ints, marks: Array, values: Array, limits: Array, tally: Tally) -> None:
    """Count the flagged rows and those after the baseline, and keep the newest score."""
    for run in range(len(unit)):
        u, last = unit[run], starts[run + 1] - 1
        later = flagged = later_flagged = 0
        for row in range(np.uint64(starts[run]), np.uint64(starts[run + 1])):
            later += (values[row] == values[row]) & (marks[row] & BASELINE == 0)
            flagged += values[row] > limits[row]
            later_flagged += (values[row] > limits[row]) & (marks[row] & BASELINE == 0)
        tally.later[u] += later
        tally.flagged[u] += flagged
        tally.later_flagged[u] += later_flagged
        while last >= starts[run] and np.isnan(values[last]):
            last -= 1
        if last >= starts[run]:
            tally.last_value[u], tally.last_limit[u] = values[last], limits[last]


@lean_kernel
def _follow(
    rule: _Rule, rows: _EpisodeRows, now: Episode, tally: Tally, ended: FoundEpisodes, trail: Trail
) -> int:
    """Returns the number of episodes that were put in `ended`."""
    values, limits, marks, time = rows.value, rows.limit, rows.marks, rows.time
    count, one, inputs = 0, np.uint64(1), len(rows.z) - len(rows.deviation)
    for run in range(len(rows.unit)):
        u, high = rows.unit[run], np.uint64(rows.starts[run + 1])
        phase, calm, row = tally.phase[u], tally.calm[u], np.uint64(rows.starts[run]) - one
        while (row := row + one) < high:
            while phase == IDLE and row + one < high and not values[row] > limits[row]:
                row += one
            value, limit = values[row], limits[row]
            unseen = phase != IDLE and (value != value or np.isnan(rows.z[inputs + now.output[u], row]))
            if unseen and marks[row] & AFRESH and (phase == PENDING or rule.raised[u] >= rows.bad_since[row]):
                phase = IDLE
            if phase != IDLE:
                if value == value:
                    calm = calm + (not unseen) if value < RELEASE * limit else 0
                if marks[row] & RESET or calm >= (rule.hold if phase == RAISED else 1):
                    if phase == RAISED:
                        _put(now, u, ended, count)
                        count += 1
                    phase = IDLE
                else:
                    trail.events[row] = UNDER_WAY | RINGING * (phase == RAISED)
            if not value > limit:
                continue
            if phase == IDLE:
                phase, calm, now.start[u], now.flags[u] = PENDING, 0, time[row], 0
            now.flags[u] += 1
            # An alarm keeps blaming an output that it cannot see. One that is not yet raised moves on.
            kept, moves_on = unseen and phase == RAISED, unseen and phase == PENDING
            now.end[u] = time[row]
            if phase == PENDING and (now.flags[u] >= rule.persistence or value > rule.severe[u] * limit):
                phase, now.raised[u] = RAISED, time[row]
            trail.events[row] = UNDER_WAY | (RINGING | FLAGGING) * (phase == RAISED)
            trail.began[row], trail.blamed[row] = now.start[u], rows.blame[0, row]
            if kept:
                _note_second(rows, row, now, u)
            elif now.flags[u] == 1 or moves_on or value * now.limit[u] > now.peak[u] * limit:
                _note_peak(rows, row, rule.bounds, now, u)
        tally.phase[u], tally.calm[u] = phase, calm
    return count


@helper
def _note_peak(rows: _EpisodeRows, row: np.uint64, bounds: Floats, now: Episode, u: int) -> None:
    output, second = rows.blame[0, row], rows.blame[1, row]
    now.peak[u], now.limit[u] = rows.value[row], rows.limit[row]
    now.output[u], now.size[u] = output, rows.deviation[output, row]
    now.second[u], now.second_size[u] = second, rows.deviation[second, row] if second >= 0 else np.nan
    now.outside[u] = furthest_outside(rows.z, row, bounds[u, rows.mode[row]])


@helper
def furthest_outside(inputs: Floats, row: int | np.uint64, bounds: Floats) -> int:
    """The input of this row that is furthest outside its `bounds` (2, n), or −1."""
    found, furthest = -1, MARGIN
    for i in range(bounds.shape[1]):
        least, most = bounds[0, i], bounds[1, i]
        beyond = max(least - inputs[i, row], inputs[i, row] - most) / (most - least)
        if beyond > furthest:
            found, furthest = i, beyond
    return found


@helper
def _note_second(rows: _EpisodeRows, row: np.uint64, now: Episode, u: int) -> None:
    blamed = rows.blame[0, row]
    if blamed != now.output[u]:
        now.second[u], now.second_size[u] = blamed, rows.deviation[blamed, row]


@helper
def _put(now: Episode, u: int, ended: FoundEpisodes, slot: int) -> None:
    to = ended.episode
    ended.unit[slot], to.flags[slot] = u, now.flags[u]
    to.start[slot], to.raised[slot], to.end[slot] = now.start[u], now.raised[u], now.end[u]
    to.output[slot], to.second[slot], to.outside[slot] = now.output[u], now.second[u], now.outside[u]
    to.peak[slot], to.limit[slot] = now.peak[u], now.limit[u]
    to.size[slot], to.second_size[slot] = now.size[u], now.second_size[u]

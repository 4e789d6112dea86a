"""Incidents: a unit's overlapping alarms as one event, and how far off each output is while it lasts.

A *spell* is a run of rows in which some monitor or chart has an episode under way. It becomes an incident
when one of those is raised, and ends at the first row without any, or at a reset. So a spike whose alarm
closes while the shift monitor is still making up its mind is one incident with the shift alarm that follows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.state import resume_record, zeros
from fleetwatch.monitors.episodes import FLAGGING, IDLE, PENDING, RAISED, RINGING, Episodes, Trail
from fleetwatch.monitors.series import AFRESH, GAP, RESET, Series

SETTLED_ROWS = 16  # of a spell, before its size is known well enough to say how it changes
_NOW_ROWS = 12  # that "now" averages
_SOON_ROWS = 8  # a spell that begins within these of a stop began "at once"
_WORSE_TIMES = 1.5  # the size that was last told, for an output to have got worse
_WORSE_BY, _WORSE_FROM = 1.5, 3.5  # and in deviations of its noise, the least gain and the least size


class Spell(NamedTuple):
    """Some spells, as (N,) arrays. The times have a meaning once a spell is raised."""

    phase: Ints
    after_stop: Ints  # 1 if it began at once after a long gap
    since_stop: Ints  # the unit's rows since its last such gap, from 1; 0 once they are too many to matter
    start: Array  # the first row of its alarms
    raised: Array
    end: Array  # their last flagged row
    closed: Array  # the row that ended it
    worsened: Array  # when it last got worse, or else `raised`


class Sizes(NamedTuple):
    """Each output's departures from expected in those spells, as (N, m) floats.

    `late` and `whole` look back over a share of the spell, so that they show a trend of any pace.
    """

    rows: Floats  # that had a value
    blamed: Floats  # rows on which an alarm blamed it
    newest: Floats
    peak: Floats  # the furthest from zero
    onset: Floats  # the mean of the first SETTLED_ROWS
    now: Floats  # of the last dozen or so
    late: Floats  # of about the last fifth
    whole: Floats  # of all, the later weighing more
    steps: Floats  # the mean square change from row to row
    told: Floats  # the size of `now` when the spell settled, or when this output last got worse


class Course(NamedTuple):
    """How some incidents have gone."""

    unit: Ints
    spell: Spell
    sizes: Sizes

    @classmethod
    def blank(cls, count: int, outputs: int, time: DTypeLike) -> "Course":
        spell = Spell._make([*np.zeros((3, count), np.int64), *np.zeros((5, count), time)])
        return cls(np.arange(count), spell, zeros(Sizes, (count, outputs)))

    def take(self, index: Ints) -> "Course":
        spell, sizes = (values[index] for values in self.spell), (values[index] for values in self.sizes)
        return Course(self.unit[index], Spell._make(spell), Sizes._make(sizes))


class _IncidentRows(NamedTuple):
    """The arrays of a `Series` and a `Trail`."""

    unit: Ints
    starts: Ints
    time: Array
    marks: Array
    departure: Floats
    any_events: Array  # (R,) of all signals
    events: Array
    began: Array  # as times
    blamed: Array
    bad_since: Array


@dataclass
class Incidents:
    """The spells of a block's U units."""

    noise: Floats  # (U, m) each output's standard deviation when healthy; NaN where unknown
    current: Course

    @classmethod
    def start(cls, noise: Floats, time: DTypeLike, state: Arrays | None) -> "Incidents":
        unit, spell, sizes = Course.blank(len(noise), noise.shape[1], time)
        return cls(noise, Course(unit, resume_record(spell, state), resume_record(sizes, state)))

    @property
    def state(self) -> Arrays:
        return self.current.spell._asdict() | self.current.sizes._asdict()

    def step(self, series: Series, departure: Floats, trail: Trail) -> Course:
        """The incidents that ended in this batch."""
        any_events = np.bitwise_or.reduce(trail.events, axis=0)
        ringing = any_events & RINGING > 0
        silenced = ringing[:-1] & (~ringing[1:] | (series.marks[1:] & RESET > 0))
        carried = self.current.spell.phase[series.unit] == RAISED
        room = int(np.count_nonzero(silenced) + np.count_nonzero(carried))  # the most that can end
        ended = Course.blank(room, len(departure), series.time.dtype)
        columns = series.unit, series.starts, series.time, series.marks, np.ascontiguousarray(departure)
        began = trail.began.view(series.time.dtype)
        rows = _IncidentRows(*columns, any_events, trail.events, began, trail.blamed, series.bad_from())
        return ended.take(np.arange(_follow(rows, self.noise, self.current, ended)))

    def open(self) -> Course:
        return self.current.take(np.flatnonzero(self.current.spell.phase == RAISED))

    def close(self, units: Bools) -> Course:
        """End the spells of these `units` where they stand, and return those that were incidents."""
        spell = self.current.spell
        spell.closed[units] = np.inf if spell.closed.dtype == float else np.iinfo(np.int64).max
        ended = self.current.take(np.flatnonzero(units & (spell.phase == RAISED)))
        spell.phase[units] = IDLE
        return ended

    def adopt(self, unit: Ints, start: Array, raised: Array, end: Array) -> None:
        """Go on with incidents that were open before any was followed."""
        spell = self.current.spell
        spell.phase[unit], spell.start[unit], spell.end[unit] = RAISED, start, end
        spell.raised[unit] = spell.worsened[unit] = raised

    def size_by_alarms(self, episodes: list[Episodes]) -> None:
        """For adopted incidents, until their next row."""
        sizes = self.current.sizes
        for owner, alarm in (each.open() for each in episodes):
            sizes.blamed[owner, alarm.output] = 1.0
            for size in (sizes.newest, sizes.peak, sizes.now, sizes.late, sizes.whole):
                size[owner, alarm.output] = alarm.size


@lean_kernel
def _follow(rows: _IncidentRows, noise: Floats, now: Course, ended: Course) -> int:
    """Returns the number of incidents that were put in `ended`."""
    spell, any_events, count = now.spell, rows.any_events, 0
    for run in range(len(rows.unit)):
        u, low, high = rows.unit[run], rows.starts[run], rows.starts[run + 1]
        phase = spell.phase[u]
        for row in range(low, high):
            events = any_events[row]
            if phase == IDLE and not events:
                continue
            if not events or rows.marks[row] & RESET:
                withdrawn = rows.marks[row] & AFRESH and spell.raised[u] >= rows.bad_since[row]
                if phase == RAISED and not withdrawn:
                    spell.closed[u] = rows.time[row]
                    _put(now, u, ended, count)
                    count += 1
                phase = IDLE
            if not events:
                continue
            if phase == IDLE:
                phase = PENDING
                _begin(now, u, _since_stop(rows.marks, low, row, spell.since_stop[u]) > 0)
            if events & FLAGGING:
                _note_alarms(rows, row, now, u, phase != RAISED)
                phase = RAISED
            if _measure(rows.departure, row, noise, now.sizes, u) and phase == RAISED:
                spell.worsened[u] = rows.time[row]
        spell.phase[u] = phase
        spell.since_stop[u] = _since_stop(rows.marks, low, high - 1, spell.since_stop[u])
    return count


@helper
def _since_stop(marks: Array, low: int, row: int, before: int) -> int:
    """`Spell.since_stop` at `row`, in a run that starts at `low` with the count `before`."""
    for back in range(min(_SOON_ROWS, row - low + 1)):
        if marks[row - back] & (RESET | AFRESH):  # that stop is in the log, or was none
            return 0
        if marks[row - back] & GAP:
            return back + 1
    count = before + row - low + 1
    return count if before and count <= _SOON_ROWS else 0


@helper
def _begin(now: Course, u: int, after_stop: bool) -> None:
    now.spell.after_stop[u] = after_stop
    for values in now.sizes:
        for j in range(values.shape[1]):
            values[u, j] = 0.0


@helper
def _note_alarms(rows: _IncidentRows, row: int, now: Course, u: int, first: bool) -> None:
    """For a row that some raised alarm flags, which may be the `first` of its spell."""
    spell, time = now.spell, rows.time[row]
    if first:
        spell.start[u] = spell.raised[u] = spell.worsened[u] = time
    spell.end[u] = time
    for signal in range(len(rows.events)):
        if rows.events[signal, row] & FLAGGING:
            now.sizes.blamed[u, rows.blamed[signal, row]] += 1.0
            if rows.began[signal, row] < spell.start[u]:
                spell.start[u] = rows.began[signal, row]


@helper
def _measure(departure: Floats, row: int, noise: Floats, sizes: Sizes, u: int) -> bool:
    """Take a row into the averages, and say whether an output got worse with it."""
    worse = False
    for j in range(len(departure)):
        value = departure[j, row]
        if value != value:
            continue
        count = sizes.rows[u, j] = sizes.rows[u, j] + 1.0
        if count > 1.0:
            sizes.steps[u, j] += ((value - sizes.newest[u, j]) ** 2 - sizes.steps[u, j]) / (count - 1.0)
        sizes.newest[u, j] = value
        if abs(value) > abs(sizes.peak[u, j]):
            sizes.peak[u, j] = value
        gain = 2.0 / (count + 1.0)
        sizes.whole[u, j] += (value - sizes.whole[u, j]) * gain
        sizes.late[u, j] += (value - sizes.late[u, j]) * 8.0 / (count + 7.0)
        sizes.now[u, j] += (value - sizes.now[u, j]) * max(gain, 1.0 / _NOW_ROWS)
        size, told = abs(sizes.now[u, j]), sizes.told[u, j]
        if count <= SETTLED_ROWS:
            sizes.onset[u, j] += (value - sizes.onset[u, j]) / count
            sizes.told[u, j] = size
        elif size > _WORSE_TIMES * told:
            by_noise = size < told + _WORSE_BY * noise[u, j] or size < _WORSE_FROM * noise[u, j]
            if not by_noise:
                sizes.told[u, j], worse = size, True
    return worse


@helper
def _put(now: Course, u: int, ended: Course, slot: int) -> None:
    spell, to = now.spell, ended.spell
    ended.unit[slot], to.after_stop[slot] = u, spell.after_stop[u]
    to.start[slot], to.raised[slot], to.end[slot] = spell.start[u], spell.raised[u], spell.end[u]
    to.closed[slot], to.worsened[slot] = spell.closed[u], spell.worsened[u]
    for field in range(len(now.sizes)):
        for j in range(now.sizes.rows.shape[1]):
            ended.sizes[field][slot, j] = now.sizes[field][u, j]

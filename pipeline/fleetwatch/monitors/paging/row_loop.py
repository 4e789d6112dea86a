"""The kernel that joins signals' alarms into incidents, and decides when those page.

An alarm joins an open incident of its component. It also joins one that began at about the same time,
unless the operator has put the two in different components.
"""

from typing import Any, NamedTuple

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel, subroutine
from fleetwatch.core.status import LOW
from fleetwatch.monitors.bank.layout import KIND_BITS, PAST_LIMIT
from fleetwatch.monitors.episodes import IDLE, PENDING, RAISED
from fleetwatch.monitors.paging import signals
from fleetwatch.monitors.paging.records import (
    CHANGED,
    ENDED,
    PAGED,
    WITHDRAWN,
    Observed,
    Rules,
    SignalAlarms,
    Snapshots,
    Tracks,
    Units,
)
from fleetwatch.monitors.series import AFRESH, GAP, KEPT, RESET

_SETTLING = signals.HOLD  # rows that a fault takes to show in all its signals
_PAGE_AGAIN = 3.0  # times its size when it last paged
_WORSE = 1.5  # times its size when that was last noted, and as many standard deviations more
_AT_ONCE = 8.0  # rows after a stop
RUN, ROW_NUMBER, EVENTS, ALARMS = range(4)  # places in `Output.progress`


class Output(NamedTuple):
    snapshots: Snapshots
    alarms: SignalAlarms  # that ended
    progress: Ints  # the run and the row to go on from, and how many of each of the above there are
    scratch: Floats


@lean_kernel
def follow(rules: Rules, units: Units, tracks: Tracks, rows: Observed, out: Output) -> None:
    """Go on from `out.progress` to the end of the rows, or until the output has no room for another."""
    m, progress = len(rules.component), out.progress
    for run in range(progress[RUN], len(rows.unit)):
        u, low, high = rows.unit[run], rows.starts[run], rows.starts[run + 1]
        unit = tracks.unit[u]
        for row in range(max(low, progress[ROW_NUMBER]), high):
            if max(progress[EVENTS], progress[ALARMS]) + 3 * m > len(out.alarms.unit):
                progress[RUN], progress[ROW_NUMBER] = run, row
                return
            unit.clock += rows.weight[row]
            if rows.marks[row] & (RESET | GAP):
                unit.stop_at = 0.0 if rows.marks[row] & (RESET | AFRESH) else unit.clock
            if unit.busy or rows.flagged[row]:
                _take_row(u, low, row, rules, units, tracks, rows, out)
        for j in range(m):
            episode = tracks.episode[u, j]
            episode.leaning = signals.leaning_before(rows, j, low, high, episode.leaning)
    progress[RUN] = len(rows.unit)


@subroutine
def _take_row(
    u: int, low: int, row: int, rules: Rules, units: Units, tracks: Tracks, rows: Observed, out: Output
) -> None:
    m, unit = len(rules.component), tracks.unit[u]
    for j in range(m if rows.marks[row] & (RESET | AFRESH) else 0):
        episode = tracks.episode[u, j]
        raised = _as_time(episode.raised, rows, out) >= rows.bad_since[row] or episode.phase == PENDING
        withdrawn = rows.marks[row] & AFRESH > 0 and raised
        reset = rows.marks[row] & RESET > 0 and not (rows.work.shape[1] and rows.work[j, row] == KEPT)
        if episode.phase != IDLE and (withdrawn or reset):
            _end_episode(u, j, rows.bits[row], withdrawn, tracks, out)
            tracks.former[u, j].page_rows = 0.0
    for j in range(m if rows.weight[row] else 0):
        episode, flagged = tracks.episode[u, j], rows.change[j, row] > 1.0
        if episode.phase == IDLE and not flagged:
            continue
        if np.isnan(rows.residual[j, row]) and rows.cause[j, row] & KIND_BITS != PAST_LIMIT:
            episode.active_at += rows.weight[row]  # missing is not calm
            episode.page_at += rows.weight[row]
            episode.high_at += rows.weight[row] if episode.high_at else 0.0
            continue
        if episode.phase == IDLE:
            leaning = signals.leaning_before(rows, j, low, row, episode.leaning)
            signals.begin(episode, tracks.former[u, j], unit.clock, leaning, rows.bits[row])
            episode.phase = PENDING
            unit.busy += 1
        signals.weigh_flag(episode, rows, j, row, unit.clock)
        signals.measure(u, j, row, tracks, units, rows, out.scratch)
        running = unit.clock - unit.stop_at if unit.stop_at else np.inf
        signals.prioritise(episode, j, row, unit.clock, running, units.noise[u, j], rules, rows)
        if episode.phase == PENDING and episode.evidence >= 1.0:
            episode.phase, episode.raised = RAISED, rows.bits[row]
            episode.pause = episode.page_pause  # the wait to be raised was no pause
            _join(u, j, row, rules, tracks, rows, out)
        elif episode.evidence == 0.0 if episode.phase == PENDING else signals.is_over(episode, unit.clock):
            _end_episode(u, j, rows.bits[row], False, tracks, out)
    for slot in range(m if rows.weight[row] else 0):
        if tracks.incident[u, slot].number:
            _review(u, slot, row, rules, units, tracks, rows, out)


@helper
def _as_time(bits: int, rows: Observed, out: Output) -> Any:
    out.scratch.view(np.int64)[0] = bits
    return out.scratch.view(rows.time.dtype)[0]


@helper
def _join(u: int, j: int, row: int, rules: Rules, tracks: Tracks, rows: Observed, out: Output) -> None:
    """Make a signal that was just raised part of an incident, which may be a new one."""
    episode, unit, slot, alike = tracks.episode[u, j], tracks.unit[u], -1, False
    for other in range(len(rules.component)):
        member = tracks.episode[u, other]
        if other == j or member.phase != RAISED or alike:
            continue
        incident = tracks.incident[u, member.slot]
        age = unit.clock - incident.raised_at
        together = age <= _SETTLING or 2.0 * (unit.clock - episode.onset) >= age
        alike = rules.component[other] == rules.component[j]
        if alike or (together and not (rules.declared[j] or rules.declared[other])):
            slot, episode.second_fault = member.slot, not together
    if slot < 0:
        twins = 0
        for each in range(len(rules.component) - 1, -1, -1):
            incident = tracks.incident[u, each]
            twins += incident.number > 0 and incident.raised == rows.bits[row]
            slot = slot if incident.number else each
        incident, unit.incidents = tracks.incident[u, slot], unit.incidents + 1
        incident.number, incident.twin, incident.start = unit.incidents, twins, episode.start
        incident.raised = incident.worsened = incident.end = rows.bits[row]
        incident.raised_at = incident.serious_at = unit.clock
        incident.after_stop = unit.stop_at > 0.0 and episode.onset - unit.stop_at < _AT_ONCE
        incident.priority = incident.highest = incident.paged = 0
        incident.noted_size = 0.0
    incident, former = tracks.incident[u, slot], tracks.former[u, j]
    episode.slot, episode.incident = slot, incident.number
    if _as_time(episode.start, rows, out) < _as_time(incident.start, rows, out):
        incident.start = episode.start
    if former.incident == incident.number:
        episode.total += former.total
        if abs(former.peak) > abs(episode.peak):
            episode.peak, episode.peak_level = former.peak, former.peak_level
        episode.second_fault &= not former.page_rows


@helper
def _review(
    u: int, slot: int, row: int, rules: Rules, units: Units, tracks: Tracks, rows: Observed, out: Output
) -> None:
    """Set an open incident's priority from its signals', and page if that is news."""
    incident, clock = tracks.incident[u, slot], tracks.unit[u].clock
    priority, size, serious_size, pause, second_fault = LOW, 1.0, 0.0, 0.0, False
    tolerated = True
    for j in range(len(rules.component)):
        member = tracks.episode[u, j]
        if member.phase == RAISED and member.slot == slot:
            own = abs(member.now) / units.noise[u, j]
            priority, size, pause = (
                max(priority, member.priority),
                max(size, own),
                max(pause, member.page_pause),
            )
            incident.end = rows.bits[row] if member.end == rows.bits[row] else incident.end
            tolerated &= member.tolerated > 0
            if member.priority > LOW:
                serious_size = max(serious_size, own)
                second_fault |= member.second_fault > 0
                member.second_fault = 0
    if priority > LOW:
        incident.serious_at = clock
    elif clock - incident.serious_at > 4.0 * max(signals.HOLD, pause):  # it has long been no fault
        incident.paged = min(incident.paged, LOW)
    page = priority > incident.paged
    if incident.paged and clock - incident.paged_at <= _SETTLING:
        incident.paged_size = max(incident.paged_size, size)
    elif incident.paged:
        grown = serious_size if rules.page_at > LOW else size
        page |= second_fault or grown >= _PAGE_AGAIN * incident.paged_size
    page &= priority >= rules.page_at and not tolerated
    if page:
        incident.paged, incident.paged_at, incident.paged_size = max(priority, incident.paged), clock, size
    worse = size > max(_WORSE * incident.noted_size, incident.noted_size + _WORSE)
    if clock - incident.raised_at <= _SETTLING:
        incident.noted_size = max(incident.noted_size, size)
    elif worse or page or priority > incident.highest:
        incident.noted_size, incident.worsened = max(incident.noted_size, size), rows.bits[row]
    if page or priority != incident.priority:
        incident.priority, incident.highest = priority, max(priority, incident.highest)
        _snapshot(u, slot, rows.bits[row], PAGED if page else CHANGED, tracks, out)


@subroutine
def _end_episode(u: int, j: int, time: int, withdrawn: bool, tracks: Tracks, out: Output) -> None:
    """An incident ends with its last signal. `withdrawn` says that bad readings had raised the alarm."""
    episode, was = tracks.episode[u, j], tracks.episode[u, j].phase
    episode.phase = IDLE
    tracks.unit[u].busy -= 1
    if was != RAISED:
        return
    tracks.former[u, j] = episode
    if not withdrawn:
        place = out.progress[ALARMS]
        out.alarms.unit[place], out.alarms.output[place], out.alarms.episode[place] = u, j, episode
        out.progress[ALARMS] += 1
    for other in range(tracks.episode.shape[1]):
        if tracks.episode[u, other].phase == RAISED and tracks.episode[u, other].slot == episode.slot:
            return
    _snapshot(u, episode.slot, time, WITHDRAWN if withdrawn else ENDED, tracks, out)
    tracks.incident[u, episode.slot].number = 0


@subroutine
def _snapshot(u: int, slot: int, time: int, what: int, tracks: Tracks, out: Output) -> None:
    place, to = out.progress[EVENTS], out.snapshots
    to.event[place].unit, to.event[place].time, to.event[place].what = u, time, what
    to.incident[place] = tracks.incident[u, slot]
    for j in range(tracks.episode.shape[1]):
        episode = tracks.episode[u, j]
        to.members[place, j] = (
            episode if episode.phase == RAISED and episode.slot == slot else tracks.former[u, j]
        )
    out.progress[EVENTS] += 1

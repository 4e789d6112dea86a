"""Rows that are frozen, and sensors that are absent, stuck, or filled in along a straight line.

Sensors differ in how often they repeat a value or a step, so either is a fault only once it has lasted many
times longer than any before. By then some rows have been scored, so the row that shows the fault is marked
AFRESH, with the time from which the readings were bad. Times are held as their bits.
"""

from typing import Any, NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.status import FROZEN
from fleetwatch.monitors.series import AFRESH, GAP
from fleetwatch.stages.rows.sensors.plain import LOOK_BACK, TEXTURE_READINGS, pass_plain
from fleetwatch.stages.rows.sensors.spans import FAR, FEWEST_READINGS, slack_of, span_of

SOUND, STUCK, FILLED = range(3)

_FROZEN_TIMES, _FROZEN_AFTER_CHANGES = 4, 10  # a whole row hardly repeats by chance, so little is needed
_STUCK_TIMES, _STUCK_AFTER_MOVES = (
    10.0,
    50.0,
)  # one coarse sensor often does; one that never moved is constant
_FORGIVEN = 2.0  # the most that an input's usual hold grows by a hold that was called stuck
_EDGE = (
    0.05  # of an input's range; this far beyond its end a held value is still a machine at rest or flat out
)
_LINE_TIMES, _USUAL_LINE = 4, 2  # a line of two moves is always taken for chance
_ROUGH = 8.0  # the least mean move over rounding's slack; a smoother sensor draws lines by itself
MISSED = 10  # readings at a sensor's own pace, before it counts as dead; fewer are an ordinary dropout
_LONGER_GAP = 1.5  # times the usual one; nights lengthen, and a dull day starts late
_TILE, _RETRY = 256, 6  # rows that are tried at once, and those taken one by one when that fails

SENSOR = np.dtype(
    [
        ("value", np.float64),  # the newest
        ("same", np.float64),  # readings in a row that had it
        ("most_same", np.float64),  # the longest such hold before
        ("moves", np.float64),
        ("absent", np.float64),  # rows since the last good reading
        ("readings", np.int64),
        ("skipped", np.int64),  # rows without a reading, before the last good one
        ("last_gap", np.int64),  # rows in the three newest long runs without a reading
        ("second_gap", np.int64),
        ("third_gap", np.int64),
        ("least", np.float64),  # of the values before the newest
        ("most", np.float64),
        ("finest", np.float64),  # the smallest move
        ("travel", np.float64),  # the sum of all moves
        ("smooth", np.int64),  # 1 if that is too little for a line to mean anything
        ("slope", np.float64),  # the first move of the newest line
        ("line", np.int64),  # moves along it
        ("longest_line", np.int64),
        ("fault", np.int64),  # of the newest reading
        ("good_at", np.int64),  # these three are times
        ("held_from", np.int64),
        ("line_from", np.int64),
    ]
)


class Repeats(NamedTuple):
    """Of each unit's whole rows, as (U,) integers."""

    digest: Ints  # of the newest row
    same: Ints  # rows in a row that had it
    most_same: Ints  # the longest such run before
    changes: Ints
    since: Ints  # the time of the first of them


class Checked(NamedTuple):
    """The arrays of a `Series`."""

    unit: Ints
    starts: Ints
    time: Ints
    status: Array
    marks: Array
    bad_since: Ints  # set on AFRESH rows


class Role(NamedTuple):
    place: int  # among the unit's sensors
    input: bool
    counter: bool  # which rightly rises in a straight line


def pace_of(sensors: Array) -> Ints:
    """The usual number of rows from one reading to the next."""
    return np.asarray(np.rint(1 + sensors["skipped"] / sensors["readings"].clip(1)), np.int64)


def is_asleep(sensors: Array) -> Bools:
    """Whether each sensor is absent for no longer than it regularly is, as an inverter's power is at night.

    The usual gap is the median of the last three long ones, so one outage or dropout does not move it.
    """
    gaps = np.sort([sensors[name] for name in ("last_gap", "second_gap", "third_gap")], axis=0)
    usual = np.where(gaps[0] > 0, gaps[1], 0)
    absent = sensors["absent"]
    return np.asarray((sensors["fault"] == SOUND) & (absent > 0) & (absent <= _LONGER_GAP * usual))


@lean_kernel
def mark_frozen(rows: Checked, digest: Ints, memory: Repeats) -> None:
    unit, starts, time, status = rows.unit, rows.starts, rows.time, rows.status
    for run in range(len(unit)):
        u, low, high = unit[run], starts[run], starts[run + 1]
        last, same, most, changes = memory.digest[u], memory.same[u], memory.most_same[u], memory.changes[u]
        for row in range(np.uint64(low), np.uint64(high)):
            if digest[row] != last:
                last, most, same, changes = digest[row], max(most, same), 1, changes + 1
            else:
                same += 1
                if changes >= _FROZEN_AFTER_CHANGES and same > _FROZEN_TIMES * most:
                    status[row] = FROZEN
        memory.digest[u], memory.same[u], memory.most_same[u], memory.changes[u] = last, same, most, changes
        if same <= high - low:
            memory.since[u] = time[high - same]


@lean_kernel
def check_sensor(rows: Checked, values: Floats, role: Role, sensors: Array, blanked: Ints) -> bool:
    """Make one sensor's bad `values` missing, and count them by fault. Returns whether any row lacks one."""
    unit, starts, time, status = rows.unit, rows.starts, rows.time, rows.status
    lacking = False
    for run in range(len(unit)):
        sensor, start, end = sensors[unit[run], role.place], starts[run], starts[run + 1]
        row, retry_at = start, start + LOOK_BACK
        while row < end:
            if row >= retry_at:
                passed = pass_plain(sensor, values, time, status, start, row, min(row + _TILE, end))
                whole, row, retry_at = passed == row + _TILE, passed, passed + (1 if passed > row else _RETRY)
                if whole or row == end:
                    continue
            value = values[row]
            if value != value:
                sensor.absent += 1.0
                lacking = True
            elif status[row] != FROZEN:
                _take(sensor, value, role, rows, row)
                if sensor.fault:
                    values[row], lacking = np.nan, True
                    blanked[sensor.fault] += 1
            row += 1
    return lacking


@helper
def _take(sensor: Any, value: float, role: Role, rows: Checked, row: int) -> None:
    """Judge one reading."""
    time, was = rows.time[row], sensor.fault
    if not sensor.readings:
        sensor.least = sensor.most = value
    if sensor.readings == TEXTURE_READINGS:
        sensor.smooth = not _is_rough(sensor, value)
    if value == sensor.value:
        sensor.same += 1.0
        known = sensor.moves >= (FEWEST_READINGS if sensor.most_same == 1.0 else _STUCK_AFTER_MOVES)
        if known and sensor.same > _STUCK_TIMES * sensor.most_same and not (role.input and _at_rest(sensor)):
            sensor.fault = STUCK
    else:
        if _end_hold(sensor, value, role):
            _mark_afresh(rows, row, time, False)
        sensor.fault = FILLED if _follow_line(sensor, value, time) and not role.counter else SOUND
        sensor.value, sensor.same, sensor.moves, sensor.held_from = value, 1.0, sensor.moves + 1.0, time
    sensor.readings += 1
    if not sensor.fault:
        if _LONGER_GAP * sensor.absent >= MISSED and not was:
            sensor.third_gap, sensor.second_gap = sensor.second_gap, sensor.last_gap
            sensor.last_gap = int(sensor.absent)
        sensor.skipped += int(sensor.absent)
        sensor.absent, sensor.good_at = 0.0, time
        return
    sensor.absent += 1.0
    # An output that stops at zero or at an extreme may be the machine's doing, so its alarm stands.
    if not was and sensor.fault == FILLED:
        _mark_afresh(rows, row, sensor.line_from, True)
    elif not was and (role.input or (value != 0.0 and sensor.least < value < sensor.most)):
        _mark_afresh(rows, row, sensor.held_from, True)


@helper
def _at_rest(sensor: Any) -> bool:
    """Whether the held value is zero within the range, or at an end of the range."""
    value, edge = sensor.value, _EDGE * (sensor.most - sensor.least)
    if sensor.least < value < sensor.most:
        return bool(value == 0.0)
    return bool(sensor.least - edge <= value <= sensor.most + edge)


@helper
def _end_hold(sensor: Any, value: float, role: Role) -> bool:
    """Learn from the held value, as the sensor moves to `value`. Returns whether that was a lone spike."""
    if sensor.same > sensor.most_same and not (role.input and sensor.same > 1.0 and _at_rest(sensor)):
        forgiven = role.input and sensor.fault == STUCK
        sensor.most_same = _FORGIVEN * sensor.most_same if forgiven else sensor.same
    held = sensor.value
    if not sensor.readings or sensor.least <= held <= sensor.most:
        return False
    span = span_of(sensor.least, sensor.most)
    far = max(sensor.least - held, held - sensor.most) > FAR * span > 0.0
    back = sensor.least - span <= value <= sensor.most + span
    if far and back and sensor.same == 1.0 and sensor.readings >= FEWEST_READINGS:
        return True
    sensor.least, sensor.most = min(sensor.least, held), max(sensor.most, held)
    return False


@helper
def _follow_line(sensor: Any, value: float, time: int) -> bool:
    """Whether a move to `value` goes on along a line that is too long for a rough sensor.

    Across readings that are missing or were invalid, a line moves by as many steps.
    """
    if sensor.smooth or not sensor.readings:
        return False
    move = value - sensor.value
    pace = 1.0 + sensor.skipped / sensor.readings
    most = min(max(np.rint((sensor.absent + 1.0) / pace), 1.0), MISSED)  # `absent` counts filled readings too
    steps = min(max(np.rint(move / sensor.slope), 1.0), most) if sensor.slope else 1.0
    straight = move * sensor.slope > 0.0 and abs(move / steps - sensor.slope) <= slack_of(
        sensor.finest, value
    )
    sensor.finest = min(sensor.finest, abs(move)) if sensor.finest else abs(move)
    sensor.travel += abs(move)
    if not straight or sensor.readings < FEWEST_READINGS:
        if sensor.fault != FILLED:
            sensor.longest_line = max(sensor.longest_line, sensor.line)
        sensor.slope, sensor.line, sensor.line_from = move / most, 1, time
        return False
    sensor.line += 1
    too_long = sensor.line > _LINE_TIMES * max(sensor.longest_line, _USUAL_LINE)
    return bool(sensor.fault == FILLED or (too_long and _is_rough(sensor, value)))


@helper
def _is_rough(sensor: Any, value: float) -> bool:
    return bool(sensor.travel > _ROUGH * slack_of(sensor.finest, value) * sensor.moves)


@helper
def _mark_afresh(rows: Checked, row: int, since: int, overrule: bool) -> None:
    if overrule or not rows.marks[row] & AFRESH:
        rows.bad_since[row] = since
    rows.marks[row] |= AFRESH | GAP

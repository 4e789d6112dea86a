"""The quick way past readings in which nothing happens, which is nearly all of them.

It leaves a sensor's record as `checks` would have, reading by reading, in all that a later judgement uses.
"""

from typing import Any

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import helper
from fleetwatch.stages.rows.sensors.spans import FAR, FEWEST_READINGS, ordinal, slack_of, span_of, value_of

TEXTURE_READINGS = 128  # after which it is settled whether a sensor is too smooth to be checked for lines
LOOK_BACK = 3  # rows of the same run that must come before the first


@helper
def pass_plain(
    sensor: Any, values: Floats, time: Ints, status: Array, start: int, first: int, end: int
) -> int:
    """Take in the plain rows from `first`, in a run that has its `start` earlier. Returns the next row."""
    before = values[first - 1]
    if sensor.absent or sensor.fault or sensor.same != 1.0 or sensor.value != before:
        return first
    if not sensor.smooth and (sensor.line != 1 or sensor.slope != before - values[first - 2]):
        return first
    margin = FAR * span_of(sensor.least, sensor.most)
    low, high, hold = sensor.least - margin, sensor.most + margin, 1
    slack = 2 * slack_of(sensor.finest, max(-low, high))  # two moves of a line differ by no more
    if sensor.smooth:
        slack, hold = -1.0, max(min(int(sensor.most_same), first - start), 1)
    elif sensor.readings < FEWEST_READINGS:
        low, high, slack, end = -np.inf, np.inf, -1.0, min(end, first + FEWEST_READINGS - sensor.readings)
    elif sensor.readings <= TEXTURE_READINGS:
        end = min(end, first + TEXTURE_READINGS - sensor.readings)
    end = _first_odd(values, status, first, end, low, high, slack, hold)
    while end > first and _may_go_on(values, end - 1, slack):
        end -= 1
    if end > first:
        _add(sensor, values, first, end)
        sensor.value, sensor.slope = values[end - 1], values[end - 1] - values[end - 2]
        sensor.good_at = sensor.held_from = sensor.line_from = time[end - 1]
    return end


@helper
def _first_odd(
    values: Floats, status: Array, first: int, end: int, low: float, high: float, slack: float, hold: int
) -> int:
    """The first row that is missing or frozen, follows a far value, or may be too long a hold or a line."""
    odd, one, back, half = np.uint64(end), np.uint64(1), np.uint64(hold), np.uint64((hold + 1) // 2)
    for row in range(np.uint64(first), np.uint64(end)):
        value, last = values[row], values[row - one]
        second, third = values[row - one - one], values[row - one - one - one]
        held = (value == last) & (value == values[row - half]) & (value == values[row - back])
        straight = (abs(value - 2 * last + second) <= slack) & (abs(last - 2 * second + third) <= slack)
        usual = (value == value) & (status[row] == 0) & (last >= low) & (last <= high)
        odd = min(odd, np.uint64(row) if held | straight | (not usual) else np.uint64(end))
    return int(np.int64(odd))


@helper
def _may_go_on(values: Floats, row: int, slack: float) -> bool:
    """Whether a hold or a line may be under way at this row, so that it cannot be the last to be passed."""
    move = values[row] - values[row - 1]
    return bool(move == 0.0 or abs(move - (values[row - 1] - values[row - 2])) <= slack)


@helper
def _add(sensor: Any, values: Floats, first: int, end: int) -> None:
    least, most, finest = ordinal(sensor.least), ordinal(sensor.most), ordinal(sensor.finest)
    travel, moves = 0.0, 0
    for row in range(np.uint64(first), np.uint64(end)):
        last = values[row - np.uint64(1)]
        move = abs(values[row] - last)
        least, most, finest = min(least, ordinal(last)), max(most, ordinal(last)), min(finest, ordinal(move))
        travel, moves = travel + move, moves + (move > 0.0)
    sensor.least, sensor.most = value_of(least), value_of(most)
    sensor.readings, sensor.moves = sensor.readings + end - first, sensor.moves + moves
    if not sensor.smooth:
        sensor.finest, sensor.travel = value_of(finest), sensor.travel + travel
